"""Quantiles and exceedance probabilities that agree with the nodes, the mean and the deviation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats, Ints

_BINS = 1024


@dataclass(frozen=True)
class Moments:
    """What the nodes say of u, as columns with one row per cell."""

    mean: Floats
    std: Floats
    least: Floats
    greatest: Floats

    def mirrored(self) -> "Moments":
        """Those of −u."""
        return Moments(-self.mean, self.std, -self.greatest, -self.least)

    def highest_quantile(self, level: Floats) -> Floats:
        """By Markov's and by Cantelli's inequality, which implies Chebyshev's on one side."""
        markov = self.least + np.maximum(self.mean - self.least, 0) / (1 - level)
        cantelli = self.mean + self.std * np.sqrt(level / (1 - level))
        return np.minimum(np.minimum(markov, cantelli), self.greatest)

    def highest_exceedance(self, threshold: Floats) -> Floats:
        """The same two inequalities, solved for P(u > threshold)."""
        with np.errstate(all="ignore"):
            markov = np.maximum(self.mean - self.least, 0) / (threshold - self.least)
            cantelli = 1 / (1 + ((threshold - self.mean) / self.std) ** 2)
        bound = np.where(threshold > self.mean, np.fmin(markov, cantelli), 1.0)
        return np.where(threshold > self.greatest, 0.0, bound)


def _at_ranks(line: Floats, ranks: Ints) -> Floats:
    """`np.sort(line)[ranks]`, for which only the bins of a histogram that hold them are sorted."""
    low, high = line.min(), line.max()
    if not (high < np.inf and high - low > 1e-280):
        return np.sort(line)[ranks]
    bins = ((line - low) * (_BINS / (high - low))).astype(np.intp)
    counts, wanted = np.bincount(bins), np.zeros(_BINS + 1, dtype=bool)
    theirs = np.searchsorted(counts.cumsum(), ranks, side="right")
    wanted[theirs], counts[theirs] = True, 0
    return np.sort(line[wanted[bins]])[ranks - counts.cumsum()[theirs]]


def _places(weights: Floats, levels: Sequence[float], steps: bool) -> tuple[Ints, Floats]:
    """Each quantile lies at this share of the way between two ranks."""
    below: Floats = np.cumsum(weights)
    at: Floats
    if steps:
        at = np.searchsorted(below[:-1], np.multiply(levels, 1 - 1e-12))
    else:
        at = np.interp(levels, below - weights / 2, np.arange(len(weights)))
    return np.array([np.floor(at), np.ceil(at)], dtype=np.int64), at % 1


def quantiles(values: Floats, weights: Floats, levels: Sequence[float], steps: bool) -> Floats:
    """Of weighted values, row by row: one of the values if `steps`, else by Hazen's rule."""
    result, even = np.empty((len(values), len(levels))), np.ptp(weights) == 0
    ranks, share = _places(weights, levels, steps)
    for row, line in enumerate(values):
        if even:
            low, high = _at_ranks(line, ranks)
        else:  # along one variable the values come in long runs, which this sort makes use of
            order = line.argsort(kind="stable")
            ranks, share = _places(weights[order], levels, steps)
            low, high = line[order[ranks]]
        result[row] = low if steps else low + share * (high - low)
    return result


def exceedance(values: Floats, weights: Floats, thresholds: Sequence[float]) -> Floats:
    """P(u > c) for each threshold c. A certain event gets exactly 1."""
    sides = (((values > c) @ weights, (values <= c) @ weights) for c in thresholds)
    return np.column_stack([above / (above + below) for above, below in sides])


def consistent_quantiles(found: Floats, levels: Sequence[float], nodes: Moments) -> Floats:
    """The nearest quantiles that a function with these moments can have."""
    level = np.maximum(levels, 1e-15)
    lowest = -nodes.mirrored().highest_quantile(1 - level)
    return np.minimum(np.maximum(found, lowest), nodes.highest_quantile(level))


def consistent_exceedance(found: Floats, thresholds: Sequence[float], nodes: Moments) -> Floats:
    """The nearest probabilities that a function with these moments can have."""
    threshold = np.array(thresholds)
    lowest = 1 - nodes.mirrored().highest_exceedance(-threshold)
    found = np.minimum(np.maximum(found, lowest), nodes.highest_exceedance(threshold))
    return np.where(threshold >= nodes.greatest, 0.0, found)
