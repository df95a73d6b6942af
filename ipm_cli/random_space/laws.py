"""Probability laws of one variable ξ.

Polynomials are built in z = (ξ − centre)/spread, so that a narrow law far from zero loses no
digits. SciPy is imported where it is used, since the uniform law does not need it.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.random_space.polynomials import Recurrence, jacobi, lanczos, legendre_rule

_FARTHEST_TAIL = 36.0  # standard deviations; the normal density underflows soon after


class Law(ABC):
    """A probability law."""

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and the greatest value, which may be infinite."""

    @abstractmethod
    def quantile(self, probability: Floats) -> Floats:
        """The inverse of the distribution function."""

    @abstractmethod
    def recurrence(self, count: int, degree: int) -> Recurrence:
        """The first `count` polynomials in z, of which those up to `degree` must be exact."""

    @property
    def bounded(self) -> bool:
        """Whether the support is a finite interval."""
        return all(map(math.isfinite, self.support))

    @property
    def frame(self) -> tuple[float, float]:
        """The centre and the spread that define z."""
        lower, upper = self.support
        return (lower + upper) / 2, (upper - lower) / 2 or 1.0

    @property
    def capacity(self) -> float:
        """The number of polynomials that the law tells apart."""
        return math.inf

    def usual_points(self, degree: int) -> float:
        """The most nodes to use unasked. In an open tail, more nodes only widen the bounds."""
        return self.capacity if self.bounded else 2 * degree + 2


@dataclass(frozen=True)
class _OnInterval(Law):
    lower: float
    upper: float

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper


@dataclass(frozen=True)
class Uniform(_OnInterval):
    """Constant density; Legendre polynomials."""

    def quantile(self, probability: Floats) -> Floats:
        return self.lower + (self.upper - self.lower) * probability

    def recurrence(self, count: int, degree: int) -> Recurrence:
        return jacobi(count, 1.0, 1.0)


@dataclass(frozen=True)
class Beta(_OnInterval):
    """Density ∝ (ξ − lower)^(alpha−1) (upper − ξ)^(beta−1); Jacobi polynomials."""

    alpha: float
    beta: float

    def quantile(self, probability: Floats) -> Floats:
        from scipy.special import betaincinv

        fraction = betaincinv(self.alpha, self.beta, probability)
        return self.lower + (self.upper - self.lower) * fraction

    def recurrence(self, count: int, degree: int) -> Recurrence:
        return jacobi(count, self.alpha, self.beta)


@dataclass(frozen=True)
class Triangular(_OnInterval):
    """A density that rises linearly to the mode and falls linearly after it."""

    mode: float

    def quantile(self, probability: Floats) -> Floats:
        width, rise = self.upper - self.lower, self.mode - self.lower
        return np.where(
            probability * width < rise,
            self.lower + np.sqrt(probability * width * rise),
            self.upper - np.sqrt((1 - probability) * width * (self.upper - self.mode)),
        )

    def recurrence(self, count: int, degree: int) -> Recurrence:
        centre, spread = self.frame
        peak = (self.mode - centre) / spread
        height, weights = legendre_rule(count + 1, 0.0, 1.0)
        atoms = np.r_[-1 + height * (1 + peak), 1 - height * (1 - peak)]
        return lanczos(count, atoms, np.outer([1 + peak, 1 - peak], height * weights).ravel())


def _normal_atoms(count: int, start: float, end: float) -> tuple[Floats, Floats]:
    """A discrete law that stands in for the standard normal cut to [start, end]."""
    z, weights = legendre_rule(2 * count + 300, start, end)
    return z, weights * np.exp((np.min(z**2) - z**2) / 2)


@dataclass(frozen=True)
class Normal(Law):
    """The normal law, cut to [lower, upper] if those are finite; Hermite polynomials if not."""

    mean: float
    std: float
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def frame(self) -> tuple[float, float]:
        return min(max(self.mean, self.lower), self.upper), self.std

    @property
    def _cuts(self) -> tuple[float, float]:
        return (self.lower - self.mean) / self.std, (self.upper - self.mean) / self.std

    def quantile(self, probability: Floats) -> Floats:
        if self._cuts == (-math.inf, math.inf):
            from scipy.special import ndtri

            return self.mean + self.std * ndtri(probability)
        from scipy.stats import truncnorm

        return np.clip(truncnorm.ppf(probability, *self._cuts, self.mean, self.std), *self.support)

    def recurrence(self, count: int, degree: int) -> Recurrence:
        start, end = self._cuts
        if (start, end) == (-math.inf, math.inf):
            return Recurrence(np.zeros(count), np.sqrt(np.arange(1.0, count)))
        peak = (self.frame[0] - self.mean) / self.std
        reach = math.hypot(peak, _FARTHEST_TAIL)
        z, weights = _normal_atoms(count, max(start, -reach), min(end, reach))
        return lanczos(count, z - peak, weights)


@dataclass(frozen=True)
class Lognormal(Law):
    """ξ = exp(μ + σ n) for a standard normal n, given by the mean and deviation of ξ itself."""

    mean: float
    std: float

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def frame(self) -> tuple[float, float]:
        return self.mean, self.std

    @property
    def sigma(self) -> float:
        """σ = √ln(1 + std²/mean²); then μ = ln(mean) − σ²/2."""
        ratio = self.std / self.mean
        return math.sqrt(math.log1p(ratio * ratio))

    def _log_ratio(self, normal: Floats) -> Floats:
        return self.sigma * (normal - self.sigma / 2)

    def quantile(self, probability: Floats) -> Floats:
        return self.mean * np.exp(self._log_ratio(Normal(0.0, 1.0).quantile(probability)))

    def recurrence(self, count: int, degree: int) -> Recurrence:
        # The exact Gauss nodes grow like exp(2σ² count), and would drag the bounds with them.
        # The integrand of E ξᵏ peaks at n = kσ, so beyond this reach the basis sees only round-off.
        reach = 9 + 2 * math.sqrt(degree)
        top = min(reach + 2 * max(degree, 1) * self.sigma, _FARTHEST_TAIL)
        normal, weights = _normal_atoms(count, -reach, top)
        return lanczos(count, np.expm1(self._log_ratio(normal)) * self.mean / self.std, weights)

    def usual_points(self, degree: int) -> float:
        return degree + 2


@dataclass(frozen=True)
class Gamma(Law):
    """Density ∝ ξ^(shape−1) exp(−ξ/scale); Laguerre polynomials."""

    shape: float
    scale: float

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def frame(self) -> tuple[float, float]:
        return self.shape * self.scale, self.scale

    def quantile(self, probability: Floats) -> Floats:
        from scipy.special import gammaincinv

        return self.scale * gammaincinv(self.shape, probability)

    def recurrence(self, count: int, degree: int) -> Recurrence:
        k = np.arange(1.0, count)
        return Recurrence(2.0 * np.arange(count), np.sqrt(k * (k + self.shape - 1)))


@dataclass(frozen=True, eq=False)
class Samples(Law):
    """Measured values, each as likely as any other."""

    values: Floats

    @cached_property
    def atoms(self) -> tuple[Floats, Floats]:
        """The distinct values in rising order, and their probabilities."""
        values, counts = np.unique(self.values, return_counts=True)
        return values, counts / counts.sum()

    @property
    def support(self) -> tuple[float, float]:
        return float(self.atoms[0][0]), float(self.atoms[0][-1])

    @property
    def capacity(self) -> float:
        return len(self.atoms[0])

    def quantile(self, probability: Floats) -> Floats:
        return np.quantile(self.values, probability, method="inverted_cdf")

    def recurrence(self, count: int, degree: int) -> Recurrence:
        centre, spread = self.frame
        return lanczos(count, (self.atoms[0] - centre) / spread, self.atoms[1])
