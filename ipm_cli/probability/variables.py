"""The random variables of a problem, by name."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipm_cli.base import limits
from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.errors import refuse
from ipm_cli.base.formulas import canonical_name
from ipm_cli.base.text import interval
from ipm_cli.probability.copula import Copula
from ipm_cli.probability.law import Law
from ipm_cli.probability.laws import Normal, Seed


@dataclass(frozen=True, eq=False)
class Variables:
    """The random variables in the order of the config, and then those of its fields.

    Rules, bases and samples are made of points, whose coordinates are independent. A coordinate is
    the variable itself, unless that is correlated: then it is a standard normal z of its copula.
    """

    names: tuple[str, ...]
    marginals: tuple[Law, ...]  # the laws of the variables themselves
    copulas: tuple[Copula, ...] = ()
    fields: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # the places of each one's

    @cached_property
    def laws(self) -> tuple[Law, ...]:
        """Those of the coordinates."""
        correlated = {axis for copula in self.copulas for axis in copula.axes}
        return tuple(
            Normal(0, 1) if n in correlated else law for n, law in enumerate(self.marginals)
        )

    @cached_property
    def groups(self) -> dict[str, tuple[int, ...]]:
        """Those that have a Sobol index: a field, correlated variables, or one on its own."""
        found = {"+".join(self.names[a] for a in c.axes): c.axes for c in self.copulas}
        found |= self.fields
        taken = {axis for axes in found.values() for axis in axes}
        found |= {name: (axis,) for axis, name in enumerate(self.names) if axis not in taken}
        return dict(sorted(found.items(), key=lambda pair: pair[1]))

    @property
    def seeds(self) -> list[str]:
        """The names of the fields that are sampled whole."""
        return [name for name, law in zip(self.names, self.laws, strict=True) if law == Seed()]

    def behind(self, names: Collection[str]) -> tuple[int, ...]:
        """The places of the coordinates on which a formula with these names depends."""
        each = enumerate(zip(self.symbols, self.marginals, strict=True))
        found = {axis for axis, (name, law) in each if name in names and law.capacity > 1}
        return tuple(sorted(found.union(*(c.axes for c in self.copulas if found & {*c.axes}))))

    def physical(self, points: Floats) -> Floats:
        """The variables themselves at some points, one row each."""
        return self._mapped(points, Copula.values)

    def coordinates(self, values: Floats) -> Floats:
        """The inverse of `physical`."""
        return self._mapped(values, Copula.independent)

    def _mapped(self, rows: Floats, how: Callable[[Copula, Floats], Floats]) -> Floats:
        found = np.array(rows, dtype=float) if self.copulas else rows
        for copula in self.copulas:
            np.atleast_2d(found)[:, copula.axes] = how(copula, np.atleast_2d(rows)[:, copula.axes])
        return found

    def named(self, point: Floats) -> dict[str, float]:
        """The value of each variable at one point."""
        return dict(zip(self.names, self.physical(point).tolist(), strict=True))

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
        return dict(zip(self.symbols, self.physical(points).T, strict=True))

    def points_from(self, xi: ArrayLike | Mapping[str, ArrayLike]) -> Floats:
        """One point or a row for each, from what `Result.evaluate` takes."""
        self.refuse_evaluation("xi")
        return self.coordinates(self.values_from(xi))

    def refuse_evaluation(self, key: str) -> None:
        """For all that needs u between the samples."""
        if self.seeds:
            problem = f"field.{self.seeds[0]} is sampled whole, so no few values stand for it"
            remedy = "Give it modes, or read the samples from the result's node_values."
            raise refuse(key, None, problem, remedy)
        if len(self) > limits.VARIABLES:
            problem = f"among {len(self)} variables, no sample lies near a given point"
            raise refuse(key, None, problem, "Solve there with ipm_cli.solve_at.")

    def values_from(self, xi: Any, key: str = "xi") -> Floats:
        """The variables' own values, from a row, from rows, or from columns by name."""
        wanted = f"Give one value for each of: {', '.join(self.names)}."
        if hasattr(xi, "items"):  # as a dict and a data frame have
            by_name = {canonical_name(name): value for name, value in xi.items()}
            if set(by_name) != set(self.symbols):
                raise refuse(key, list(xi), "these are not the random variables", wanted)
            xi = np.stack(np.broadcast_arrays(*(by_name[n] for n in self.symbols)), axis=-1)
        points = np.atleast_1d(np.asarray(xi, dtype=float))
        if len(self) == 1 and points.ndim == 1 and len(points) > 1:
            points = points[:, None]
        if points.ndim > 2 or points.shape[-1] != len(self):
            raise refuse(key, None, f"an array of shape {points.shape} does not fit", wanted)
        self.check_points(np.atleast_2d(points), key)
        return points

    def check_points(self, points: Floats, key: str = "xi") -> None:
        """Refuse values that the random variables cannot take."""
        for name, law, values in zip(self.names, self.marginals, points.T, strict=True):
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
