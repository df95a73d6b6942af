"""Statistics on the finest grid from nested samples on several, of which each serves the next.

A level has solved the first n points of one sequence, and the coarser one many more. In each cell,
with f for its samples and c for the same samples of the coarser cell that holds it,

    mean = f̄ + α (coarser mean − c̄),    variance = Var(f − αc) + α² · coarser variance,

where α is the slope of f against c. So the coarser level is a control variate (Peherstorfer,
Willcox and Gunzburger, 2016). For the distribution, the k-th least f gets the probability that the
coarser level has below its k-th least c. That keeps quantiles in order and probabilities in [0, 1].
Standard errors are the jackknife's, which leaves out one batch of samples at a time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import GOLDEN, Floats, Ints
from ipm_cli.config.validation.settings import SCRAMBLES
from ipm_cli.results.intervals import Batches, Empirical, Fields, ends, of_the_distribution

_STEEPEST = 2.0  # α; a cell that few coarse samples reach could show any slope


class Estimate(NamedTuple):
    """Of some rows of one level. A last axis of 9 has all batches, and then all but each one."""

    mean: Floats
    variance: Floats
    unseen: Floats  # the part of the mean that no finer sample has confirmed
    parts: Floats  # for each level up to this one: its share of the mean's variance, times its n
    extremes: Floats  # the least and the greatest of all samples
    shared: Floats  # the first samples, which the next level has too
    below: Floats  # the probability below each of those; empty without a distribution

    def of(self, rows: Ints) -> "Estimate":
        """In some rows."""
        return Estimate._make(part[rows] for part in self)

    @property
    def error(self) -> Floats:
        """The standard error of the mean."""
        return np.hypot(_jackknife(self.mean.T), self.unseen)


def _jackknife(each: Floats) -> Floats:
    return np.sqrt(SCRAMBLES - 1) * (each[1:] - each[:1]).std(axis=0)


def _means(values: Floats) -> Floats:
    sums = values.reshape(len(values), -1, SCRAMBLES).sum(axis=1)
    total, count = sums.sum(axis=1, keepdims=True), values.shape[1]
    return np.hstack([total / count, (total - sums) / (count - count // SCRAMBLES)])


def _kept(count: int) -> np.ndarray:
    """For each of those 9, whether it has each sample."""
    return np.arange(count) % SCRAMBLES != np.arange(-1, SCRAMBLES)[:, None]


def _below(values: Floats, coarser: Estimate | None, shared: int) -> Floats:
    # Equal values are ordered so that the first samples lie evenly among them.
    mixed = (GOLDEN * np.arange(values.shape[1]) % 1).argsort()
    order = mixed[values[:, mixed].argsort(axis=1, kind="stable")]
    found, each = np.zeros((len(values), shared, SCRAMBLES + 1), np.float32), np.zeros(values.shape)
    for k, kept in enumerate(_kept(values.shape[1])):
        even = (np.arange(kept.sum()) + 0.5) / kept.sum()
        rising = np.sort(coarser.below[:, kept, k], axis=1) if coarser else even
        np.put_along_axis(each, order[kept[order]].reshape(len(values), -1), rising, axis=1)
        found[..., k] = each[:, :shared]
    return found


def estimate(
    values: Floats, coarser: Estimate | None, shared: int, end: float, with_distribution: bool
) -> Estimate:
    """From a level's samples, and the coarser estimate in the same rows. Never counts as `end`."""
    finite = np.minimum(values, end)
    offset = finite[:, :1]
    f, count = finite - offset, values.shape[1]
    mean = _means(f)
    variance = np.maximum(_means(f**2) - mean**2, 0)
    parts, extremes = variance[:, :1], np.c_[finite.min(axis=1), finite.max(axis=1)]
    unseen = np.zeros(len(values))
    if coarser:
        c = coarser.shared - coarser.shared[:, :1]
        theirs = _means(c)
        spread, joint = _means(c**2) - theirs**2, _means(c * f) - theirs * mean
        # Of an event that these few samples miss, the coarser level is all that there is to go by.
        missed = np.maximum(coarser.variance - 2 * spread, 0) * 2 / count
        known = np.where(spread + missed > 1e-12 * spread[:, :1], spread + missed, np.inf)
        slope = np.clip((joint + missed) / known, 0, _STEEPEST)
        left = np.maximum(variance - slope * (2 * joint - slope * spread), 0) * count / (count - 2)
        correction = slope * (coarser.mean - coarser.shared[:, :1] - theirs)
        mean = mean + correction
        unseen = np.hypot(slope[:, 0] * coarser.unseen, (correction * missed / known)[:, 0])
        variance = left + slope**2 * coarser.variance
        parts = np.hstack([slope[:, :1] ** 2 * coarser.parts, left[:, :1]])
        both = np.hstack([extremes, coarser.extremes])
        extremes = np.c_[both.min(axis=1), both.max(axis=1)]
    below = _below(values, coarser, shared) if with_distribution else values[:, :0]
    return Estimate(offset + mean, variance, unseen, parts, extremes, finite[:, :shared], below)


def statistics(
    values: Floats,
    found: Estimate,
    thresholds: Sequence[float],
    levels: Sequence[float],
    end: float,
) -> Fields:
    """All that a result stores, from the finest samples and an estimate that shares them all."""
    batches, ones = Batches(SCRAMBLES, values.shape[1]), np.ones(len(values))
    least, greatest = found.extremes.T
    mean = found.mean[:, 0].clip(least, greatest)
    most = (greatest - mean) * (mean - least)  # by Bhatia and Davis's inequality
    fields = {"mean": mean, "std": np.sqrt(np.minimum(found.variance[:, 0], most))}
    error, each = found.error, list[Empirical]()
    for k, kept in enumerate(_kept(values.shape[1]) if found.below.shape[1] else ()):
        each.append(Empirical(np.sort(values[:, kept]), np.sort(found.below[:, kept, k])))

    def error_above(threshold: Floats) -> Floats:
        return _jackknife(np.array([own.exceedance(threshold) for own in each]))

    if end < np.inf:
        fields["probability"] = chance = 1 - each[0].exceedance(end * ones)
        fields |= ends("probability", *batches.of_a_probability(chance, error_above(end * ones)))
        means, stds = np.array([_given_that_it_comes(own) for own in each]).swapaxes(0, 1)
        fields["mean"] = np.where(chance == 1, fields["mean"], np.where(chance, means[0], np.inf))
        fields["std"] = np.where(chance == 1, fields["std"], stds[0])
        one_more = (end - np.minimum(means[0], end)) / values.shape[1]  # that comes just in time
        error = np.where(chance == 1, error, np.hypot(_jackknife(means), one_more))
    if thresholds:
        fields["exceedance"] = np.column_stack([each[0].exceedance(c * ones) for c in thresholds])
    if levels:
        fields["quantiles"] = np.column_stack([each[0].quantile(p * ones) for p in levels])
    fields |= of_the_distribution(fields, thresholds, levels, batches, error_above, lambda: each[0])
    half = batches.factor * error
    return fields | ends("mean", fields["mean"] - half, fields["mean"] + half)


def _given_that_it_comes(times: Empirical) -> tuple[Floats, Floats]:
    """The mean and the std. Each time has the probability that is nearest to it."""
    comes, middles = times.values < np.inf, (times.below[:, 1:] + times.below[:, :-1]) / 2
    weights = np.diff(middles, prepend=0.0, append=1.0) * comes
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    finite = np.where(comes, times.values, 0.0)
    mean = (weights * finite).sum(axis=1)
    return mean, np.sqrt((weights * (finite - mean[:, None]) ** 2).sum(axis=1))


def unexplained(parts: Floats) -> Floats:
    """What a level lacks, from the parts of all finer ones. Their errors may point the same way."""
    return np.sqrt(parts).sum(axis=1) ** 2


def widened(indices: Fields, lacking: Floats) -> Fields:
    """The Sobol indices of a coarser level, with intervals that hold for the finest too.

    An index is the squared cosine of an angle, and the two levels differ by an angle whose squared
    sine is the share of the variance that is `lacking`.
    """

    def angle(share: Floats) -> Floats:
        return np.arcsin(np.sqrt(np.clip(share, 0, 1)))

    found = dict(indices)
    for name in indices:
        if sign := name.endswith("_high") - name.endswith("_low"):
            turned = np.clip(angle(indices[name]) + sign * angle(lacking)[:, None], 0, np.pi / 2)
            found[name] = sign * np.maximum(sign * np.sin(turned) ** 2, sign * indices[name])
    return found
