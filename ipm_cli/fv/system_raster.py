"""The stage of `system_plane` for gas and water on pixels, which need no list of faces.

    U ← U − Δt/Δx (east − west) − Δt/Δy (north − south)

Each phase first treats all pixels of a patch alike. It then redoes what lies at a boundary.
"""

from typing import Any

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel, shared
from ipm_cli.base.compiled.lanes import (
    LANES,
    Rows,
    greatest,
    item,
    local_rows,
    maximum,
    prefetch,
    rows,
    splat,
)
from ipm_cli.base.compiled.threads import Tickets, next_task
from ipm_cli.closure.ansatz import components
from ipm_cli.fv import faces, slopes
from ipm_cli.fv.patches import (
    PLANE,
    Patch,
    at,
    fetch_data,
    fetch_state,
    fluxes_at,
    on_the_map,
    one,
    put,
    put_one,
    split_planes,
    take,
    take_data,
    take_one,
    take_state,
    take_turned,
    vectors_for,
)
from ipm_cli.fv.raster_update import update
from ipm_cli.fv.stage import (
    Stage,
    begin_ranges,
    book,
    data_at,
    end_ranges,
    read_data,
    read_state,
    state_at,
    track,
    weighed,
    widen,
)
from ipm_cli.grids.blocks import CORNER, FIRST_RIM, FIRST_ROW, HEIGHT, PATCH, RING, WIDTH, Blocks
from ipm_cli.grids.tiles import SIDE
from ipm_cli.physics import system
from ipm_cli.physics.system import NORMAL, Face


@shared
def _load(physics: Any, stage: Stage, patch: Patch, seen: Floats) -> None:
    """The quantities and the data of a tile's pixels and rings. Any pixel may widen the ranges."""
    state, data, found, count = local_rows(), local_rows(), local_rows(), system.basic(physics)
    first, least, most = 0 if stage.reconstructed else 1, local_rows(), local_rows()
    begin_ranges(physics, seen, least, most)
    for y in range(first, patch.height + 2 * RING - first):
        out, place = at(patch, patch.middles, y * PATCH + first), on_the_map(patch, y, first)
        for n in range(vectors_for(patch, patch.width + 2 * (RING - first))):
            fetch_state(physics, patch, stage.state, place + n * len(patch.pixels), state)
            fetch_data(physics, patch, stage.data, place + n * len(patch.pixels), data)
            system.basic_quantities(physics, state, data, found, patch.column)
            widen(physics, least, most, found)
            for k in range(count):
                out[n + k * PLANE] = found[k]
            for k in range(system.kinds(physics, 0)):
                out[n + (count + k) * PLANE] = data[k]
        for n in range((len(seen) > count) * vectors_for(patch, patch.width + 2 * (RING - first))):
            everything = local_rows()
            take_state(physics, out + n, state)
            take_data(physics, out + n, data)
            system.to_primitive(physics, state, data, everything, 1, patch.column)
            track(seen, everything)
    end_ranges(physics, seen, least, most)


@shared
def _sense(physics: Any, patch: Patch, axis: int) -> None:
    """The shocks at the faces along one axis, as far as the faces along the other need them."""
    a, b, way = local_rows(), local_rows(), PATCH if axis else 1
    for y in range(RING - 1, RING + patch.height + 1 - axis):
        position = y * PATCH + RING - 1
        own, out = at(patch, patch.middles, position), at(patch, patch.shocks, position)
        for n in range(vectors_for(patch, patch.width + axis + 1)):
            take(physics, own + n, a)
            take(physics, at(patch, own, way) + n, b)
            out[axis * PLANE + n] = system.shock(physics, a, b)


@shared
def _reconstruct(physics: Any, limiter: int, patch: Patch, axis: int) -> None:
    behind, own, ahead = local_rows(), local_rows(), local_rows()
    before, after, way = local_rows(), local_rows(), PATCH if axis else 1
    for y in range(RING - axis, RING + patch.height + axis):
        position = y * PATCH + RING - 1 + axis
        middles, edges = at(patch, patch.middles, position), at(patch, patch.edges, position)
        for n in range(vectors_for(patch, patch.width + 2 * (1 - axis))):
            take(physics, at(patch, middles, -way) + n, behind)
            take(physics, middles + n, own)
            take(physics, at(patch, middles, way) + n, ahead)
            is_dry = faces.are_dry(physics, own[0], maximum(behind[0], ahead[0]))
            if len(patch.pixels) == 1 and is_dry:
                continue
            where = (own, 0), patch.column
            slopes.along_axis(physics, limiter, (behind, own, ahead), before, after, where)
            put(physics, before, edges + n)
            put(physics, after, edges + (n + system.reconstructed(physics) * PLANE))


@inlined
def _sensor(patch: Patch, position: int, axis: int) -> tuple[Rows, Rows]:
    """The shocks at those two faces of a pixel that lie across the faces along an axis."""
    shocks = patch.shocks + (1 - axis) * PLANE
    return at(patch, shocks, position - (1 if axis else PATCH)), at(patch, shocks, position)


@inlined
def _wanted_soon(physics: Any, stage: Stage, patch: Patch, axis: int) -> tuple[Rows, Rows]:
    """Two runs of rows: what the next tile will read, or what this one's update will need."""
    first, column = patch.first_rows[1 - axis] * (stage.state.shape[2] // LANES), patch.column
    states = state_at(physics, stage.new if axis else stage.state, first, column)[0]
    if not axis:
        return states, data_at(physics, stage.data, first, column)[0]
    return states, state_at(physics, stage.older, first, column)[0] if stage.keep else states


@shared
def _inner_fluxes(physics: Any, stage: Stage, patch: Patch, axis: int) -> None:
    """Memory is idle meanwhile. It brings what is `_wanted_soon`."""
    count, way, reconstructed = components(physics), PATCH if axis else 1, stage.reconstructed
    left, right, own_left, own_right = local_rows(), local_rows(), local_rows(), local_rows()
    flux, before = local_rows(), patch.edges if reconstructed else patch.middles
    turn, row = axis * (system.reconstructed(physics) - 2) * PLANE, stage.state.shape[2] // LANES
    states, others = _wanted_soon(physics, stage, patch, axis)
    for y in range(RING - axis, RING + patch.height):
        position = y * PATCH + RING - 1 + axis
        middles, out = (
            at(patch, patch.middles, position),
            fluxes_at(physics, patch, position, axis),
        )
        lefts = at(patch, before + reconstructed * PLANE, position)
        rights, (a, b) = at(patch, before, position + way), _sensor(patch, position, axis)
        for n in range(vectors_for(patch, patch.width + 1 - axis)):
            for _ in range(count * (len(patch.pixels) == 1)):
                prefetch(states)
                prefetch(others)
                states, others = states + row, others + row
            take(physics, middles + n, own_left)
            take(physics, at(patch, middles, way) + n, own_right)
            if faces.are_dry(physics, own_left[0], own_right[0]):
                for k in range(count + 2):
                    out[n + k * PLANE] = splat(0.0)
                continue
            take_turned(physics, lefts + n, turn, left)
            take_turned(physics, rights + n, turn, right)
            further = maximum(at(patch, a, way)[n], at(patch, b, way)[n])
            face = Face(1.0, 0.0, 0, 0, maximum(maximum(a[n], b[n]), further))
            cells = left, right, own_left, own_right
            speed, _ = faces.inner_flux(physics, reconstructed, cells, face, flux, patch.column)
            for k in range(count):
                out[n + k * PLANE] = flux[k]
            out[n + count * PLANE], out[n + (count + 1) * PLANE] = flux[count + NORMAL], speed


@inlined
def _way(side: int) -> tuple[int, int]:
    """Its axis, and its direction on that."""
    return 1 - side % 2, 1 if side == 1 or side == 2 else -1


@inlined
def _side(rim: Ints) -> tuple[int, int, int, int]:
    """The position of its pixel, the number of the side, and its `_way`."""
    axis, sign = _way(rim[SIDE] & 3)
    return rim[SIDE] >> 2, rim[SIDE] & 3, axis, sign


@inlined
def _row_at(patch: Patch, position: int) -> int:
    return item(patch.rows, on_the_map(patch, position // PATCH, position % PATCH))


@shared
def _inward(physics: Any, stage: Stage, patch: Patch, pixel: int, way: int, out: Any) -> None:
    """out ← all quantities of a pixel, and those of the one before it, or else its own."""
    state, data, row = local_rows(), local_rows(), stage.state.shape[2] // LANES
    read_state(physics, stage.state, _row_at(patch, pixel) * row, patch.column, state)
    read_data(physics, stage.data, _row_at(patch, pixel) * row, patch.column, data)
    system.to_primitive(physics, state, data, out[0], 1, patch.column)
    behind = pixel - way if _row_at(patch, pixel - way) >= 0 else pixel
    take_one(physics, patch, at(patch, patch.middles, behind), out[1])


@shared
def _neighbour(
    physics: Any, stage: Stage, patch: Patch, rules: Ints, place: Any, out: Rows
) -> None:
    """out ← the quantities of the next pixel in a direction, or of the ghost that stands for it."""
    position, axis, sign = place
    way, last, before = sign * (PATCH if axis else 1), local_rows(), local_rows()
    row = _row_at(patch, position + way)
    if row >= 0:
        take_one(physics, patch, at(patch, patch.middles, position + way), out)
        return
    _inward(physics, stage, patch, position, way, (last, before))
    face = Face(float(sign * (1 - axis)), float(sign * axis), 0, 0, splat(0.0))
    faces.beyond(physics, rules[-1 - row, faces.RULE], face, last, before, out)


@shared
def _redo_rim(physics: Any, stage: Stage, patch: Patch, rules: Ints, rim: Ints, axis: int) -> None:
    """With ghosts: the edges along an axis, and the shocks that its faces need."""
    size, own, ghost, other = (
        system.reconstructed(physics),
        local_rows(),
        local_rows(),
        local_rows(),
    )
    edges = local_rows()
    for entry in range(len(rim)):
        position, _, its, sign = _side(rim[entry])
        if its == axis and not stage.reconstructed:
            continue
        take_one(physics, patch, at(patch, patch.middles, position), own)
        _neighbour(physics, stage, patch, rules, (position, its, sign), ghost)
        if its != axis:
            edges[0] = system.shock(physics, own, ghost)
            put_one(
                patch,
                edges,
                1,
                _sensor(patch, position, axis)[1]
                if sign > 0
                else _sensor(patch, position, axis)[0],
            )
            continue
        _neighbour(physics, stage, patch, rules, (position, axis, -sign), other)
        cells = (other, own, ghost) if sign > 0 else (ghost, own, other)
        slopes.along_axis(
            physics, stage.limiter, cells, edges, edges + size, ((own, 0), patch.column)
        )
        put_one(patch, edges, 2 * size, at(patch, patch.edges, position))


@shared
def _outer_fluxes(
    physics: Any, stage: Stage, patch: Patch, boundaries: faces.Boundaries, rim: Ints, along: Any
) -> None:
    """Those along one axis, on which the pixels have the given width."""
    (axis, spacing), size, count = along, system.reconstructed(physics), components(physics)
    edge, own, behind, flux, out = (
        local_rows(),
        local_rows(),
        local_rows(),
        local_rows(),
        local_rows(),
    )
    latest = -1
    for entry in range(len(rim)):
        position, side, its, sign = _side(rim[entry])
        y, x, way = position // PATCH - RING, position % PATCH - RING, sign * (PATCH if its else 1)
        if not (0 <= y < patch.height and 0 <= x < patch.width):
            continue
        row = _row_at(patch, position)
        book(stage, 0, row, row != latest and axis + patch.column == 0, 0.0)
        latest = row
        if its != axis:
            continue
        _inward(physics, stage, patch, position, way, (edge, behind))
        take_one(physics, patch, at(patch, patch.middles, position), own)
        if stage.reconstructed:
            take_one(
                physics, patch, at(patch, patch.edges + (sign > 0) * size * PLANE, position), edge
            )
        a, b = _sensor(patch, position, axis)
        sensor = maximum(one(patch, a), one(patch, b))
        face = Face(float(sign * (1 - axis)), float(sign * axis), row, side, sensor)
        cell = edge, own, behind
        speed, _ = faces.outer_flux(physics, boundaries, rim[entry], face, cell, flux, patch.column)
        book(stage, 0, row, False, weighed(stage, -stage.dt / spacing * flux[0], patch.column))
        for k in range(count):
            out[k] = sign * flux[k]
        out[NORMAL] = out[count] = flux[NORMAL]
        out[count - 1], out[count + 1] = (1 - 2 * axis) * flux[count - 1], speed
        put_one(patch, out, count + 2, fluxes_at(physics, patch, position + min(way, 0), axis))


@shared
def _keep_flows(physics: Any, patch: Patch, boundaries: faces.Boundaries, tile: int) -> None:
    """Those through the sides of the pixels on sections."""
    first, stop = faces.sections_in(boundaries, tile)
    for entry in range(first, stop):
        position, row = boundaries.on_sections[entry, 0], boundaries.on_sections[entry, 1]
        for side in range(4):
            axis, sign = _way(side)
            face = position + min(sign * (PATCH if axis else 1), 0)
            flow = one(patch, fluxes_at(physics, patch, face, axis))
            rows(boundaries.flows[row + side])[patch.column] = float(sign) * flow


@kernel
def advance_blocks(
    physics: Any,
    stage: Stage,
    blocks: Blocks,
    boundaries: faces.Boundaries,
    pixels: tuple[int, ...],
    tickets: Tickets,
    room: Floats,
    seen: Floats,
) -> tuple[float, float, int]:
    """As `advance_tiles`, with these `pixels` of a row in a vector."""
    fastest, speed, lost = splat(0.0), splat(0.0), len(stage.state)
    middles, edges, shocks, fluxes, line = split_planes(physics, room)
    for _ in range(len(tickets.tasks)):
        number = next_task(tickets)
        if number < 0:
            break
        tile = blocks.tiles[number]
        rim = blocks.rim[tile[FIRST_RIM] : blocks.tiles[number + 1, FIRST_RIM]]
        for column in range(stage.state.shape[2] // LANES):
            patch = Patch(
                middles,
                edges,
                shocks,
                fluxes,
                line,
                blocks.rows,
                tile[CORNER],
                (tile[FIRST_ROW], blocks.tiles[number + 1, FIRST_ROW]),
                tile[HEIGHT],
                tile[WIDTH],
                column,
                pixels,
            )
            _load(physics, stage, patch, seen)
            for axis in range(2):
                _sense(physics, patch, 1 - axis)
                if stage.reconstructed:
                    _reconstruct(physics, stage.limiter, patch, axis)
                _redo_rim(physics, stage, patch, boundaries.rules, rim, axis)
                _inner_fluxes(physics, stage, patch, axis)
                along = axis, blocks.dy if axis else blocks.dx
                _outer_fluxes(physics, stage, patch, boundaries, rim, along)
            _keep_flows(physics, patch, boundaries, number)
            rate, waves, cell = update(physics, stage, patch, blocks.dx, blocks.dy, seen)
            fastest, speed, lost = maximum(rate, fastest), maximum(waves, speed), min(cell, lost)
    return greatest(fastest), greatest(speed), lost if lost < len(stage.state) else -1
