"""Elements: a variable's law is cut into parts of equal probability, each with its own rule."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.probability import rules
from ipm_cli.probability.basis import Basis
from ipm_cli.probability.discrete import Discrete
from ipm_cli.probability.law import Law, normal_atoms
from ipm_cli.probability.laws import Normal, Uniform
from ipm_cli.probability.polynomials import lanczos, legendre_rule, tabulated
from ipm_cli.probability.rules import Axis, Reach, Rule

_BEYOND_REACH = 1.5  # in the normal score; Gauss nodes stay well inside a cut


class Element(NamedTuple):
    """A box in ξ: its `nodes` in the whole rule, and a rule and basis for the law cut to it."""

    nodes: Ints
    rule: Rule
    basis: Basis


def _atoms(law: Law, count: int, points: int, reach: Reach | None) -> list[tuple[Floats, Floats]]:
    """For each part: values of z, and their probabilities, which stand in for the law."""
    if isinstance(law, Discrete):
        atoms = rules.counted(law, reach is not None)
        parts = ((np.cumsum(atoms.weights) - atoms.weights / 2) * count).astype(int)
        return [(atoms.z[parts == n], atoms.weights[parts == n]) for n in np.unique(parts)]
    if isinstance(law, Uniform) and reach is None:
        found = [
            legendre_rule(points + 1, *ends) for ends in pairwise(np.linspace(-1, 1, count + 1))
        ]
    else:
        low, high = (reach[0] - _BEYOND_REACH, reach[1] + _BEYOND_REACH) if reach else (-8.5, 8.5)
        edges = np.r_[low, Normal(0, 1).quantile(np.arange(1, count) / count), high]
        found = [normal_atoms(points, *ends) for ends in pairwise(edges)]
        if reach is None:
            found = [((law.from_score(z) - law.frame[0]) / law.frame[1], w) for z, w in found]
    return [(z, weights / weights.sum() / count) for z, weights in found]


def composite(law: Law, count: int, points: int, reach: Reach | None) -> Axis:
    """Gauss rules on `count` parts, one after another. With a `reach`, z is the normal score."""
    lines = []
    for z, weights in _atoms(law, count, points, reach):
        nodes, shares = lanczos(min(points, len(z)), z, weights).gauss_rule()
        lines.append((z, weights) if len(z) <= points else (nodes, shares * weights.sum()))
    z, weights = map(np.concatenate, zip(*lines, strict=True))
    axis = (rules.scored_axis if reach else rules.framed_axis)(law, z, weights / weights.sum())
    if isinstance(law, Discrete) and len(z) == law.capacity:
        axis = rules.counted(law, reach is not None)
    return replace(axis, cuts=tuple(np.cumsum([len(z) for z, _ in lines[:-1]], dtype=int).tolist()))


def elements_of(
    rule: Rule, degrees: Sequence[int], modes: Callable[[list[int]], Ints]
) -> tuple[Element, ...]:
    """Those of a tensor rule. `modes` gives the multi-indices for each variable's degree."""
    found, shape = [], [len(axis.z) for axis in rule.axes]
    for parts in product(*(np.split(np.arange(len(axis.z)), axis.cuts) for axis in rule.axes)):
        axes = [
            Axis(axis.nodes[part], axis.weights[part] / axis.weights[part].sum(), axis.z[part])
            for axis, part in zip(rule.axes, parts, strict=True)
        ]
        caps = [min(degree, len(part) - 1) for degree, part in zip(degrees, parts, strict=True)]
        lines = tuple(
            tabulated(n + 1, axis.z, axis.weights) for n, axis in zip(caps, axes, strict=True)
        )
        basis = Basis(lines, np.tile([0.0, 1.0], (len(axes), 1)), modes(caps))
        nodes = np.ravel_multi_index(tuple(rules.grid_points(parts).T), shape)
        found.append(Element(nodes, rules.tensor(axes), basis))
    return tuple(found)
