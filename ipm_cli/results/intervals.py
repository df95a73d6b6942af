"""95 % confidence intervals for the statistics of samples.

A standard error comes from the scatter between independent batches: sample i is in batch i mod R,
as the scrambles of Sobol points take turns. With few batches it needs Student's t.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats

Fields = dict[str, Floats]

_WINDOW = 8  # sorted samples, across which a gap is measured


def ends(name: str, low: Floats, high: Floats) -> Fields:
    """As a result names them."""
    return {f"{name}_low": low, f"{name}_high": high}


class Batches(NamedTuple):
    """So many, of so many `samples` in all."""

    number: int
    samples: int

    @staticmethod
    def of(samples: int, scrambles: int) -> "Batches":
        """Without several scrambles, each sample counts as a batch."""
        return Batches(min(scrambles, samples) if scrambles > 1 else samples, samples)

    @property
    def factor(self) -> float:
        """From a standard error to half of the interval."""
        from scipy.special import stdtrit

        return float(stdtrit(max(self.number - 1, 1), 0.975))

    def error(self, values: Floats) -> Floats:
        """The standard error of each row's mean."""
        deviations = values - values[:, :1]
        deviations -= deviations.mean(axis=1, keepdims=True)
        sums = np.pad(deviations, [(0, 0), (0, -self.samples % self.number)])
        sums = sums.reshape(len(values), -1, self.number).sum(axis=1) if len(values) else sums
        return np.sqrt((sums**2).sum(axis=1) * self.number / max(self.number - 1, 1)) / self.samples

    def of_a_mean(self, values: Floats) -> Floats:
        """How far Student's interval reaches below and above each row's mean.

        Batches can all miss a jump or a long tail alike. So the error is at least about that of one
        sample on the wrong side of the widest gap, and the end toward the longer tail lies farther
        out. The factors give a coverage near 95 % on steps and on lognormal tails.
        """
        rising, window = np.sort(values, axis=1), min(_WINDOW, self.samples - 1)
        gaps = (rising[:, window:] - rising[:, : self.samples - window]) / self.samples
        half = self.factor * np.maximum(self.error(values), 0.7 * gaps.max(axis=1))
        skew = 2 * (gaps[:, -1] - gaps[:, 0])
        return half + np.maximum([-skew, skew], 0)

    def of_a_probability(self, chance: Floats, error: Floats) -> tuple[Floats, Floats]:
        """Wilson's interval, for as many independent samples as would have that standard error.

        Batches can agree by chance on a count, so the error is at least that of one sample.
        """
        variance = chance * (1 - chance)
        least = np.maximum(error, 1 / self.samples)
        z2 = np.where(variance > 0, (self.factor * least) ** 2, 0) / np.maximum(variance, 1e-300)
        z2 = np.where(variance > 0, z2, 1.96**2 / self.samples)
        centre, half = chance + z2 / 2, np.sqrt(z2 * variance + z2**2 / 4)
        low, high = (centre - half) / (1 + z2), (centre + half) / (1 + z2)
        return np.clip(low, 0, chance), np.clip(high, chance, 1)


class Empirical(NamedTuple):
    """A distribution for each row: rising values, and the probability below each."""

    values: Floats
    below: Floats

    @staticmethod
    def of(samples: Floats) -> "Empirical":
        """Of equally likely ones."""
        below = (np.arange(samples.shape[1]) + 0.5) / samples.shape[1]
        return Empirical(np.sort(samples, axis=1), np.broadcast_to(below, samples.shape))

    def _around(self, passed: np.ndarray) -> tuple[Floats, Floats]:
        """The values and probabilities on both sides of the last one that has passed a test."""
        index = (passed.sum(axis=1)[:, None] + [-1, 0]).clip(0, self.values.shape[1] - 1)
        values, below = (np.take_along_axis(each, index, 1).T for each in self)
        return values, below

    def quantile(self, levels: Floats) -> Floats:
        """At one level for each row."""
        (a, b), (p, q) = self._around(self.below <= levels[:, None])
        share = np.clip((levels - p) / np.maximum(q - p, 1e-30), 0, 1)
        with np.errstate(invalid="ignore"):
            return np.where(b < np.inf, a + share * (b - a), np.where(share < 0.5, a, b))

    def exceedance(self, thresholds: Floats) -> Floats:
        """Of one threshold for each row. Beside a value that repeats, the gap is halved."""
        (a, b), (p, q) = self._around(self.values <= thresholds[:, None])
        repeats = sum((self.values == each[:, None]).sum(axis=1) for each in (a, b)) > 2
        with np.errstate(all="ignore"):
            share = np.where(repeats | (b == np.inf), 0.5, (thresholds - a) / (b - a))
            found = 1 - (p + share * (q - p))
        return np.where(thresholds >= b, 0.0, np.where(thresholds < a, 1.0, found))

    def bound(self, levels: Floats) -> Floats:
        """A quantile; infinite beyond the outermost value, unless that repeats."""
        first, last = self.values[:, :2], self.values[:, -2:]
        is_before = (levels < self.below[:, 0]) & (first[:, 0] != first[:, -1])
        is_beyond = (levels > self.below[:, -1]) & (last[:, 0] != last[:, -1])
        return np.where(is_before, -np.inf, np.where(is_beyond, np.inf, self.quantile(levels)))


def of_the_distribution(
    found: Fields,
    thresholds: Sequence[float],
    levels: Sequence[float],
    batches: Batches,
    error_above: Callable[[Floats], Floats],
    empirical: Callable[[], Empirical],
) -> Fields:
    """For the `exceedance` and the `quantiles` that were found.

    `error_above` gives the standard error of P(u > c), for one c in each row. A quantile's interval
    is that of its probability, mapped back (Woodruff, 1952).
    """
    ones, intervals = np.ones(len(found["mean"])), Fields()
    if thresholds:
        errors = np.column_stack([error_above(c * ones) for c in thresholds])
        intervals |= ends("exceedance", *batches.of_a_probability(found["exceedance"], errors))
    if levels:
        quantiles, distribution = found["quantiles"], empirical()
        errors = np.column_stack(list(map(error_above, quantiles.T)))
        each = batches.of_a_probability(np.array(levels) + 0 * errors, errors)
        low, high = (np.column_stack(list(map(distribution.bound, side.T))) for side in each)
        intervals |= ends("quantiles", np.minimum(low, quantiles), np.maximum(high, quantiles))
    return intervals


def of_samples(
    found: Fields,
    values: Floats,
    thresholds: Sequence[float],
    levels: Sequence[float],
    batches: Batches,
) -> Fields:
    """For all that was found from equally likely values. An infinite one is a time of never."""
    comes, mean = values < np.inf, found["mean"]
    deviations = (
        np.where(comes, values - np.nan_to_num(mean, posinf=0.0)[:, None], 0.0)
        if not comes.all()
        else values
    )
    down, up = batches.of_a_mean(deviations) / np.maximum(comes.mean(axis=1), 1e-300)
    if not comes.all():  # the gap between the latest time and never lies among the others
        latest = np.where(comes.all(axis=1), 0.0, deviations.max(axis=1))
        down, up = np.maximum(
            [down, up], batches.factor * latest / np.maximum(comes.sum(axis=1), 1)
        )
    intervals = ends("mean", mean - down, mean + up)
    if "probability" in found:
        chances = batches.of_a_probability(found["probability"], batches.error(comes * 1.0))
        intervals |= ends("probability", *chances)
    return intervals | of_the_distribution(
        found,
        thresholds,
        levels,
        batches,
        lambda c: batches.error((values > c[:, None]) * 1.0),
        lambda: Empirical.of(values),
    )
