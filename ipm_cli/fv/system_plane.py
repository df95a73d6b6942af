"""A finite-volume stage at every node in the plane, for any `System` on any cells.

    U ← U − Δt/|C| Σ |side| g(U at the side, U beyond it, normal)

One tile and one vector of nodes pass through all phases together, so their values stay in the
cache. A side's room holds its quantities and its alarm at first, and then its flux and speeds.
"""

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
    item,
    local_rows,
    maximum,
    prefetch,
    rows,
    select,
    splat,
)
from ipm_cli.base.compiled.threads import Tickets, next_task
from ipm_cli.closure.ansatz import components
from ipm_cli.fv import faces, slopes
from ipm_cli.fv.stage import (
    Stage,
    apply_sources,
    begin_ranges,
    blend,
    book,
    data_at,
    end_ranges,
    inspect,
    read_data,
    read_state,
    state_at,
    track,
    weighed,
    widen,
    write_state,
)
from ipm_cli.grids.tiles import (
    BOUNDARY,
    FACES,
    MEMBERS,
    NORMAL,
    OWN,
    PER_AREA,
    PER_WIDTH,
    RIM,
    SIDE,
    WHOLE,
    WITH_SLOPES,
    Tiles,
)
from ipm_cli.physics import system
from ipm_cli.physics.system import Face


@inlined
def side_room(physics: Any) -> int:
    """The vectors for each side."""
    return max(system.reconstructed(physics) + 1, components(physics) + 2)


class Pacing(NamedTuple):
    """What helps a steady run to settle. A stage reads what the one before has left."""

    rates: Floats  # each row's largest Σ |side| · speed/|C|; empty without local time steps
    slowest: float  # the least speed that a cell is paced for
    shares: Floats  # of each gradient that the limiter has kept; empty in a run in time
    later: Floats
    recovery: float  # a share falls at once, but regains only this much, or it would flicker


class Scratch(NamedTuple):
    """One thread's room for a tile."""

    middles: Floats
    sides: Floats
    data: Floats
    entering: Floats  # the first component, through each own cell's boundary sides
    gains: Floats  # of one cell, for each account


def allocate_scratch(tiles: Tiles, reconstructed: int, data: int, accounts: int) -> Scratch:
    """For so many quantities with a slope, kinds of data, and accounts."""
    members, _, rim = np.diff(tiles.starts, axis=0).T
    own, sides = tiles.counts.max(axis=0) * [1, 4 * (reconstructed + 2)]
    sizes = (members + 2 * rim).max() * reconstructed, sides, data + 1, own
    return Scratch._make([*(aligned_zeros(size, LANES) for size in sizes), np.zeros(accounts)])


@inlined
def _shape(tiles: Tiles, cell: int) -> Rows:
    return rows(tiles.shapes) + (0 if tiles.alike else (WHOLE + 1) * cell)


@inlined
def _face(tiles: Tiles, cell: int, side: int, shock_sensor: Lanes) -> Face:
    shape = _shape(tiles, cell)
    return Face(shape[side, NORMAL], shape[side, NORMAL + 1], cell, side, shock_sensor)


@inlined
def _place(stage: Stage, tiles: Tiles, member: int) -> int:
    """Where a member's values begin, in vectors per component."""
    listed, step = (
        (tiles.places, 1) if len(tiles.places) else (tiles.members, stage.state.shape[2] // LANES)
    )
    return item(listed, member) * step


@inlined
def _fetch(physics: Any, states: Floats, place: int, column: int) -> None:
    """Announce a `read_state`. The processor does not foresee its strides."""
    source, row = state_at(physics, states, place, column)
    for k in range(components(physics)):
        prefetch(source + k * row)


@inlined
def _next_read(stage: Stage, tiles: Tiles, tile: int, column: int) -> tuple[int, int, int]:
    """The first member, the number of members and the column of the pass after this one."""
    later = min(tile + (column + 1 == stage.state.shape[2] // LANES), len(tiles.starts) - 2)
    first = tiles.starts[later, MEMBERS]
    return first, tiles.starts[later + 1, MEMBERS] - first, (column + 1) * (later == tile)


@inlined
def _fetch_ahead(physics: Any, stage: Stage, tiles: Tiles, own: Any, later: Any, n: int) -> None:
    """While fluxes keep the processor busy, memory brings the nth member of what is used next."""
    if n < own[1]:
        place = _place(stage, tiles, own[0] + n)
        _fetch(physics, stage.new, place, own[2])
        if stage.keep:
            _fetch(physics, stage.older, place, own[2])
    if n < later[1]:
        place = _place(stage, tiles, later[0] + n)
        _fetch(physics, stage.state, place, later[2])
        source, row = data_at(physics, stage.data, place, later[2])
        for k in range(system.kinds(physics, stage.data.shape[1])):
            prefetch(source + k * row)


@inlined
def _to_primitive(
    physics: Any, stage: Stage, data: Rows, place: int, column: int, out: Rows
) -> None:
    state = local_rows()
    read_state(physics, stage.state, place, column, state)
    read_data(physics, stage.data, place, column, data)
    system.basic_quantities(physics, state, data, out, column)


@shared
def _load(
    physics: Any, stage: Stage, tiles: Tiles, tile: int, column: int, room: Scratch, seen: Floats
) -> None:
    """The quantities of a tile's cells and rings."""
    size, first, stop = (
        system.reconstructed(physics),
        tiles.starts[tile, MEMBERS],
        tiles.starts[tile + 1, MEMBERS],
    )
    found, least, most = local_rows(), local_rows(), local_rows()
    begin_ranges(physics, seen, least, most)
    for member in range(first, stop):
        _to_primitive(physics, stage, rows(room.data), _place(stage, tiles, member), column, found)
        for k in range(size):
            rows(room.middles)[(member - first) * size + k] = found[k]
        widen(physics, least, most, found)
    end_ranges(physics, seen, least, most)
    for member in range(
        first, first + tiles.counts[tile, OWN] * (len(seen) > system.basic(physics))
    ):
        everything = local_rows()
        _to_primitive(
            physics, stage, rows(room.data), _place(stage, tiles, member), column, everything
        )
        system.derive(physics, rows(room.data), everything, 1, column)
        track(seen, everything)


@shared
def _ghosts(
    physics: Any, stage: Stage, tiles: Tiles, rules: Ints, tile: int, column: int, room: Scratch
) -> None:
    """The two slots of each side on a boundary."""
    size, middles, last = system.reconstructed(physics), rows(room.middles), local_rows()
    for entry in range(tiles.starts[tile, RIM], tiles.starts[tile + 1, RIM]):
        member, side = (
            tiles.starts[tile, MEMBERS] + (tiles.rim[entry, SIDE] >> 2),
            tiles.rim[entry, SIDE] & 3,
        )
        cell, around = tiles.members[member], tiles.around[member]
        _to_primitive(physics, stage, rows(room.data), _place(stage, tiles, member), column, last)
        ghost = middles + around[side] * size
        for k in range(size):
            ghost[size + k] = last[k]
            for s in range(4):
                weight = tiles.backward[entry, s]
                if weight:
                    ghost[size + k] += weight * (middles[around[s] * size + k] - last[k])
        face, rule = (
            _face(tiles, cell, side, splat(0.0)),
            rules[tiles.rim[entry, BOUNDARY], faces.RULE],
        )
        faces.beyond(physics, rule, face, last, ghost + size, ghost)


@shared
def _reconstruct(
    physics: Any,
    stage: Stage,
    tiles: Tiles,
    pacing: Pacing,
    tile: int,
    column: int,
    own_column: int,
    room: Scratch,
) -> None:
    shares, row, settling = local_rows(), stage.state.shape[2] // LANES, len(pacing.shares) > 0
    size, middles, first = (
        system.reconstructed(physics),
        rows(room.middles),
        tiles.starts[tile, MEMBERS],
    )
    for slot in range(tiles.counts[tile, WITH_SLOPES]):
        own, sides = middles + slot * size, rows(room.sides) + 4 * side_room(physics) * slot
        near = slopes.neighbours(middles, size, tiles.around, first + slot)
        where = data_at(physics, stage.data, _place(stage, tiles, first + slot), column), column
        if tiles.alike and not settling:
            slopes.fill_pixel(physics, stage.limiter, own, near, sides, side_room(physics), where)
            continue
        shape = _shape(tiles, item(tiles.members, first + slot))
        at = _place(stage, tiles, first + slot) * size + own_column
        for k in range(size):
            old = rows(pacing.shares)[at + k * row] if settling else splat(1.0)
            shares[k] = old + pacing.recovery * (1.0 - old)
        slopes.fill_sides(
            physics, stage.limiter, shape, own, near, sides, side_room(physics), shares, where
        )
        for k in range(size if settling else 0):  # the tiles that share a cell agree on it
            rows(pacing.later)[at + k * row] = shares[k]


@shared
def _flatten(physics: Any, tiles: Tiles, tile: int, column: int, room: Scratch) -> None:
    """Take the slopes from a scalar's cells where they could make a false shock."""
    middles, first = rows(room.middles), tiles.starts[tile, MEMBERS]
    for slot in range(tiles.counts[tile, WITH_SLOPES]):
        own, sides = middles + slot, rows(room.sides) + 4 * side_room(physics) * slot
        near = slopes.neighbours(middles, 1, tiles.around, first + slot)
        (low, high), cell = slopes.stencil_range(own, near), item(tiles.members, first + slot)
        flat = low > high
        for side in range(2 if tiles.alike else 3):
            flat |= system.inflects(physics, low, high, own, _face(tiles, cell, side, low), column)
        for side in range(4):
            sides[side * side_room(physics)] = select(
                flat, own[0], sides[side * side_room(physics)]
            )


@shared
def _sense(physics: Any, tiles: Tiles, tile: int, room: Scratch) -> None:
    """The alarms of all sides."""
    size, middles, first = (
        system.reconstructed(physics),
        rows(room.middles),
        tiles.starts[tile, MEMBERS],
    )
    for slot in range(tiles.counts[tile, WITH_SLOPES]):
        near = slopes.neighbours(middles, size, tiles.around, first + slot)
        triangle = _shape(tiles, item(tiles.members, first + slot))[WHOLE, 3] == 0
        sensors = rows(room.sides) + (4 * side_room(physics) * slot + size)
        slopes.sense_shocks(
            physics, triangle, middles + slot * size, near, sensors, side_room(physics)
        )


@shared
def _inner_fluxes(
    physics: Any, stage: Stage, tiles: Tiles, tile: int, column: int, room: Scratch
) -> None:
    size, count = system.reconstructed(physics), components(physics)
    left, right, flux = local_rows(), local_rows(), local_rows()
    first, start = tiles.starts[tile, MEMBERS], tiles.starts[tile, FACES]
    own, later = (first, tiles.counts[tile, OWN], column), _next_read(stage, tiles, tile, column)
    for entry in range(start, tiles.starts[tile + 1, FACES]):
        _fetch_ahead(physics, stage, tiles, own, later, entry - start)
        a, b = item(tiles.faces, 2 * entry), item(tiles.faces, 2 * entry + 1)
        side_a, side_b = (
            rows(room.sides) + a * side_room(physics),
            rows(room.sides) + b * side_room(physics),
        )
        own_a, own_b = rows(room.middles) + (a >> 2) * size, rows(room.middles) + (b >> 2) * size
        if faces.are_dry(physics, own_a[0], own_b[0]):
            for k in range(count + 2):
                side_a[k] = side_b[k] = splat(0.0)
            continue
        shock_sensor = maximum(side_a[size], side_b[size])
        cell = item(tiles.members, first + (a >> 2))
        face, length = _face(tiles, cell, a & 3, shock_sensor), _shape(tiles, cell)[WHOLE, a & 3]
        faces.facing(physics, side_a if stage.reconstructed else own_a, face, left)
        faces.facing(physics, side_b if stage.reconstructed else own_b, face, right)
        cells = left, right, own_a, own_b
        against, along = faces.inner_flux(physics, stage.reconstructed, cells, face, flux, column)
        faces.store_flux(physics, flux, (against, along), face, length, side_a)
        faces.store_flux(physics, flux + count, (along, against), face, -length, side_b)


@shared
def _outer_fluxes(
    physics: Any,
    stage: Stage,
    tiles: Tiles,
    boundaries: faces.Boundaries,
    tile: int,
    column: int,
    room: Scratch,
) -> None:
    size, first = system.reconstructed(physics), tiles.starts[tile, MEMBERS]
    edge, flux = local_rows(), local_rows()
    for entry in range(tiles.starts[tile, RIM], tiles.starts[tile + 1, RIM]):
        rim = tiles.rim[entry]
        slot, s, side = (
            rim[SIDE] >> 2,
            rim[SIDE] & 3,
            rows(room.sides) + rim[SIDE] * side_room(physics),
        )
        if slot >= tiles.counts[tile, OWN]:
            break
        cell, own = tiles.members[first + slot], rows(room.middles) + slot * size
        _to_primitive(
            physics, stage, rows(room.data), _place(stage, tiles, first + slot), column, edge
        )
        behind = rows(room.middles) + (tiles.around[first + slot, s] + 1) * size
        for k in range(size):
            edge[k] = side[k] if stage.reconstructed else own[k]
        face = _face(tiles, cell, s, side[size])
        speeds = faces.outer_flux(physics, boundaries, rim, face, (edge, own, behind), flux, column)
        faces.store_flux(physics, flux, speeds, face, _shape(tiles, cell)[WHOLE, s], side)
        rows(room.entering)[slot] -= side[0]


@shared
def _keep_flows(
    physics: Any, tiles: Tiles, boundaries: faces.Boundaries, tile: int, column: int, room: Scratch
) -> None:
    """Those through the sides of the cells on sections."""
    first, stop = faces.sections_in(boundaries, tile)
    for entry in range(first, stop):
        slot, row = boundaries.on_sections[entry, 0], boundaries.on_sections[entry, 1]
        shape = _shape(tiles, tiles.members[tiles.starts[tile, MEMBERS] + slot])
        for side in range(4 if shape[WHOLE, 3] else 3):
            flow = rows(room.sides)[(4 * slot + side) * side_room(physics)]
            rows(boundaries.flows[row + side])[column] = flow / shape[WHOLE, side]


@inlined
def _fastest_side(physics: Any, shape: Rows, sides: Rows) -> Lanes:
    """Its |side| · speed. In a smooth flow that is at most half of the sum over all sides.

    At a front it is the whole sum. A step as long as the sum allows would fill the cell higher
    than its neighbour, and so on from cell to cell without end.
    """
    most, speeds = splat(0.0), sides + components(physics)
    for side in range(4 if shape[WHOLE, 3] else 3):
        own = speeds + side * side_room(physics)
        most = maximum(most, maximum(own[0], own[1]))
    return most


@shared
def _update(
    physics: Any,
    stage: Stage,
    tiles: Tiles,
    pacing: Pacing,
    tile: int,
    column: int,
    is_first: bool,
    room: Scratch,
    seen: Floats,
) -> tuple[Lanes, Lanes, int]:
    count = components(physics)
    sums, new, older = local_rows(), local_rows(), local_rows()
    fastest, speed, lost, data = splat(0.0), splat(0.0), -1, rows(room.data)
    first = tiles.starts[tile, MEMBERS]
    for slot in range(tiles.counts[tile, OWN]):
        cell, place = item(tiles.members, first + slot), _place(stage, tiles, first + slot)
        shape, sides = _shape(tiles, cell), rows(room.sides) + 4 * side_room(physics) * slot
        for k in range(count + 2):
            fourth = sides[3 * side_room(physics) + k] if shape[WHOLE, 3] else splat(0.0)
            opposite = sides[k] + sides[2 * side_room(physics) + k]
            sums[k] = (opposite + (sides[side_room(physics) + k] + fourth)) * shape[WHOLE, PER_AREA]
        rate, dt = maximum(sums[count], sums[count + 1]), splat(stage.dt)
        if pacing.rates.size:  # the same at all nodes once the flow has settled
            rate = maximum(
                rate, 2.0 * shape[WHOLE, PER_AREA] * _fastest_side(physics, shape, sides)
            )
            usual = max(pacing.rates[0, cell], pacing.slowest * shape[WHOLE, PER_WIDTH])
            dt = stage.ratio / maximum(rate, usual)

        read_state(physics, stage.state, place, column, new)
        read_data(physics, stage.data, place, column, data)
        for k in range(count):
            new[k] -= dt * sums[k]
        if bits(~(rows(room.entering)[slot] == 0.0)) or (is_first and stage.keep):
            entered = dt * shape[WHOLE, PER_AREA] * rows(room.entering)[slot]
            book(stage, 0, cell, is_first, weighed(stage, entered, column))
            rows(room.entering)[slot] = splat(0.0)
        middle = rows(room.middles) + slot * system.reconstructed(physics)
        own = new, middle, data, dt, shape[WHOLE, PER_WIDTH], column
        where = cell, slot if len(tiles.places) else cell, column, is_first
        rate = maximum(apply_sources(physics, stage, own, where, room.gains), rate)
        if stage.keep:
            read_state(physics, stage.older, place, column, older)
            blend(physics, stage, new, older)
        write_state(physics, stage.new, place, column, new)

        admitted, waves = inspect(physics, stage, new, data, column, seen)
        fastest, speed = maximum(rate, fastest), maximum(waves, speed)
        if bits(~admitted) and (lost < 0 or cell < lost):
            lost = cell
        if pacing.rates.size:
            pacing.rates[1, cell] = max(greatest(rate), 0.0 if is_first else pacing.rates[1, cell])
    return fastest, speed, lost


@inlined
def advance_tile(
    physics: Any,
    stage: Stage,
    tiles: Tiles,
    boundaries: faces.Boundaries,
    pacing: Pacing,
    tile: int,
    column: int,
    first: int,
    room: Scratch,
    seen: Floats,
) -> tuple[Lanes, Lanes, int]:
    """All phases for one vector of nodes. Those of its cells begin with the vector `first`."""
    _load(physics, stage, tiles, tile, column, room, seen)
    _ghosts(physics, stage, tiles, boundaries.rules, tile, column, room)
    if stage.reconstructed:
        _reconstruct(physics, stage, tiles, pacing, tile, column, column - first, room)
        if system.may_inflect(physics):
            _flatten(physics, tiles, tile, column, room)
    _sense(physics, tiles, tile, room)
    _inner_fluxes(physics, stage, tiles, tile, column, room)
    _outer_fluxes(physics, stage, tiles, boundaries, tile, column, room)
    _keep_flows(physics, tiles, boundaries, tile, column, room)
    return _update(physics, stage, tiles, pacing, tile, column, column == first, room, seen)


@kernel
def advance_tiles(
    physics: Any,
    stage: Stage,
    tiles: Tiles,
    boundaries: faces.Boundaries,
    pacing: Pacing,
    tickets: Tickets,
    room: Scratch,
    seen: Floats,
) -> tuple[float, float, int]:
    """new ← an Euler step from `state`, blended with `older`, in the listed tiles.

    Returns the largest rate (1/Δt at the Courant number 1), the largest wave speed if the stage
    is thorough, and a cell that has left the admissible states or −1.
    """
    fastest, speed, lost = splat(0.0), splat(0.0), -1
    for _ in range(len(tickets.tasks)):
        tile = next_task(tickets)
        if tile < 0:
            break
        for column in range(stage.state.shape[2] // LANES):
            rate, waves, cell = advance_tile(
                physics, stage, tiles, boundaries, pacing, tile, column, 0, room, seen
            )
            fastest, speed = maximum(rate, fastest), maximum(waves, speed)
            lost = cell if lost < 0 or 0 <= cell < lost else lost
    return greatest(fastest), greatest(speed), lost
