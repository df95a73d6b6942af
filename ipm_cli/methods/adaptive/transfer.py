"""A cell's state on another level: the same polynomial, made admissible with the same mean.

Pointers are to a cell's values, one component after another.
"""

import math
from typing import Any

from ipm_cli.base.compiled.jit import inlined, shared
from ipm_cli.base.compiled.lanes import (
    LANES,
    Rows,
    bits,
    fma,
    greatest,
    local_rows,
    maximum,
    minimum,
    rows,
    shifted,
    splat,
    total,
)
from ipm_cli.closure.ansatz import components
from ipm_cli.methods.adaptive.levels import QuadratureLevels
from ipm_cli.physics import system


@inlined
def width(rules: QuadratureLevels, level: int) -> int:
    """The vectors of one component."""
    return rules.columns[level + 1] - rules.columns[level]


@inlined
def mean(values: Rows, weights: Rows, row: int) -> float:
    """Exact for a constant."""
    sums = splat(0.0)
    for i in range(row):
        sums = fma(values[i] - values[0, 0], weights[i], sums)
    return values[0, 0] + total(sums)


@inlined
def _contract(matrix: Rows, old: int, new: int, outer: int, inner: int, x: Rows, y: Rows) -> None:
    """y[o, j, i] ← Σₖ x[o, k, i] matrix[k, j]. What is written too far is overwritten later."""
    row = (new + LANES - 1) // LANES
    for o in range(outer):
        for j in range(row if inner == 1 else 0):
            sums = splat(0.0)
            for k in range(old):
                sums = fma(matrix[k * row + j], x[0, o * old + k], sums)
            shifted(y, o * new)[j] = sums
        for j in range(0 if inner == 1 else new):
            for i in range(0, inner, LANES):
                sums = splat(0.0)
                for k in range(old):
                    sums = fma(shifted(x, (o * old + k) * inner + i)[0], matrix[k * row, j], sums)
                shifted(y, (o * new + j) * inner + i)[0] = sums


@shared
def convert(
    rules: QuadratureLevels, old: int, new: int, count: int, u: Rows, out: Rows, spare: Rows
) -> None:
    """out ← `count` functions on the new level. `spare` has room for two of the finest."""
    variables, before, after = len(rules.sizes), width(rules, old), width(rules, new)
    for k in range(count):
        x, y = spare, spare + (width(rules, len(rules.indices) - 1) + 1)
        first, outer, inner, varies = u[k * before, 0], 1, 1, splat(0.0) > 0.0
        for i in range(before):
            x[i] = u[k * before + i] - first
            varies |= ~(x[i] == 0.0)
        for v in range(variables):
            inner *= rules.sizes[v, rules.indices[old, v]]
        for v in range(variables if bits(varies) else 0):
            a, b = rules.indices[old, v], rules.indices[new, v]
            inner //= rules.sizes[v, a]
            if a != b:
                matrix = rows(rules.matrices) + rules.starts[v, a, b]
                _contract(matrix, rules.sizes[v, a], rules.sizes[v, b], outer, inner, x, y)
                x, y = y, x
            outer *= rules.sizes[v, b]
        for i in range(outer, after * LANES if bits(varies) else 0):
            x[0, i] = x[0, outer - 1]
        for i in range(after):
            out[k * after + i] = x[i] + first if bits(varies) else splat(first)


@shared
def fastest(physics: Any, u: Rows, data: Rows, row: int, column: int, spare: Rows) -> float:
    """The largest wave speed at any node; infinite if one is inadmissible."""
    speed = splat(0.0)
    for i in range(row):
        speed = maximum(
            system.to_primitive(physics, u + i, data + i, spare, row, column + i), speed
        )
    return greatest(speed)


@inlined
def _spread(u: Rows, row: int, now: float, wanted: float, lower: float, upper: float) -> None:
    """Move the mean, by each node's distance from a limit, so that none passes one."""
    limit = upper if wanted > now and upper < math.inf else lower
    scaled = math.isfinite(limit) and limit != now
    for i in range(row):
        step = (u[i] - limit) * (1 / (now - limit)) if scaled else splat(1.0)
        u[i] = minimum(maximum(fma(step, wanted - now, u[i]), lower), upper)


@shared
def settle(
    physics: Any,
    u: Rows,
    data: Rows,
    weights: Rows,
    row: int,
    column: int,
    means: Rows,
    speed: float,
    spare: Rows,
) -> None:
    """Give a state these means, which are admissible, and make it so at every node.

    The first component is cut to its limits, and no thin water outruns `speed`. Beyond that, the
    state is drawn toward its mean.
    """
    lower, upper = system.limits(physics)
    for i in range(row):
        u[i] = minimum(maximum(u[i], lower), upper)
    now = mean(u, weights, row)
    if now != means[0, 0]:
        _spread(u, row, now, means[0, 0], lower, upper)
    for k in range(1, components(physics)):
        own = u + k * row
        for i in range(row if system.has_bed(physics) and speed < math.inf else 0):
            own[i] = minimum(maximum(own[i], -speed * u[i]), speed * u[i])
        lacking = (means[0, k] - mean(own, weights, row)) / means[0, 0] if means[0, 0] else 0.0
        for i in range(row):
            own[i] = fma(u[i], lacking, own[i])
    for attempt in range(12 if components(physics) > 1 and not system.has_bed(physics) else 0):
        if fastest(physics, u, data, row, column, spare) < math.inf:
            break
        for k in range(components(physics)):
            for i in range(k * row, (k + 1) * row):
                u[i] = fma(u[i] - means[0, k], 1 - 0.5 ** (11 - attempt), means[0, k])


@shared
def transfer(
    physics: Any,
    rules: QuadratureLevels,
    old: int,
    new: int,
    u: Rows,
    data: Rows,
    out: Rows,
    new_data: Rows,
    own_bed: bool,
    spare: Rows,
) -> None:
    """out ← a state on the new level. Water keeps its surface, if the level has its `own_bed`."""
    before, after, means = width(rules, old), width(rules, new), local_rows()
    weights, speed = rows(rules.weights), 0.0
    for k in range(components(physics)):
        means[0, k] = mean(u + k * before, weights + rules.columns[old], before)
    convert(rules, old, new, components(physics), u, out, spare)
    if system.has_bed(physics) and own_bed:
        convert(rules, old, new, 1, data, spare, spare + after)
        for i in range(after):
            out[i] += spare[i] - new_data[i]
    if system.has_bed(physics) and means[0, 0] > 0:
        thin = splat(0.0) > 0.0
        for i in range(after):
            thin |= out[i] < 0.25 * means[0, 0]
        speed = (
            fastest(physics, u, data, before, rules.columns[old], spare) if bits(thin) else math.inf
        )
    column = rules.columns[new]
    settle(physics, out, new_data, weights + column, after, column, means, speed, spare)
