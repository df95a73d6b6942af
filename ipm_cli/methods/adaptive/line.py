"""Stages on a line: the usual schemes, on blocks of cells that share a level.

A block is read in place, unless its neighbours are on another level or beyond an end.
"""

from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import generic, inlined, kernel
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Rows,
    array_at,
    copy,
    maximum,
    minimum,
    rows,
    select,
)
from ipm_cli.closure.ansatz import components
from ipm_cli.fv import system_line
from ipm_cli.fv.scalar_fluxes import Scheme, face_fluxes
from ipm_cli.fv.stage import Stage
from ipm_cli.methods.adaptive.levels import QuadratureLevels
from ipm_cli.methods.adaptive.pools import (
    BLENDED,
    DT,
    KEEP,
    READ,
    WRITTEN,
    Pools,
    Sources,
    data_of,
    read,
    record,
    restrict,
    state_of,
)
from ipm_cli.methods.adaptive.transfer import convert, width
from ipm_cli.physics import system
from ipm_cli.physics.boundaries import INNER


class Line(NamedTuple):
    """A rank's cells and their ends."""

    ghosts: int
    copies: Ints  # the row that each one stands for; −1 − side for a value in `outside`
    outside: Floats  # (2, nodes of the finest rule)
    left: (
        system_line.End
    )  # on the level of its cell; for a scalar, the samples that `face_fluxes` takes
    right: system_line.End
    dx: float
    sources: Sources
    watched: Ints  # vectors of a pool
    log: Floats  # takes them after each stage


class Room(NamedTuple):
    """One thread's."""

    state: Floats
    data: Floats
    scratch: Floats  # a scalar's
    slots: system_line.Scratch  # a system's
    spare: Floats
    seen: Floats


class Scalar(NamedTuple):
    """The physics of a scalar between bounds: its scheme at the nodes of all levels."""

    scheme: Scheme
    lower: float
    upper: float


class Forcing(NamedTuple):
    """What a system's stage takes besides."""

    terms: Ints
    fields: Floats  # on the finest rule
    added: Floats
    cells: Ints  # 0, 1, 2, …
    reconstructed: int
    limiter: int


system.limits.version(Scalar)(lambda physics: (physics.lower, physics.upper))


@kernel
def find_blocks(
    rules: QuadratureLevels, levels: Ints, first: int, stop: int, room: int, blocks: Ints
) -> int:
    """Runs of one level, of `room` vectors or eight cells at most; returns their number."""
    count = 0
    while first < stop:
        end, most = first + 1, max(8, room // width(rules, levels[first]))
        while end < min(stop, first + most) and levels[end] == levels[first]:
            end += 1
        blocks[count, 0], blocks[count, 1] = first, end - first
        count, first = count + 1, end
    return count


@inlined
def _gathered(
    physics: Any,
    rules: QuadratureLevels,
    pools: Pools,
    line: Line,
    pool: int,
    first: int,
    count: int,
    room: Room,
) -> tuple[Rows, Rows]:
    """The states and data of a block and its neighbours."""
    level, start, alike = pools.levels[first], first - line.ghosts, True
    for j in range(line.ghosts):
        for row in (start + j, first + count + j):
            alike &= line.copies[row] == row and pools.levels[row] == level
    if alike:
        return state_of(physics, pools, pool, start), data_of(pools, start)
    size, column = width(rules, level), rules.columns[level]
    for j in range(count + 2 * line.ghosts):
        row, u = line.copies[start + j], rows(room.state) + j * size * components(physics)
        data = rows(room.data) + j * size * pools.kinds
        if row < 0:
            for i in range(size * LANES):
                u[0, i] = line.outside[-1 - row, rules.nearest[column * LANES + i]]
        elif pools.levels[row] == level:
            copy(state_of(physics, pools, pool, row), u, size * components(physics))
            copy(data_of(pools, row), data, size * pools.kinds)
            if row != start + j and pools.kinds:  # beyond the right end lie those of the last face
                restrict(rules, line.sources, start + j, level, data, rows(room.spare))
        else:
            read(physics, rules, pools, pool, row, level, u, data, rows(room.spare))
    return rows(room.state), rows(room.data)


@generic
def _advance_block(
    physics: Any,
    rules: QuadratureLevels,
    pools: Pools,
    line: Line,
    forcing: Forcing,
    plan: Floats,
    first: int,
    count: int,
    room: Room,
) -> tuple[float, int, Rows, Rows]:
    """Returns the speed, a lost row or −1, and the fluxes through the block's two ends."""
    level, start, total = pools.levels[first], first - line.ghosts, count + 2 * line.ghosts
    size, parts, column = width(rules, level), components(physics), rules.columns[level]
    state, data = _gathered(physics, rules, pools, line, int(plan[READ]), first, count, room)
    shape, entries = (total, parts, size * LANES), min(len(forcing.fields), total)
    fields, kinds = rows(room.data) + total * size * pools.kinds, forcing.fields.shape[1]
    for j in range(entries):
        finest, own = (
            rows(forcing.fields[start + j if entries > 1 else 0]),
            fields + j * kinds * size,
        )
        convert(rules, len(rules.indices) - 1, level, kinds, finest, own, rows(room.spare))
    stage = Stage(
        array_at(state, shape),
        array_at(data, (total, pools.kinds, size * LANES)),
        array_at(
            state_of(physics, pools, int(plan[WRITTEN]), first) + -line.ghosts * parts * size, shape
        ),
        array_at(
            state_of(physics, pools, int(plan[BLENDED]), first) + -line.ghosts * parts * size, shape
        ),
        forcing.terms,
        array_at(fields, (entries, kinds, size * LANES)),
        forcing.added[:, :, start:],
        rules.weights[column * LANES :],
        True,
        forcing.reconstructed,
        forcing.limiter,
        plan[DT],
        plan[DT] / line.dx,
        plan[KEEP],
    )
    left = system_line.End(line.left.rule, line.left.samples, line.left.row - start, line.left.flow)
    right = system_line.End(
        line.right.rule, line.right.samples, line.right.row - start, line.right.flow
    )
    cells = forcing.cells[line.ghosts : line.ghosts + count]
    speed, lost = system_line.advance_nodes(
        physics, stage, left, right, cells, room.slots, room.seen, column
    )
    return speed, lost + start * (lost >= 0), rows(room.slots.ends[0]), rows(room.slots.ends[1])


@_advance_block.version(Scalar)
def _advance_scalar(
    physics: Scalar,
    rules: QuadratureLevels,
    pools: Pools,
    line: Line,
    forcing: Forcing,
    plan: Floats,
    first: int,
    count: int,
    room: Room,
) -> Any:
    own, level = physics.scheme, pools.levels[first]
    size, column = width(rules, level), rules.columns[level]
    u = (
        _gathered(physics, rules, pools, line, int(plan[READ]), first, count, room)[0]
        + line.ghosts * size
    )
    scratch = array_at(rows(room.scratch), (7, count + 2, size * LANES))
    before = line.left.samples[: len(line.left.samples) * (first == line.left.row)]
    after = line.right.samples[: len(line.right.samples) * (first + count - 1 == line.right.row)]
    faces = face_fluxes(own, u, count, before, after, scratch, column)

    older, new = (
        state_of(physics, pools, int(plan[BLENDED]), first),
        state_of(physics, pools, int(plan[WRITTEN]), first),
    )
    ratio, keep, seen = plan[DT] / line.dx, plan[KEEP], rows(room.seen)
    least, most, slack = seen[0], seen[1], 1e-12 * max(abs(physics.lower), abs(physics.upper))
    for i in range(count * size):
        value = u[i] - ratio * (faces[i + size] - faces[i])
        if keep:
            value += keep * (older[i] - value)
        inside: Lanes = minimum(maximum(value, physics.lower), physics.upper)
        new[i] = value = select(abs(value - inside) <= slack, inside, value)
        least, most = minimum(least, value), maximum(most, value)
    seen[0], seen[1] = least, most
    return 0.0, -1, faces, faces + count * size


@kernel
def advance_line(
    physics: Any,
    rules: QuadratureLevels,
    pools: Pools,
    line: Line,
    forcing: Forcing,
    plans: Floats,
    blocks: Ints,
    room: Room,
) -> tuple[float, int]:
    """Take a stage for each plan.

    Returns the largest wave speed, and the first row that has left the admissible states or −1.
    """
    speed, lost = 0.0, -1
    for stage in range(len(plans)):
        for block in range(len(blocks)):
            plan, first, count = plans[stage], blocks[block, 0], blocks[block, 1]
            found, row, west, east = _advance_block(
                physics, rules, pools, line, forcing, plan, first, count, room
            )
            speed, lost, level = max(speed, found), row if lost < 0 else lost, pools.levels[first]
            size, weights = width(rules, level), rows(rules.weights) + rules.columns[level]
            for side in range(2):
                row = first + side * (count - 1)
                end, beyond = line.right if side else line.left, line.copies[row + 2 * side - 1]
                if (row == end.row and end.rule != INNER) or pools.levels[beyond] != level:
                    for k in range(components(physics)):
                        flux = (east if side else west) + k * size
                        record(pools, plan, row, side, k, flux, weights, size)
        for i in range(len(line.watched)):
            rows(line.log[stage])[i] = rows(pools.states[int(plans[stage, WRITTEN])])[
                line.watched[i]
            ]
    return speed, lost
