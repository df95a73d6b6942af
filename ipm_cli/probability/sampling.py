"""Points that fill the random space evenly, for Monte Carlo, distributions and checks."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.probability.discrete import Discrete
from ipm_cli.probability.law import Law
from ipm_cli.probability.rules import Axis, Rule, counted, tensor

_MOST_POINTS = 2**17
_LINE_POINTS = 4096


def _unit_sobol(dimensions: int, count: int, seed: int, scrambles: int) -> Floats:
    """Independent scrambles take turns, so that more points extend the same sequence."""
    from scipy.stats import qmc

    seeds = np.random.SeedSequence(seed).spawn(scrambles) if scrambles > 1 else [seed]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        engines = (qmc.Sobol(dimensions, bits=30, rng=np.random.default_rng(s)) for s in seeds)
        each = [engine.random(-(-count // scrambles)) for engine in engines]
    unit = np.stack(each, axis=1).reshape(-1, dimensions)[:count]
    return unit + 2.0**-31  # the middle of each point's cell, which is never 0


def _equally_weighted(laws: Sequence[Law], unit: Floats) -> Rule:
    points = np.column_stack([law.quantile(line) for law, line in zip(laws, unit.T, strict=True)])
    return Rule(points, np.full(len(unit), 1 / len(unit)))


def sobol(laws: Sequence[Law], count: int, seed: int, scrambles: int = 1) -> Rule:
    """Scrambled Sobol points of equal weight."""
    return _equally_weighted(laws, _unit_sobol(len(laws), count, seed, scrambles))


def independent(laws: Sequence[Law], count: int, seed: int) -> Rule:
    """Pseudo-random points of equal weight. More of them extend the same sequence."""
    unit = np.random.default_rng(seed).random((count, len(laws)))
    return _equally_weighted(laws, np.maximum(unit, 2.0**-54))  # a quantile of 0 may be infinite


def lattice(laws: Sequence[Law], count: int) -> Rule:
    """A Latin hypercube, ordered by the multiples of irrational numbers. It needs no SciPy."""
    primes = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31][: len(laws) - 1]
    order = np.outer(np.arange(count), np.r_[1 / count, np.sqrt(primes)]) % 1
    return _equally_weighted(laws, (order.argsort(axis=0).argsort(axis=0) + 0.5) / count)


def equally_likely(laws: Sequence[Law], rarest: float = 1.0, most: int = _MOST_POINTS) -> Rule:
    """Points of equal probability, with at least 8 of them in an event as rare as `rarest`."""
    least = 2 ** min(9 + 2 * len(laws), 15)  # 2048 points for one variable, 32,768 from three on
    count = 2 ** int(math.log2(min(max(least, 16 / rarest), most)))
    return lattice(laws, count) if len(laws) <= 2 else sobol(laws, count, seed=0)


def _toward_the_tails(law: Law, count: int) -> Rule:
    """Bins of F = s³/(s³ + (1 − s)³) for even steps in s, which resolve rare events too."""
    s = np.linspace(0, 1, 2 * count + 1)
    probability = s**3 / (s**3 + (1 - s) ** 3)
    return Rule(law.quantile(probability[1::2])[:, None], np.diff(probability[::2]))


def for_distributions(laws: Sequence[Law], rarest: float) -> Rule:
    """Weighted points for quantiles and probabilities. Discrete laws give each of their values."""
    axes: dict[int, Axis] = {}
    budget = _MOST_POINTS
    for index, law in sorted(enumerate(laws), key=lambda pair: pair[1].capacity):
        spared = 1 if len(axes) == len(laws) - 1 else 512  # for the variables that remain
        if isinstance(law, Discrete) and law.capacity * spared <= budget:
            axes[index], budget = counted(law), budget // int(law.capacity)
    others = [index for index in range(len(laws)) if index not in axes]
    atoms = tensor(list(axes.values())) if axes else Rule(np.zeros((1, 0)), np.ones(1))
    if len(others) > 1:
        rest = equally_likely([laws[index] for index in others], rarest, budget)
    elif others:
        rest = _toward_the_tails(laws[others[0]], min(_LINE_POINTS, budget))
    else:
        rest = Rule(np.zeros((1, 0)), np.ones(1))
    points = np.hstack([atoms.points.repeat(len(rest), 0), np.tile(rest.points, (len(atoms), 1))])
    return Rule(points[:, np.argsort([*axes, *others])], np.kron(atoms.weights, rest.weights))


@dataclass(frozen=True)
class PickFreeze:
    """The further samples for the Sobol indices of `groups` of variables; only some are `used`.

    After the samples A come as many others, B. Then, for each used group, come A with that group
    from B, and B with that group from A.
    """

    groups: tuple[tuple[int, ...], ...]
    used: tuple[int, ...]
    scrambles: int = 0  # of Sobol points; independent samples have none

    @property
    def blocks(self) -> int:
        """The number of sets of samples, with A. One group alone has all the variance."""
        return 2 + 2 * len(self.used) if len(self.used) > 1 else 1

    def points(self, laws: Sequence[Law], samples: Floats, seed: int) -> Floats:
        """All sets, one after another."""
        if self.blocks == 1:
            return samples
        if not self.scrambles:
            others = independent(laws, 2 * len(samples), seed).points[len(samples) :]
        else:  # the values of A in another order, for which a control variate's indices are known
            order = _unit_sobol(2 * len(laws), len(samples), seed, self.scrambles)[:, len(laws) :]
            others = np.take_along_axis(np.sort(samples, axis=0), order.argsort(0).argsort(0), 0)
        sets = [samples, others]
        for swapped in (np.isin(range(len(laws)), self.groups[group]) for group in self.used):
            sets += [np.where(swapped, others, samples), np.where(swapped, samples, others)]
        return np.vstack(sets)
