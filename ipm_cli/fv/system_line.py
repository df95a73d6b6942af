"""A finite-volume stage at every node, for any `System` on a line.

One vector of nodes of a few neighbouring cells passes through all phases together.

slot      0       1     |   2   …   count+1   |  count+2  count+3
cell   first−2  first−1 | first … first+count−1 |
face                    0       1      …       count
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel, shared
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Rows,
    aligned_zeros,
    bits,
    greatest,
    local_rows,
    maximum,
    rows,
    select,
    splat,
)
from ipm_cli.closure.ansatz import components
from ipm_cli.fv.reconstruction import linear_edges, stencil_range
from ipm_cli.fv.stage import (
    Stage,
    apply_sources,
    begin_ranges,
    book,
    end_ranges,
    read_data,
    read_state,
    track,
    weighed,
    widen,
    write_state,
)
from ipm_cli.physics import system
from ipm_cli.physics.boundaries import INNER, WALL, Side, impose_flux, outer_state, slot_count
from ipm_cli.physics.system import Face

GHOSTS = 2
_BLOCK = 24  # cells whose slots stay in the fastest cache
_STRETCH = 192  # and whose rows stay in the next one


class End(NamedTuple):
    """One end: its rule, and its values over the step as (samples, values and weight, nodes)."""

    rule: int
    samples: Floats
    row: int  # of its cell
    flow: Floats  # takes the first component's flux outward, at each node


class Scratch(NamedTuple):
    """One thread's room for a vector of nodes in each slot."""

    middles: Floats
    wests: Floats
    easts: Floats
    faces: Floats
    data: Floats
    ends: Floats  # the fluxes into the first and out of the last cell: (2, components, nodes)
    gains: Floats  # of the last cell, for each account


def allocate_scratch(
    quantities: int, components: int, data: int, nodes: int, accounts: int
) -> Scratch:
    """For so many quantities, components, kinds of data, nodes at most, and accounts."""
    sizes = quantities + 1, quantities + 1, quantities + 1, 2 * components, data + 1
    slots = (aligned_zeros((_BLOCK + 2 * GHOSTS) * size, LANES) for size in sizes)
    return Scratch._make([*slots, aligned_zeros(2, components, nodes), np.zeros(accounts)])


@inlined
def _place(stage: Stage, cell: int) -> int:
    return cell * (stage.state.shape[2] // LANES)


@inlined
def _to_primitive(
    physics: Any, states: Floats, cell: int, i: int, data: Rows, out: Rows, column: int
) -> None:
    state = local_rows()
    read_state(physics, states, cell * (states.shape[2] // LANES), i, state)
    system.basic_quantities(physics, state, data, out, column)


@shared
def _end_flux(
    physics: Any,
    end: End,
    outward: float,
    inner: Rows,
    ghost: Rows,
    data: Rows,
    out: Rows,
    i: int,
    column: int,
) -> Lanes:
    """out ← the flux through an end, averaged over the step."""
    count, speed = components(physics), splat(0.0)
    given, beyond, flux = local_rows(), local_rows(), local_rows()
    for k in range(2 * count):
        out[k] = splat(0.0)
    for sample in range(len(end.samples)):
        for k in range(slot_count(physics) + 1):
            given[k] = rows(end.samples[sample, k])[i]
        for k in range(system.reconstructed(physics)):
            beyond[k] = ghost[k]
        side = Side(outward, given, inner, beyond, flux, column, 1.0, 0.0)
        outer_state(physics, end.rule, side)
        left, right = (inner, beyond) if outward > 0 else (beyond, inner)
        found = system.face_flux(physics, left, right, data, splat(0.0), flux, column)
        impose_flux(physics, end.rule, side)
        speed = maximum(found, speed)
        for k in range(2 * count):
            out[k] += given[slot_count(physics)] * flux[k]
    rows(end.flow)[column] = outward * out[0]
    return speed


@inlined
def _load(
    physics: Any,
    stage: Stage,
    left: End,
    right: End,
    first: int,
    count: int,
    i: int,
    column: int,
    room: Scratch,
    seen: Floats,
) -> None:
    """The data and the quantities of all slots."""
    size, kinds = system.basic(physics) + 1, system.kinds(physics, stage.data.shape[1])
    middles, margin, start = rows(room.middles), 0 if stage.reconstructed else 1, first - GHOSTS
    found, least, most = local_rows(), local_rows(), local_rows()
    for j in range(margin, count + 2 * GHOSTS - margin if kinds else 0):
        read_data(physics, stage.data, _place(stage, start + j), i, rows(room.data) + j * kinds)
    begin_ranges(physics, seen, least, most)
    for j in range(margin, count + 2 * GHOSTS - margin):
        data = rows(room.data) + j * kinds
        _to_primitive(physics, stage.state, start + j, i, data, found, column)
        widen(physics, least, most, found)
        for k in range(system.reconstructed(physics)):
            middles[j * size + k] = found[k]
    end_ranges(physics, seen, least, most)

    at_an_end = start < left.row or first + count + GHOSTS > right.row
    if at_an_end or len(seen) >= size:
        everything = local_rows()
        for j in range(margin, count + 2 * GHOSTS - margin):
            _to_primitive(
                physics, stage.state, start + j, i, rows(room.data) + j * kinds, everything, column
            )
            system.derive(physics, rows(room.data) + j * kinds, everything, 1, column)
            track(seen, everything)
            for k in range(system.reconstructed(physics), size):
                middles[j * size + k] = everything[k]
    for k in range(2 * GHOSTS * at_an_end):  # the ghost cells of both ends, from the inside outward
        way, rule = (1, left.rule) if k % 2 else (-1, right.rule)
        j = (left.row - 1 if k % 2 else right.row + 1) - way * (k // 2) - start
        if rule != INNER and margin <= j < count + 2 * GHOSTS - margin:
            ghost, inner = middles + j * size, middles + (j + way) * size
            if rule == WALL:
                system.reflect(physics, inner, ghost, 1.0, 0.0)
            else:
                system.extrapolate(physics, ghost, inner, inner + way * size)


@inlined
def _fluxes(
    physics: Any,
    stage: Stage,
    left: End,
    right: End,
    first: int,
    count: int,
    i: int,
    column: int,
    room: Scratch,
) -> tuple[Lanes, Rows, Rows]:
    """Returns their speed, and the quantities at the west and the east edges."""
    size, kinds = system.basic(physics) + 1, system.kinds(physics, stage.data.shape[1])
    wests = easts = middles = rows(room.middles)
    if stage.reconstructed:
        wests, easts = rows(room.wests), rows(room.easts)
        for at in range(size, (count + 3) * size, size):
            for k in range(system.reconstructed(physics)):
                wests[at + k], easts[at + k] = linear_edges(stage.limiter, middles + (at + k), size)
            cell, data = (
                (wests + at, middles + at, easts + at),
                rows(room.data) + at // size * kinds,
            )
            system.match_edges(physics, cell, size, data, 1, column)
            if system.may_inflect(physics):
                u = middles + at
                low, high = stencil_range(u, size)
                flat = system.inflects(physics, low, high, data, Face(1.0, 0.0, 0, 0, low), column)
                wests[at], easts[at] = select(flat, u[0], wests[at]), select(flat, u[0], easts[at])

    at_left = first == left.row and left.rule != INNER
    at_right = first + count - 1 == right.row and right.rule != INNER
    speed, step, data = splat(0.0), 2 * components(physics), rows(room.data) + GHOSTS * kinds
    kept, follows = local_rows(), False
    for face in range(int(at_left), count + 1 - int(at_right)):
        a, b, out = (
            easts + (face + 1) * size,
            wests + (face + 2) * size,
            rows(room.faces) + face * step,
        )
        if stage.reconstructed:
            system.meet(physics, a, b, middles + (face + 1) * size, middles + (face + 2) * size)
        found = system.next_flux(physics, a, b, data + face * kinds, kept, follows, out, column)
        speed, follows = maximum(found, speed), not stage.reconstructed
    for side in range(2):
        if at_right if side else at_left:
            face, end = (count, right) if side else (0, left)
            inner = easts + (count + 1) * size if side else wests + 2 * size
            ghost = wests + (count + 2) * size if side else easts + size
            ghost = inner if end.rule == WALL else ghost
            own, out = data + face * kinds, rows(room.faces) + face * step
            found = _end_flux(physics, end, 2.0 * side - 1.0, inner, ghost, own, out, i, column)
            speed = maximum(found, speed)
    return speed, wests, easts


@inlined
def _advance_block(
    physics: Any,
    stage: Stage,
    left: End,
    right: End,
    first: int,
    count: int,
    i: int,
    column: int,
    room: Scratch,
    seen: Floats,
) -> tuple[Lanes, int]:
    """Returns the speed, and a lost cell or −1."""
    _load(physics, stage, left, right, first, count, i, column, room, seen)
    speed, wests, easts = _fluxes(physics, stage, left, right, first, count, i, column, room)
    size, kinds = system.basic(physics) + 1, system.kinds(physics, stage.data.shape[1])
    parts, lost = components(physics), -1
    new, older, found, least, most = (
        local_rows(),
        local_rows(),
        local_rows(),
        local_rows(),
        local_rows(),
    )
    for j in range(count):
        cell, at, data = first + j, (j + GHOSTS) * size, rows(room.data) + (j + GHOSTS) * kinds
        west = rows(room.faces) + (2 * j + 1) * parts
        read_state(physics, stage.state, _place(stage, cell), i, new)
        for k in range(parts):
            new[k] -= stage.ratio * (west[parts + k] - west[k])
        gain = 0.0
        if cell == left.row and left.rule != INNER:
            gain += weighed(stage, stage.ratio * west[0], i)
        if cell == right.row and right.rule != INNER:
            gain -= weighed(stage, stage.ratio * west[parts], i)
        book(stage, 0, cell, i == 0, gain)
        middle = rows(room.middles) + at
        if system.has_bed(physics):
            new[system.NORMAL] += stage.ratio * (
                system.bed_source(physics, wests + at, middle, column)
                - system.bed_source(physics, easts + at, middle, column)
            )
        own = new, middle, data, splat(stage.dt), 1.0, column
        limit = apply_sources(physics, stage, own, (cell, cell, i, i == 0), room.gains)
        speed = maximum(limit, speed)
        if stage.keep:
            read_state(physics, stage.older, _place(stage, cell), i, older)
            for k in range(parts):
                new[k] += stage.keep * (older[k] - new[k])
        write_state(physics, stage.new, _place(stage, cell), i, new)
    begin_ranges(physics, seen, least, most)
    for j in range(count):  # in a short loop of its own, the CPU overlaps the roots of many cells
        cell, data = first + j, rows(room.data) + (j + GHOSTS) * kinds
        read_state(physics, stage.new, _place(stage, cell), i, new)
        waves = system.to_primitive(physics, new, data, found, 1, column)
        widen(physics, least, most, found)
        speed = maximum(waves, speed)
        if lost < 0 and bits(waves == math.inf):
            lost = cell
    end_ranges(physics, seen, least, most)
    for j in range(count if len(seen) >= size else 0):
        everything = local_rows()
        _to_primitive(
            physics,
            stage.new,
            first + j,
            i,
            rows(room.data) + (j + GHOSTS) * kinds,
            everything,
            column,
        )
        system.derive(physics, rows(room.data) + (j + GHOSTS) * kinds, everything, 1, column)
        track(seen, everything)
    return speed, lost


@inlined
def _as_before(array: Floats, count: int, cell: int, i: int) -> bool:
    """Whether vector i of each of a row's `count` parts is that of the row before."""
    row, same = array.shape[2] // LANES, splat(0.0) == 0.0
    own = rows(array) + (cell * count * row + i)
    for k in range(count):
        same &= own[k * row] == own[(k - count) * row]
    return not bits(~same)


@inlined
def _plateau(
    physics: Any, stage: Stage, left: End, right: End, first: int, stop: int, i: int
) -> tuple[int, int]:
    """The next run of cells after `first` that each read just what the one before reads."""
    reach, parts = GHOSTS if stage.reconstructed else 1, components(physics)
    kinds, last = system.kinds(physics, stage.data.shape[1]), min(stop, right.row + 1 - reach)
    fields, begin = stage.fields.shape[1] * (len(stage.fields) > 1), stop
    alike = 0  # the rows in a run, up to the last that a cell reads, which are as the one before
    for cell in range(max(first, left.row + reach) + 1 - 2 * reach, last):
        same = _as_before(stage.state, parts, cell + reach, i)
        if same and kinds:
            same = _as_before(stage.data, kinds, cell + reach, i)
        alike = (alike + 1) * same
        same = alike > 2 * reach
        if same and stage.keep:
            same = _as_before(stage.older, parts, cell, i)
        if same and fields:
            same = _as_before(stage.fields, fields, cell, i)
        if same:
            begin = min(begin, cell)
        elif begin < stop:
            return begin, cell
    return begin, max(begin, last)


@kernel
def advance_nodes(
    physics: Any,
    stage: Stage,
    left: End,
    right: End,
    cells: Ints,
    room: Scratch,
    seen: Floats,
    column: int,
) -> tuple[float, int]:
    """new ← an Euler step from `state`, blended with `older`, in some consecutive cells.

    The physics has their nodes from the vector `column` on. On a plateau one cell stands for all.
    Returns the largest wave speed, and the first cell that has left the admissible states or −1.
    """
    parts, row = components(physics), stage.state.shape[2] // LANES
    speed, lost, faces = splat(0.0), -1, rows(room.faces)
    for done in range(0, len(cells), _STRETCH):
        stop = cells[done] + min(_STRETCH, len(cells) - done)
        for i in range(row):
            first = begin = until = cells[done]
            while first < stop:
                if first == until:
                    begin, until = _plateau(physics, stage, left, right, first, stop, i)
                end = min(first + _BLOCK, begin)
                waves, cell = _advance_block(
                    physics, stage, left, right, first, end - first, i, column + i, room, seen
                )
                speed, lost = maximum(waves, speed), cell if lost < 0 or 0 <= cell < lost else lost
                for k in range(parts):
                    if first == cells[0]:
                        rows(room.ends[0])[k * row + i] = faces[parts + k]
                    rows(room.ends[1])[k * row + i] = faces[2 * parts * (end - first) + k]
                first, last = end, local_rows()
                if end == begin:
                    read_state(physics, stage.new, _place(stage, end - 1), i, last)
                    for cell in range(begin, until):
                        write_state(physics, stage.new, _place(stage, cell), i, last)
                    for account in range(1, stage.added.shape[1]):
                        for cell in range(begin, until):
                            book(stage, account, cell, i == 0, room.gains[account])
                    first = until
    return greatest(speed), lost
