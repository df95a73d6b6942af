"""Quantiles and exceedance probabilities that agree with the nodes, the mean and the deviation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipm_cli.arrays import Floats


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


def quantiles(values: Floats, weights: Floats, levels: Sequence[float], steps: bool) -> Floats:
    """Of weighted values, row by row: one of the values if `steps`, else by Hazen's rule."""
    result, below, even = (
        np.empty((len(values), len(levels))),
        np.cumsum(weights),
        np.ptp(weights) == 0,
    )
    middles = below - weights / 2
    for row, line in enumerate(values):
        if even:
            ordered = np.sort(line)
        else:  # along one variable the values come in long runs, which this sort makes use of
            rank = line.argsort(kind="stable")
            ordered, below = line[rank], np.cumsum(weights[rank])
            middles = below - weights[rank] / 2
        if steps:
            result[row] = ordered[np.searchsorted(below[:-1], np.multiply(levels, 1 - 1e-12))]
        else:
            result[row] = np.interp(levels, middles, ordered)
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
