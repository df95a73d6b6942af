"""The random variables of a problem, by name."""

from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.formulas import canonical_name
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
