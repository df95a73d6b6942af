"""Which levels multilevel sampling takes, and how many samples on each (Giles, 2008).

The variance of the mean is Σ Vₗ/nₗ, and the cost Σ Cₗ nₗ. For a standard error ε the cheapest
counts are nₗ = √(Vₗ/Cₗ) · Σ √(VC)/ε². Levels run from the coarsest to the finest.
"""

from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats

# What a step and a group cost besides their cells, and a sample's data for each cell; in updates
_STEP, _GROUP, _DATA = 2e4, 5e6, 20


def cost_of(cells: int, steps: int, group: int) -> float:
    """That of one sample in a group of so many. Clocks would make no two runs alike."""
    return cells * (steps + _DATA) + (_STEP * steps + _GROUP) / group


class Allocation(NamedTuple):
    """`variances` has a row for each answer, in units of that answer's own variance."""

    variances: Floats
    costs: Floats

    def counts(self, standard_error: float, least: int) -> Floats:
        """For all answers. No level has fewer than the next."""
        variances = self.variances.max(axis=0, initial=1e-12)
        found = np.sqrt(variances / self.costs) * np.sqrt(variances * self.costs).sum()
        return np.maximum.accumulate(np.maximum(found / standard_error**2, least)[::-1])[::-1]

    def standard_errors(self, counts: Floats) -> Floats:
        """Of each answer, if the samples are independent."""
        return np.sqrt(self.variances @ (1 / counts))

    def gain(self, counts: Floats) -> float:
        """What the same error would cost on the finest level alone, over this cost."""
        error = self.standard_errors(counts).max(initial=0)
        return float(self.costs[-1] / error**2 / (self.costs @ counts)) if error else 1.0
