"""Quadrature rules: the discrete form of the paper's bracket ⟨g⟩ = ∫ g(ξ) f(ξ) dξ."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ipm_cli.arrays import Floats
from ipm_cli.random_space.laws import Law, Samples, Uniform
from ipm_cli.random_space.polynomials import legendre_rule

_PANEL_POINTS = 4
_TAIL_HALVINGS = 8


@dataclass(frozen=True)
class Axis:
    """A rule for one variable. `z` holds the nodes in the law's own frame."""

    nodes: Floats
    weights: Floats
    z: Floats


@dataclass(frozen=True)
class Rule:
    """Points, one row each, and weights. A tensor rule keeps its axes; the last runs fastest."""

    points: Floats
    weights: Floats
    axes: tuple[Axis, ...] = ()

    def __len__(self) -> int:
        return len(self.weights)


def _axis(law: Law, z: Floats, weights: Floats) -> Axis:
    centre, spread = law.frame
    return Axis(np.clip(centre + spread * z, *law.support), weights, z)


def gauss(law: Law, count: int, degree: int) -> Axis:
    """The Gauss rule, for a basis of the given degree."""
    return _axis(law, *law.recurrence(count, degree).gauss_rule())


def clenshaw_curtis(law: Law, count: int, degree: int) -> Axis:
    """Chebyshev extrema on a bounded support, weighted to integrate degree `count` − 1 exactly."""
    centre, spread = law.frame
    start, end = ((bound - centre) / spread for bound in law.support)
    middle, half = (start + end) / 2, (end - start) / 2
    unit = np.sin(np.pi / 2 * np.linspace(-1, 1, count)) if count > 1 else np.zeros(1)
    exact = gauss(law, int(min(count, law.capacity)), degree)
    moments = exact.weights @ chebvander((exact.z - middle) / half, count - 1)
    return _axis(law, middle + half * unit, np.linalg.solve(chebvander(unit, count - 1).T, moments))


def fine(law: Law, count: int) -> Axis:
    """About `count` nodes for integrands with steep fronts: Gauss panels of equal probability."""
    centre, spread = law.frame
    if isinstance(law, Samples) and law.capacity <= 4 * count:
        nodes, weights = law.atoms
    else:
        edges = np.linspace(0, 1, max(1, count // _PANEL_POINTS) + 1)
        if not isinstance(law, Uniform | Samples):
            # The quantile function is singular at both ends, so the outer panels are graded.
            tail = min(edges[1], 0.5) * 0.2 ** np.arange(1, min(_TAIL_HALVINGS, count // 16) + 1)
            edges = np.unique(np.r_[edges, tail, 1 - tail])
        offsets, panel_weights = legendre_rule(_PANEL_POINTS, 0.0, 1.0)
        widths = np.diff(edges)[:, None]
        nodes = law.quantile((edges[:-1, None] + widths * offsets).ravel())
        weights = (widths * panel_weights).ravel()
    return Axis(nodes, weights, (nodes - centre) / spread)


def grid_points(lines: Sequence[Floats]) -> Floats:
    """Every combination of one value from each line, one row each."""
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))


def tensor(axes: Sequence[Axis]) -> Rule:
    """The product of rules for independent variables."""
    weights = reduce(np.kron, (axis.weights for axis in axes))
    return Rule(grid_points([axis.nodes for axis in axes]), weights, tuple(axes))


def sobol(laws: Sequence[Law], count: int, seed: int) -> Rule:
    """Scrambled Sobol points of equal weight."""
    from scipy.stats import qmc

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        unit = qmc.Sobol(len(laws), bits=30, rng=seed).random(count)
    unit += 2.0**-31  # the middle of each point's cell, which is never 0
    points = np.column_stack([law.quantile(line) for law, line in zip(laws, unit.T, strict=True)])
    return Rule(points, np.full(count, 1 / count))


def fine_rule(laws: Sequence[Law], count: int) -> Rule:
    """About `count` points in all: fine axes for up to three variables, Sobol points for more."""
    if len(laws) > 3:
        return sobol(laws, count, seed=0)
    return tensor([fine(law, round(count ** (1 / len(laws)))) for law in laws])
