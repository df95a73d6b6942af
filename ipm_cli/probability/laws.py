"""The laws with a density."""

import math
from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.probability.law import ContinuousLaw, Law, normal_atoms
from ipm_cli.probability.polynomials import Recurrence, jacobi, lanczos, legendre_rule

_FARTHEST_TAIL = 36.0  # standard deviations; the normal density underflows soon after


@dataclass(frozen=True)
class _OnInterval(ContinuousLaw):
    lower: float
    upper: float

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def _fractions(self, values: Floats) -> tuple[Floats, Floats]:
        """The shares of the interval below and above each value."""
        width = self.upper - self.lower
        return (values - self.lower) / width, (self.upper - values) / width


@dataclass(frozen=True)
class Uniform(_OnInterval):
    """Constant density; Legendre polynomials."""

    def quantile(self, probability: Floats) -> Floats:
        return self.lower + (self.upper - self.lower) * probability

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        return self._fractions(values)

    def recurrence(self, count: int, degree: int) -> Recurrence:
        return jacobi(count, 1.0, 1.0)


@dataclass(frozen=True)
class Seed(Uniform):
    """Each value stands for a sample of a random field. Near values have nothing in common."""

    lower: float = 0.0
    upper: float = 1.0


@dataclass(frozen=True)
class Loguniform(_OnInterval):
    """Density ∝ 1/ξ."""

    @property
    def _logarithm(self) -> Uniform:
        return Uniform(math.log(self.lower), math.log(self.upper))

    def quantile(self, probability: Floats) -> Floats:
        return np.clip(np.exp(self._logarithm.quantile(probability)), *self.support)

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        return self._logarithm._sides(np.log(values))

    def recurrence(self, count: int, degree: int) -> Recurrence:
        (centre, spread), (shares, weights) = self.frame, legendre_rule(4 * count + 300, 0.0, 1.0)
        return lanczos(count, (self.quantile(shares) - centre) / spread, weights)


@dataclass(frozen=True)
class Beta(_OnInterval):
    """Density ∝ (ξ − lower)^(alpha−1) (upper − ξ)^(beta−1); Jacobi polynomials."""

    alpha: float
    beta: float

    def quantile(self, probability: Floats) -> Floats:
        from scipy.special import betaincinv

        fraction = betaincinv(self.alpha, self.beta, probability)
        return self.lower + (self.upper - self.lower) * fraction

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        from scipy.special import betainc

        below, above = self._fractions(values)
        return betainc(self.alpha, self.beta, below), betainc(self.beta, self.alpha, above)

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

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        (below, above), (rise, fall) = self._fractions(values), self._fractions(np.array(self.mode))
        rising, falling = below**2 / (rise or 1.0), above**2 / (fall or 1.0)
        early = (below < rise) | (fall == 0)
        return np.where(early, rising, 1 - falling), np.where(early, 1 - rising, falling)

    def recurrence(self, count: int, degree: int) -> Recurrence:
        centre, spread = self.frame
        peak = (self.mode - centre) / spread
        height, weights = legendre_rule(count + 1, 0.0, 1.0)
        atoms = np.r_[-1 + height * (1 + peak), 1 - height * (1 - peak)]
        return lanczos(count, atoms, np.outer([1 + peak, 1 - peak], height * weights).ravel())


@dataclass(frozen=True)
class Normal(ContinuousLaw):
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

    @property
    def _whole(self) -> bool:
        return self._cuts == (-math.inf, math.inf)

    def quantile(self, probability: Floats) -> Floats:
        if self._whole:
            from scipy.special import ndtri

            return self.mean + self.std * ndtri(probability)
        from scipy.stats import truncnorm

        return np.clip(truncnorm.ppf(probability, *self._cuts, self.mean, self.std), *self.support)

    def _exceeded_with(self, probability: Floats) -> Floats:
        return -Normal(-self.mean, self.std, -self.upper, -self.lower).quantile(probability)

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        from scipy.stats import truncnorm

        shape = (*self._cuts, self.mean, self.std)
        return truncnorm.cdf(values, *shape), truncnorm.sf(values, *shape)

    def score(self, values: Floats) -> Floats:
        return (values - self.mean) / self.std if self._whole else super().score(values)

    def from_score(self, score: Floats) -> Floats:
        return self.mean + self.std * score if self._whole else super().from_score(score)

    def recurrence(self, count: int, degree: int) -> Recurrence:
        start, end = self._cuts
        if self._whole:
            return Recurrence(np.zeros(count), np.sqrt(np.arange(1.0, count)))
        peak = (self.frame[0] - self.mean) / self.std
        reach = math.hypot(peak, _FARTHEST_TAIL)
        z, weights = normal_atoms(count, max(start, -reach), min(end, reach))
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
        return self.from_score(Normal(0.0, 1.0).quantile(probability))

    def score(self, values: Floats) -> Floats:
        return np.log(np.maximum(values / self.mean, 1e-300)) / self.sigma + self.sigma / 2

    def from_score(self, score: Floats) -> Floats:
        return self.mean * np.exp(self._log_ratio(score))

    def recurrence(self, count: int, degree: int) -> Recurrence:
        # The exact Gauss nodes grow like exp(2σ² count), and would drag the bounds with them.
        # The integrand of E ξᵏ peaks at n = kσ, so beyond this reach the basis sees only round-off.
        reach = 9 + 2 * math.sqrt(degree)
        top = min(reach + 2 * max(degree, 1) * self.sigma, _FARTHEST_TAIL)
        normal, weights = normal_atoms(count, -reach, top)
        return lanczos(count, np.expm1(self._log_ratio(normal)) * self.mean / self.std, weights)

    def usual_points(self, degree: int) -> float:
        return degree + 2


@dataclass(frozen=True)
class _OnHalfLine(ContinuousLaw):
    shape: float
    scale: float

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf


@dataclass(frozen=True)
class Gamma(_OnHalfLine):
    """Density ∝ ξ^(shape−1) exp(−ξ/scale); Laguerre polynomials."""

    @property
    def frame(self) -> tuple[float, float]:
        return self.shape * self.scale, self.scale

    def quantile(self, probability: Floats) -> Floats:
        from scipy.special import gammaincinv

        return self.scale * gammaincinv(self.shape, probability)

    def _exceeded_with(self, probability: Floats) -> Floats:
        from scipy.special import gammainccinv

        return self.scale * gammainccinv(self.shape, probability)

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        from scipy.special import gammainc, gammaincc

        return gammainc(self.shape, values / self.scale), gammaincc(self.shape, values / self.scale)

    def recurrence(self, count: int, degree: int) -> Recurrence:
        k = np.arange(1.0, count)
        return Recurrence(2.0 * np.arange(count), np.sqrt(k * (k + self.shape - 1)))


@dataclass(frozen=True)
class Weibull(_OnHalfLine):
    """P(ξ > k) = exp(−(k/scale)^shape)."""

    @property
    def frame(self) -> tuple[float, float]:
        return self.scale, self.scale / self.shape

    def quantile(self, probability: Floats) -> Floats:
        return self.scale * (-np.log1p(-probability)) ** (1 / self.shape)

    def _exceeded_with(self, probability: Floats) -> Floats:
        return self.scale * (-np.log(probability)) ** (1 / self.shape)

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        exponent = -((values / self.scale) ** self.shape)
        return -np.expm1(exponent), np.exp(exponent)


@dataclass(frozen=True)
class Gumbel(ContinuousLaw):
    """The law of a maximum: P(ξ ≤ k) = exp(−exp(−(k − location)/scale))."""

    location: float
    scale: float

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def frame(self) -> tuple[float, float]:
        return self.location, self.scale

    def quantile(self, probability: Floats) -> Floats:
        return self.location - self.scale * np.log(-np.log(probability))

    def _exceeded_with(self, probability: Floats) -> Floats:
        return self.location - self.scale * np.log(-np.log1p(-probability))

    def _sides(self, values: Floats) -> tuple[Floats, Floats]:
        exponent = -np.exp((self.location - values) / self.scale)
        return np.exp(exponent), -np.expm1(exponent)
