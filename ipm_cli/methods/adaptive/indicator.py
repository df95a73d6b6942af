"""The refinement indicator: how a cell's spread in each variable falls with the degree.

With cₖ for the size of degree k against the cell's scale, a rule of n nodes misses about

    max(|cₙ₋₁ and all above|, cₙ₋₂/4)

since a function that is even or odd would hide from one degree alone.

Where the whole run is only slightly uncertain, the scale would hide all of that. The tolerance
then shrinks with the run's largest spread. A cell's own would not do: it would resolve every tail.
"""

import math
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel, shared
from ipm_cli.base.compiled.lanes import LANES, Rows, fma, local_rows, rows, splat, total
from ipm_cli.closure.ansatz import components
from ipm_cli.methods.adaptive.levels import QuadratureLevels
from ipm_cli.methods.adaptive.transfer import mean, width
from ipm_cli.physics import system

_DESCEND = 0.25  # of the tolerance, so that a cell does not go back and forth
_FORGET = 1e-3  # of that again, for a single node: a shock's place feels the least dependence
_LEAP = 10  # times the tolerance, from which a cell climbs two levels
AMPLE = 0.02  # of the scale: a spread from which on the tolerance applies in full
_LEAST_TOLERANCE = 1e-11  # below it, cells would climb to resolve round-off
_ROUND_OFF = 1e-13


def tolerance_at(spread: Any, tolerance: float) -> Floats:
    """For a run whose largest spread is this share of the scale."""
    shrunk = np.clip(tolerance * spread / AMPLE, _LEAST_TOLERANCE, tolerance)
    return np.where(spread > _ROUND_OFF, shrunk, tolerance)


def spread_of(values: Floats, scales: Floats) -> float:
    """The largest of any row of values, as a share of its scale."""
    return float((np.ptp(values, axis=1) / 2 / (scales + 1e-300)).max())


@inlined
def _add_spectrum(
    matrix: Rows, nodes: int, row: int, outer: int, inner: int, x: Rows, out: Rows
) -> None:
    """out ← out + the squared coefficients along one variable, summed over the others."""
    for j in range(row):
        squares = out[j]
        for o in range(outer):
            for i in range(o * nodes * inner, (o * nodes + 1) * inner):
                sums = splat(0.0)
                for k in range(nodes):
                    sums = fma(matrix[k * row + j], x[0, i + k * inner], sums)
                squares = fma(sums, sums, squares)
        out[j] = squares


@inlined
def _chosen_index(sizes: Ints, index: int, squares: Rows, whole: float, descend: bool) -> int:
    """From the squares of the degrees, and their `whole` sum, in units of the tolerance."""
    nodes, top = sizes[index], sizes[index + 1] == 0
    missed = 0.0 if top else max(squares[0, nodes - 1], squares[0, nodes - 2] / 16)
    if missed > 1:
        return index + 1 + (missed > _LEAP**2 and sizes[index + 2] > 0)
    degree = 0
    for lower in range(index if descend else 0):
        nodes = sizes[lower]
        while degree < max(nodes - 1, 1):
            whole -= squares[0, degree]
            degree += 1
        missed = max(whole, squares[0, nodes - 2] / 16) if nodes > 1 else whole / _FORGET**2
        if missed <= _DESCEND**2:
            return lower
    return index


@inlined
def needed(
    rules: QuadratureLevels,
    level: int,
    count: int,
    u: Rows,
    scales: Rows,
    descend: bool,
    spare: Rows,
) -> int:
    """The marks for `count` functions, each of which may be missed by its one of the `scales`."""
    row, column, sums, inner = width(rules, level), rules.columns[level], splat(0.0), 1
    for k in range(count):
        middle, factor = mean(u + k * row, rows(rules.weights) + column, row), 1 / scales[0, k]
        for i in range(row):
            spare[k * row + i] = x = (
                (u[k * row + i] - middle) * factor * rows(rules.roots)[column + i]
            )
            sums = fma(x, x, sums)
    whole, outer, marks, shift, squares = total(sums), 1, 0, 0, local_rows()
    for v in range(len(rules.sizes)):
        inner *= rules.sizes[v, rules.indices[level, v]]
    for v in range(len(rules.sizes) if whole else 0):
        sizes, index = rules.sizes[v], rules.indices[level, v]
        nodes, top = sizes[index], sizes[index + 1] == 0
        inner //= nodes
        if nodes > 1 and index + (not top) and (descend or not top):
            vectors = (sizes[index - top] + LANES - 1) // LANES
            for j in range(vectors):
                squares[j] = splat(0.0)
            matrix = rows(rules.matrices) + rules.starts[v, index, -1]
            for k in range(count):
                _add_spectrum(matrix, nodes, vectors, outer, inner, spare + k * row, squares)
            index = _chosen_index(sizes, index, squares, whole, descend)
        marks |= ((1 << index) - 1) << shift
        outer, shift = outer * nodes, shift + rules.indices[-1, v]
    return marks


@shared
def of_state(
    physics: Any,
    rules: QuadratureLevels,
    level: int,
    u: Rows,
    unit: float,
    tolerances: Rows,
    descend: bool,
    spare: Rows,
) -> int:
    """`needed`, with the equation's own scales. `unit` is the size of the first quantity."""
    scales, column = local_rows(), rules.columns[level]
    system.scales(physics, u, width(rules, level), column, unit, scales)
    scales[0] *= tolerances[0]
    return needed(rules, level, components(physics), u, scales, descend, spare)


@inlined
def note_spread(
    physics: Any, rules: QuadratureLevels, level: int, u: Rows, unit: float, out: Rows
) -> None:
    """Raise `out` to the standard deviation of each component, as a share of its scale."""
    scales, row, column = local_rows(), width(rules, level), rules.columns[level]
    system.scales(physics, u, row, column, unit, scales)
    weights = rows(rules.weights) + column
    for k in range(components(physics)):
        middle, squares = mean(u + k * row, weights, row), splat(0.0)
        for i in range(row):
            offset = u[k * row + i] - middle
            squares = fma(offset * offset, weights[i], squares)
        std = math.sqrt(total(squares))
        if std > _ROUND_OFF * abs(middle):
            out[0, k] = max(out[0, k], std / scales[0, k])


@kernel
def of_functions(
    rules: QuadratureLevels, values: Floats, scales: Floats, marks: Ints, spare: Floats
) -> None:
    """marks ← what each row of values on the finest rule needs."""
    for row in range(len(values)):
        u, scale = rows(values[row]), rows(scales[row:])
        marks[row] = needed(rules, len(rules.indices) - 1, 1, u, scale, True, rows(spare))


@kernel
def widen(needs: Ints, near: Ints, rings: int, spare: Ints) -> None:
    """Give each cell of a stencil's `near` the marks of its neighbours, so many times."""
    for _ in range(rings):
        for entry in range(len(near)):
            marks = 0
            for side in range(near.shape[1]):
                marks |= needs[near[entry, side]]
            spare[entry] = marks
        for entry in range(len(near)):
            needs[near[entry, 0]] = spare[entry]


@kernel
def choose_levels(rules: QuadratureLevels, marks: Ints, levels: Ints, starts: Ints) -> bool:
    """levels ← those with these marks, and starts ← their layout. Returns whether any changed."""
    changed, starts[0] = False, 0
    for row in range(len(levels)):
        if rules.marks[levels[row]] != marks[row]:
            changed, levels[row] = True, levels[row - 1]
            while rules.marks[levels[row]] != marks[row]:
                levels[row] = (levels[row] + 1) % len(rules.marks)
        starts[row + 1] = starts[row] + width(rules, levels[row])
    return changed
