"""The random variables of a problem, by name."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.errors import refuse
from ipm_cli.base.formulas import canonical_name
from ipm_cli.base.text import interval
from ipm_cli.probability.law import Law


@dataclass(frozen=True)
class Variables:
    """Independent random variables, in the order of the config."""

    names: tuple[str, ...]
    laws: tuple[Law, ...]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def symbols(self) -> list[str]:
        """The names as formulas spell them."""
        return [canonical_name(name) for name in self.names]

    @property
    def medians(self) -> Floats:
        """The point at which each variable has its median."""
        return np.concatenate([law.quantile(np.array([0.5])) for law in self.laws])

    def at(self, points: Floats) -> Values:
        """The variables at the points, one row each, for use in a formula."""
        return dict(zip(self.symbols, points.T, strict=True))

    def points_from(self, xi: ArrayLike | Mapping[str, ArrayLike]) -> Floats:
        """One point or a row for each, from what `Result.evaluate` takes."""
        wanted = f"Give one value for each of: {', '.join(self.names)}."
        if isinstance(xi, Mapping):
            by_name = {canonical_name(name): value for name, value in xi.items()}
            if set(by_name) != set(self.symbols):
                raise refuse("xi", list(xi), "these are not the random variables", wanted)
            xi = np.stack(np.broadcast_arrays(*(by_name[n] for n in self.symbols)), axis=-1)
        points = np.atleast_1d(np.asarray(xi, dtype=float))
        if len(self) == 1 and points.ndim == 1 and len(points) > 1:
            points = points[:, None]
        if points.ndim > 2 or points.shape[-1] != len(self):
            raise refuse("xi", None, f"an array of shape {points.shape} does not fit", wanted)
        self.check_points(np.atleast_2d(points))
        return points

    def check_points(self, points: Floats, key: str = "xi") -> None:
        """Refuse values that the random variables cannot take."""
        for name, law, values in zip(self.names, self.laws, points.T, strict=True):
            lower, upper = law.support
            slack = 1e-9 * law.frame[1]
            inside = (lower - slack <= values) & (values <= upper + slack) & np.isfinite(values)
            if not inside.all():
                raise refuse(
                    key,
                    float(values[~inside][0]),
                    f"{name} lies in {interval(lower, upper)}",
                    "Give a value in that range, in the variable's own units.",
                )
