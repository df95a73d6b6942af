"""The quadrature levels that a cell may use. A level is a multi-index, and its rule a tensor rule.

In each variable the top index is the run's own rule. Each lower one is the Gauss rule of that
rule's nodes and weights. So all share their polynomials, and passing between them keeps the mean.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.lanes import LANES, pad_columns, padded
from ipm_cli.probability.polynomials import tabulated
from ipm_cli.probability.rules import Axis, Rule, grid_points

_MOST_NODES = 48  # of a rule below the top; a polynomial of higher degree gains little on a shock
_MOST_LEVELS = 1024


class QuadratureLevels(NamedTuple):
    """The nodes of all levels lie one after another, each level's padded to whole vectors."""

    indices: Ints  # (levels, variables); the last level is the finest
    sizes: Ints  # (variables, indices): the nodes of each, and 0 beyond the top
    marks: Ints  # (levels,): a bit for each index passed, so that `or` gives the finer of two
    columns: Ints  # (levels + 1,): the first vector of each
    weights: Floats  # 0 in the padding
    roots: Floats  # of the weights
    nearest: Ints  # node of the finest rule
    starts: Ints  # (variables, from, to): the first vector of a matrix; to −1 is √w φ
    matrices: Floats  # with a padded row for each node that they read


def _sizes(axis: Axis, variables: int, sparse: bool) -> list[int]:
    """A lone variable starts at a whole vector. A counted one has no values between its own."""
    top, some = len(axis.z), (4,) if sparse else (4, 8, 16, 32, _MOST_NODES)
    lower = [LANES, *some[2:]] if variables == 1 else [1, *some]
    return [n for n in lower if 1.4 * n < top and (n == 1 or not axis.counted)] + [top]


def _axis_rules(axis: Axis, sizes: list[int]) -> list[tuple[Floats, Floats, Floats]]:
    """For each: the variable's values, their weights, and the polynomials there."""
    table, found = tabulated(max(sizes[:-1], default=1), axis.z, axis.weights), []
    for count in sizes[:-1]:
        b = table.b[: count - 1]
        z, vectors = np.linalg.eigh(np.diag(table.a[:count]) + np.diag(b, -1))
        values = axis.scored.from_score(z) if axis.scored else np.interp(z, axis.z, axis.nodes)
        values = values if count > 1 else axis.nodes[[axis.weights.argmax()]]
        found.append((values, vectors[0] ** 2, (vectors / vectors[0]).T))
    return [*found, (axis.nodes, axis.weights, table.table.T)]


def _matrices(indices: list[tuple[Floats, Floats, Floats]]) -> dict[tuple[int, int], Floats]:
    """Between two rules: project onto the polynomials that both have, and evaluate them."""
    found = {}
    for (a, (_, weights, phi)), (b, (_, _, theirs)) in product(enumerate(indices), repeat=2):
        shared = min(phi.shape[1], theirs.shape[1])
        found[a, b] = weights[:, None] * phi[:, :shared] @ theirs[:, :shared].T
        found[a, -1] = np.sqrt(weights)[:, None] * phi
    return found


def quadrature_levels(rule: Rule, used: tuple[int, ...]) -> tuple[QuadratureLevels, Floats]:
    """For the variables that are `used`; and the points of all levels."""
    count = len(rule.axes)
    sizes = [_sizes(axis, count, False) for axis in rule.axes]
    if np.prod([len(line) for line in sizes]) > _MOST_LEVELS:
        sizes = [_sizes(axis, count, True) for axis in rule.axes]
    sizes = [line if v in used else sorted({1, line[-1]}) for v, line in enumerate(sizes)]
    lines = [_axis_rules(axis, line) for axis, line in zip(rule.axes, sizes, strict=True)]
    most, levels = max(map(len, sizes)), grid_points([np.arange(len(line)) for line in sizes])

    starts, blocks, first = np.zeros((count, most, most + 1), dtype=np.int64), [], 0
    for variable, line in enumerate(lines):
        for pair, matrix in _matrices(line).items():
            starts[variable][pair] = first
            blocks.append(np.pad(matrix, [(0, 0), (0, -matrix.shape[1] % LANES)]).ravel())
            first += len(blocks[-1]) // LANES

    points, weights, nearest, shape = [], [], [], [len(axis.z) for axis in rule.axes]
    for level in levels:
        values, shares, _ = zip(
            *(line[index] for line, index in zip(lines, level, strict=True)), strict=True
        )
        each = zip(values, rule.axes, strict=True)
        places = [np.abs(v[:, None] - axis.nodes).argmin(axis=1) for v, axis in each]
        own = np.minimum(np.arange(padded(size := math.prod(map(len, values)))), size - 1)
        points.append(grid_points(values)[own])
        weights.append(np.pad(grid_points(shares).prod(axis=1), (0, len(own) - size)))
        nearest.append(np.ravel_multi_index(tuple(grid_points(places).T), shape)[own])
    shifts, joined = (
        np.cumsum([0, *(len(line) - 1 for line in sizes[:-1])]),
        np.concatenate(weights),
    )
    return QuadratureLevels(
        levels,
        np.array([line + [0] * (most + 1 - len(line)) for line in sizes]),
        ((2**levels - 1) << shifts).sum(axis=1),
        np.cumsum([0, *map(len, weights)]) // LANES,
        pad_columns(joined),
        pad_columns(np.sqrt(joined)),
        np.concatenate(nearest),
        starts,
        pad_columns(np.concatenate(blocks)),
    ), np.concatenate(points)


def nodes_of(rules: QuadratureLevels) -> Ints:
    """(levels, variables): how many each has."""
    return rules.sizes[np.arange(len(rules.sizes)), rules.indices]


def finest_in(rules: QuadratureLevels, variables: np.ndarray) -> Ints:
    """The marks of the top index in the variables that each row has set."""
    tops = np.where(np.eye(len(rules.sizes), dtype=bool), rules.indices[-1], 0)
    own = [rules.marks[(rules.indices == top).all(axis=1)][0] for top in tops]
    return variables.astype(np.int64) @ np.array(own)
