"""What every probability law of one variable ξ offers.

Polynomials are built either in z = (ξ − centre)/spread, so that a narrow law far from zero loses
no digits, or in the normal score z = Φ⁻¹(F(ξ)), in which every law is a standard normal. SciPy is
imported where it is used, since the uniform law does not need it.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.probability.polynomials import Recurrence, lanczos, legendre_rule

_erfc = np.vectorize(math.erfc, otypes=[float])


def normal_tail(score: Floats) -> Floats:
    """1 − Φ(z), accurate far out."""
    return _erfc(score / math.sqrt(2)) / 2


def normal_atoms(count: int, start: float, end: float) -> tuple[Floats, Floats]:
    """A discrete law that stands in for the standard normal cut to [start, end]."""
    z, weights = legendre_rule(2 * count + 300, start, end)
    return z, weights * np.exp((np.min(z**2) - z**2) / 2)


class Law(ABC):
    """A probability law."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and the greatest value, which may be infinite."""

    @abstractmethod
    def quantile(self, probability: Floats) -> Floats:
        """The inverse of the distribution function F."""

    @abstractmethod
    def score(self, values: Floats) -> Floats:
        """The normal score of each value."""

    def from_score(self, score: Floats) -> Floats:
        """The inverse of `score`."""
        tail = normal_tail(np.abs(score))
        return np.where(score <= 0, self.quantile(tail), self._exceeded_with(tail))

    def _exceeded_with(self, probability: Floats) -> Floats:
        """The quantile counted from above. A law with an open upper tail keeps more digits."""
        return self.quantile(1 - probability)

    def recurrence(self, count: int, degree: int) -> Recurrence:
        """The first `count` polynomials in the frame; those up to `degree` must be exact."""
        centre, spread = self.frame
        reach = 9 + 2 * math.sqrt(degree)
        scores, weights = normal_atoms(count, -reach, reach)
        return lanczos(count, (self.from_score(scores) - centre) / spread, weights)

    @property
    def bounded(self) -> bool:
        """Whether the support is a finite interval."""
        return all(map(math.isfinite, self.support))

    @property
    def frame(self) -> tuple[float, float]:
        """The centre and the spread."""
        lower, upper = self.support
        return (lower + upper) / 2, (upper - lower) / 2 or 1.0

    @property
    def capacity(self) -> float:
        """The number of polynomials that the law tells apart."""
        return math.inf

    @property
    def spans_decades(self) -> bool:
        """Whether the law is positive, and its 95 % quantile is over 100 times its 5 % one."""
        if self.support[0] < 0:
            return False
        low, high = self.quantile(np.array([0.05, 0.95]))
        return bool(high > 100 * low)

    def usual_points(self, degree: int) -> float:
        """The most Gauss nodes to use unasked. In an open tail, more only widen the bounds."""
        return self.capacity if self.bounded else 2 * degree + 2


class ContinuousLaw(Law):
    """A law with a density."""

    @abstractmethod
    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        """The probabilities below and above each value, each accurate where it is small."""

    def score(self, values: Floats) -> Floats:
        from scipy.special import ndtri

        with np.errstate(divide="ignore", over="ignore"):
            below, above = self._sides(np.clip(values, *self.support))
        # An end of the support gets the score of the least probability there is.
        return np.sign(above - below) * ndtri(np.maximum(np.minimum(below, above), 1e-300))
