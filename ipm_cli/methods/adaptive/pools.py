"""Cells of different widths in flat arrays, and the compiled work between two runs of steps."""

import math
from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel, shared
from ipm_cli.base.compiled.lanes import (
    LANES,
    Rows,
    copy,
    local_rows,
    rows,
    splat,
)
from ipm_cli.closure.ansatz import components
from ipm_cli.methods.adaptive import indicator
from ipm_cli.methods.adaptive.levels import QuadratureLevels
from ipm_cli.methods.adaptive.transfer import convert, fastest, mean, settle, transfer, width
from ipm_cli.physics import system

# A stage's plan: the pools that it reads, blends in and writes; its Δt; and the share that it keeps
READ, BLENDED, WRITTEN, DT, KEEP = range(5)


class Pools(NamedTuple):
    """A row with n values per node begins n · `starts[row]` vectors into a pool."""

    levels: Ints
    starts: Ints
    states: Floats  # (pools, numbers): a step's start, those before it, and its stages
    data: Floats  # (2, numbers): the equation's, and room to move them
    kinds: int  # of data
    # (pools, rows, sides, components): the mean that has left through a face between two levels
    ledgers: Floats


class Sources(NamedTuple):
    """The data on the finest rule. Each is a factor times a row of the table, which many share."""

    table: Floats
    entries: Ints  # (rows, kinds)
    factors: Floats


class Stencil(NamedTuple):
    """With a line for each of a rank's own cells."""

    near: Ints  # its own row, then the row beyond each side; its own again at a boundary
    twins: Ints  # the side by which each of those meets it
    sizes: Floats


@inlined
def state_of(physics: Any, pools: Pools, pool: int, row: int) -> Rows:
    """Where a row's state lies."""
    return rows(pools.states[pool]) + pools.starts[row] * components(physics)


@inlined
def data_of(pools: Pools, row: int) -> Rows:
    """And its data."""
    return rows(pools.data[0]) + pools.starts[row] * pools.kinds


@shared
def read(
    physics: Any,
    rules: QuadratureLevels,
    pools: Pools,
    pool: int,
    row: int,
    level: int,
    u: Rows,
    data: Rows,
    spare: Rows,
) -> None:
    """u, data ← a row as a neighbour on another level sees it."""
    own, state = pools.levels[row], state_of(physics, pools, pool, row)
    convert(rules, own, level, pools.kinds, data_of(pools, row), data, spare)
    transfer(physics, rules, own, level, state, data_of(pools, row), u, data, False, spare)


@shared
def restrict(
    rules: QuadratureLevels, sources: Sources, row: int, level: int, out: Rows, spare: Rows
) -> None:
    """out ← a row's data on a level."""
    after = width(rules, level)
    for kind in range(sources.entries.shape[1]):
        entry, own = sources.entries[row, kind], out + kind * after
        if entry:
            convert(rules, len(rules.indices) - 1, level, 1, rows(sources.table[entry]), own, spare)
        for i in range(after):
            own[i] = (own[i] if entry else splat(1.0)) * sources.factors[row, kind]


@kernel
def fill_data(rules: QuadratureLevels, pools: Pools, sources: Sources, spare: Floats) -> None:
    """Of every row."""
    for row in range(len(pools.levels)):
        restrict(rules, sources, row, pools.levels[row], data_of(pools, row), rows(spare))


@kernel
def move(
    physics: Any,
    rules: QuadratureLevels,
    pools: Pools,
    sources: Sources,
    pool: int,
    listed: Ints,
    levels: Ints,
    starts: Ints,
    states: Floats,
    data: Floats,
    spare: Floats,
) -> None:
    """states, data ← the listed rows on other levels, each from its one of the `starts` on."""
    count = components(physics)
    for entry in range(len(listed)):
        row, new = listed[entry], levels[entry]
        old, state = pools.levels[row], state_of(physics, pools, pool, row)
        out, new_data = (
            rows(states) + starts[entry] * count,
            rows(data) + starts[entry] * pools.kinds,
        )
        if new == old:
            copy(state, out, count * width(rules, new))
            copy(data_of(pools, row), new_data, pools.kinds * width(rules, new))
        else:
            restrict(rules, sources, row, new, new_data, rows(spare))
            transfer(
                physics,
                rules,
                old,
                new,
                state,
                data_of(pools, row),
                out,
                new_data,
                True,
                rows(spare),
            )


@shared
def _pay(
    physics: Any,
    rules: QuadratureLevels,
    pools: Pools,
    pool: int,
    row: int,
    owed: Rows,
    spare: Rows,
) -> None:
    """Add to a row's means what is owed to it. What it cannot take stays in `owed`."""
    level, u, data = pools.levels[row], state_of(physics, pools, pool, row), data_of(pools, row)
    count, column, means = width(rules, level), rules.columns[level], local_rows()
    weights, (lower, upper) = rows(rules.weights) + column, system.limits(physics)
    for k in range(components(physics)):
        means[0, k] = mean(u + k * count, weights, count) + owed[0, k]
        means[k + 1] = splat(means[0, k])
    if components(physics) == 1 or system.has_bed(physics):
        wanted, means[0, 0] = means[0, 0], min(max(means[0, 0], lower), upper)
        owed[0, 0] = wanted - means[0, 0]
    elif fastest(physics, means + 1, data, 1, column, spare) < math.inf:
        owed[0] = splat(0.0)
    else:
        return
    speed = fastest(physics, u, data, count, column, spare) if system.has_bed(physics) else 0.0
    settle(physics, u, data, weights, count, column, means, speed, spare)


@kernel
def reconcile(
    physics: Any,
    rules: QuadratureLevels,
    pools: Pools,
    stencil: Stencil,
    live: Ints,
    debts: Floats,
    spare: Floats,
) -> None:
    """Where two levels meet, the coarser cell takes the finer one's account of what has crossed.

    So the mean is conserved. Water's momentum is not, since the bed acts on it at a face.
    """
    owed, count = local_rows(), 1 if system.has_bed(physics) else components(physics)
    for entry in range(len(stencil.near)):
        row, concerned = stencil.near[entry, 0], debts[stencil.near[entry, 0], 0] != 0
        for side in range(1, stencil.near.shape[1]):
            concerned |= pools.levels[stencil.near[entry, side]] > pools.levels[row]
        for lag in range(len(live) - 1, -1, -1) if concerned else range(0, 0, 1):
            ledger, owed[0] = pools.ledgers[live[lag]], splat(0.0)
            for k in range(count):
                for side in range(stencil.twins.shape[1]):
                    other = stencil.near[entry, side + 1]
                    if pools.levels[other] > pools.levels[row]:
                        owed[0, k] += (
                            ledger[row, side, k] + ledger[other, stencil.twins[entry, side], k]
                        )
                owed[0, k] = owed[0, k] / stencil.sizes[entry] + debts[row, k]
            _pay(physics, rules, pools, live[lag], row, owed, rows(spare))
            for k in range(0 if lag else count):
                debts[row, k] = owed[0, k]
    for entry in range(len(stencil.near)):
        row = stencil.near[entry, 0]
        for side in range(stencil.twins.shape[1]):
            if pools.levels[stencil.near[entry, side + 1]] != pools.levels[row]:
                for pool in range(len(pools.ledgers)):
                    for k in range(count):
                        pools.ledgers[pool, row, side, k] = 0.0


@kernel
def note_spreads(
    physics: Any,
    rules: QuadratureLevels,
    pools: Pools,
    pool: int,
    listed: Ints,
    unit: float,
    out: Floats,
) -> None:
    """`needs.note_spread` of the listed rows."""
    for row in listed:
        u = state_of(physics, pools, pool, row)
        indicator.note_spread(physics, rules, pools.levels[row], u, unit, rows(out))


@kernel
def judge(
    physics: Any,
    rules: QuadratureLevels,
    pools: Pools,
    pool: int,
    listed: Ints,
    unit: float,
    tolerances: Floats,
    descend: bool,
    marks: Ints,
    spare: Floats,
) -> None:
    """marks ← what the listed rows need. Without `descend`, a row keeps a level that it needed."""
    for row in listed:
        level = pools.levels[row]
        lower = descend or marks[row] != rules.marks[level]
        if lower or level + 1 < len(rules.indices):
            u = state_of(physics, pools, pool, row)
            marks[row] = indicator.of_state(
                physics, rules, level, u, unit, rows(tolerances), lower, rows(spare)
            )


@inlined
def record(
    pools: Pools, plan: Floats, row: int, side: int, k: int, flux: Rows, weights: Rows, count: int
) -> None:
    """Enter a stage's flux out through one side. `plan` is as for `line.advance_line`."""
    source, older, target = (
        pools.ledgers[int(plan[READ])],
        pools.ledgers[int(plan[BLENDED])],
        int(plan[WRITTEN]),
    )
    euler = source[row, side, k] + (2 * side - 1) * plan[DT] * mean(flux, weights, count)
    pools.ledgers[target, row, side, k] = euler + plan[KEEP] * (older[row, side, k] - euler)


@kernel
def squared_changes(
    rules: QuadratureLevels,
    pools: Pools,
    new: int,
    old: int,
    listed: Ints,
    units: Floats,
    squares: Floats,
) -> None:
    """squares ← the mean over each row's nodes of Σ (unit · (new − old))²."""
    for entry in range(len(listed)):
        row, squares[entry] = listed[entry], 0.0
        count = width(rules, pools.levels[row]) * LANES
        for k in range(len(units)):
            first = pools.starts[row] * len(units) * LANES + k * count
            for i in range(first, first + count):
                squares[entry] += (
                    units[k] * (pools.states[new, i] - pools.states[old, i])
                ) ** 2 / count
