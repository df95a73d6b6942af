"""Quadrature rules: the discrete form of the paper's bracket ⟨g⟩ = ∫ g(ξ) f(ξ) dξ."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.hermite_e import hermevander

from ipm_cli.base.arrays import Floats
from ipm_cli.probability.discrete import Discrete
from ipm_cli.probability.law import Law
from ipm_cli.probability.laws import Normal, Uniform
from ipm_cli.probability.polynomials import lanczos, legendre_rule

Reach = tuple[float, float]  # the least and the greatest normal score of a rule

_PANEL_POINTS = 4
_TAIL_HALVINGS = 8
_EXACT_DEGREE = 8


@dataclass(frozen=True)
class Axis:
    """A rule for one variable.

    `z` holds the nodes in the coordinate of the polynomials: the normal score of the law `scored`
    if there is one, else the law's frame. The axis is `counted` if every value is a node.
    """

    nodes: Floats
    weights: Floats
    z: Floats
    scored: Law | None = None
    counted: bool = False
    cuts: tuple[int, ...] = ()  # the first node of each element but the first


@dataclass(frozen=True)
class Rule:
    """Points, one row each, and weights. A tensor rule keeps its axes; the last runs fastest."""

    points: Floats
    weights: Floats
    axes: tuple[Axis, ...] = ()

    def __len__(self) -> int:
        return len(self.weights)


def framed_axis(law: Law, z: Floats, weights: Floats) -> Axis:
    """From nodes in the law's frame."""
    centre, spread = law.frame
    return Axis(np.clip(centre + spread * z, *law.support), weights, z)


def scored_axis(law: Law, z: Floats, weights: Floats) -> Axis:
    """From nodes in the normal score."""
    return Axis(np.clip(law.from_score(z), *law.support), weights, z, law)


def gauss(law: Law, count: int, degree: int) -> Axis:
    """The Gauss rule, for a basis of the given degree."""
    return framed_axis(law, *law.recurrence(count, degree).gauss_rule())


def clenshaw_curtis(law: Law, count: int, degree: int) -> Axis:
    """Chebyshev extrema on a bounded support, weighted to integrate degree `count` − 1 exactly."""
    centre, spread = law.frame
    start, end = ((bound - centre) / spread for bound in law.support)
    middle, half = (start + end) / 2, (end - start) / 2
    unit = np.sin(np.pi / 2 * np.linspace(-1, 1, count)) if count > 1 else np.zeros(1)
    exact = gauss(law, count, degree)
    moments = exact.weights @ chebvander((exact.z - middle) / half, count - 1)
    return framed_axis(
        law, middle + half * unit, np.linalg.solve(chebvander(unit, count - 1).T, moments)
    )


def counted(law: Discrete, scored: bool = False) -> Axis:
    """Every value of a discrete law, with its probability."""
    (values, weights), (centre, spread) = law.atoms, law.frame
    z = law.score(values) if scored else (values - centre) / spread
    return Axis(values, weights, z, law if scored else None, counted=True)


def scored_gauss(law: Law, count: int, reach: Reach) -> Axis:
    """The Gauss rule in the normal score, with tails cut if it would go far past `reach`."""
    if isinstance(law, Discrete):
        atoms = counted(law, scored=True)
        return scored_axis(law, *lanczos(count, atoms.z, atoms.weights).gauss_rule())
    z, weights = Normal(0, 1).recurrence(count, 0).gauss_rule()
    if z[-1] > max(reach) + 0.5:
        z, weights = Normal(0, 1, reach[0] - 1, reach[1] + 1).recurrence(count, 0).gauss_rule()
    return scored_axis(law, z, weights)


def scored_trapezoid(law: Law, count: int, reach: Reach) -> Axis:
    """The trapezoidal rule in s, where the normal score is sinh s, from end to end of `reach`.

    It converges exponentially on smooth functions, yet its nodes crowd where the probability is,
    as a shock needs, and more of them reach no farther. To stand for the tails beyond the ends,
    the weights are changed by the least that makes the rule exact up to degree 8.
    """
    s = np.linspace(math.asinh(reach[0]), math.asinh(reach[1]), count)
    z = np.sinh(s)
    weights = np.cosh(s) * np.exp(-(z**2) / 2)
    weights /= weights.sum()
    adjustable = weights * (np.abs(z) <= 1.001 * min(-reach[0], reach[1]))  # spares a long tail
    for degree in range(_EXACT_DEGREE, -1, -2):  # few nodes may need a lower one to stay positive
        hermite = hermevander(z, degree)
        lacking = np.eye(degree + 1)[0] - weights @ hermite
        change = adjustable * (
            hermite @ np.linalg.lstsq(hermite.T * adjustable @ hermite, lacking)[0]
        )
        if (change > -weights / 2).all():
            break
    return scored_axis(law, z, (weights + change) / (weights + change).sum())


def fine(law: Law, count: int) -> Axis:
    """About `count` nodes for integrands with steep fronts: Gauss panels of equal probability."""
    centre, spread = law.frame
    if isinstance(law, Discrete) and law.capacity <= 4 * count:
        return counted(law)
    edges = np.linspace(0, 1, max(1, count // _PANEL_POINTS) + 1)
    if not isinstance(law, Uniform | Discrete):
        # The quantile function is singular at both ends, so the outer panels are graded.
        tail = min(edges[1], 0.5) * 0.2 ** np.arange(1, min(_TAIL_HALVINGS, count // 16) + 1)
        edges = np.unique(np.r_[edges, tail, 1 - tail])
    offsets, panel_weights = legendre_rule(_PANEL_POINTS, 0.0, 1.0)
    widths = np.diff(edges)[:, None]
    nodes = law.quantile((edges[:-1, None] + widths * offsets).ravel())
    return Axis(nodes, (widths * panel_weights).ravel(), (nodes - centre) / spread)


def grid_points(lines: Sequence[Floats]) -> Floats:
    """Every combination of one value from each line, one row each."""
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))


def tensor(axes: Sequence[Axis]) -> Rule:
    """The product of rules for independent variables."""
    weights = reduce(np.kron, (axis.weights for axis in axes))
    return Rule(grid_points([axis.nodes for axis in axes]), weights, tuple(axes))
