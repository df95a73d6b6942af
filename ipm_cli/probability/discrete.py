"""Laws with finitely many values: measured samples, and values with given probabilities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.probability.law import Law
from ipm_cli.probability.polynomials import Recurrence, lanczos


@dataclass(frozen=True, eq=False)
class Discrete(Law):
    """Values with their probabilities. Without those, each is as likely as any other."""

    values: Floats
    probabilities: Floats | None = None

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """The distinct values that can occur, in rising order, and their probabilities."""
        values, index = np.unique(self.values, return_inverse=True)
        weights = np.bincount(index, self.probabilities)
        return values[weights > 0], weights[weights > 0] / weights.sum()

    @property
    def support(self) -> tuple[float, float]:
        return float(self.atoms[0][0]), float(self.atoms[0][-1])

    @property
    def capacity(self) -> float:
        return len(self.atoms[0])

    def quantile(self, probability: Floats) -> Floats:
        values, weights = self.atoms
        return values[np.searchsorted(np.cumsum(weights)[:-1], probability * (1 - 1e-12))]

    def score(self, values: Floats) -> Floats:
        """The logarithm, for positive values: Φ⁻¹(F) would be as jagged as the samples."""
        return np.log(np.maximum(values, self.support[0]))

    def from_score(self, score: Floats) -> Floats:
        return np.exp(score)

    def recurrence(self, count: int, degree: int) -> Recurrence:
        centre, spread = self.frame
        return lanczos(count, (self.atoms[0] - centre) / spread, self.atoms[1])
