"""The stage of `system_plane` for gas and water on pixels, which need no list of faces.

    U ← U − Δt/Δx (east − west) − Δt/Δy (north − south)

Each phase first treats all pixels of a patch alike. It then redoes what lies at a boundary.
"""

from typing import Any

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel, shared
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Rows,
    bits,
    gather,
    greatest,
    item,
    local_rows,
    maximum,
    minimum,
    prefetch,
    rows,
    splat,
)
from ipm_cli.base.compiled.threads import Tickets, next_task
from ipm_cli.closure.ansatz import components
from ipm_cli.fv import faces, slopes
from ipm_cli.fv.patches import (
    PLANE,
    SLOT,
    Patch,
    at,
    fetch_data,
    fetch_state,
    on_the_map,
    one,
    put,
    put_one,
    split_planes,
    take,
    take_one,
    take_turned,
)
from ipm_cli.fv.stage import (
    Stage,
    account_of,
    apply_terms,
    blend,
    book,
    data_at,
    inspect,
    read_data,
    read_state,
    state_at,
    track,
    weighed,
    write_state,
)
from ipm_cli.grids.blocks import CORNER, FIRST_RIM, HEIGHT, PATCH, RING, WIDTH, Blocks
from ipm_cli.grids.tiles import SIDE
from ipm_cli.physics import system
from ipm_cli.physics.sources import term_count
from ipm_cli.physics.system import NORMAL, Face


@shared
def _load(physics: Any, stage: Stage, patch: Patch, seen: Floats) -> None:
    """The quantities of a tile's pixels and rings."""
    state, data, found = local_rows(), local_rows(), local_rows()
    first = 0 if stage.reconstructed else 1
    stop = RING + patch.width + max(RING - first, -patch.width % patch.step)  # as `_widen` reads
    for y in range(first, patch.height + 2 * RING - first):
        for x in range(first, stop, patch.step):
            fetch_state(physics, patch, stage.state, on_the_map(patch, y, x), state)
            fetch_data(physics, patch, stage.data, on_the_map(patch, y, x), data)
            system.basic_quantities(physics, state, data, found, patch.column)
            for k in range(system.basic(physics)):
                at(patch, patch.middles, y * PATCH + x)[k * PLANE] = found[k]
            if len(seen) > system.basic(physics):
                everything = local_rows()
                system.to_primitive(physics, state, data, everything, 1, patch.column)
                track(seen, everything)
        for k in range(system.basic(physics) if RING <= y < RING + patch.height else 0):
            _widen(patch, patch.middles + k * PLANE, y, rows(seen) + 2 * k)


@inlined
def _widen(patch: Patch, plane: Rows, y: int, ends: Rows) -> None:
    """The range of one quantity, by a row of the tile."""
    least, most, x = ends[0], ends[1], RING
    while x < RING + patch.width:
        value = at(patch, plane, y * PATCH + x)[0]
        least, most, x = minimum(least, value), maximum(most, value), x + patch.step
    ends[0], ends[1] = least, most


@shared
def _sense(physics: Any, patch: Patch, axis: int) -> None:
    """The shocks at the faces along one axis, as far as the faces along the other need them."""
    a, b, way = local_rows(), local_rows(), PATCH if axis else 1
    for y in range(RING - 1, RING + patch.height + 1 - axis):
        for x in range(RING - 1, RING + patch.width + axis, patch.step):
            position = y * PATCH + x
            take(physics, at(patch, patch.middles, position), a)
            take(physics, at(patch, patch.middles, position + way), b)
            at(patch, patch.shocks, position)[axis * PLANE] = system.shock(physics, a, b)


@shared
def _reconstruct(physics: Any, limiter: int, patch: Patch, axis: int) -> None:
    behind, own, ahead = local_rows(), local_rows(), local_rows()
    before, after, way = local_rows(), local_rows(), PATCH if axis else 1
    for y in range(RING - axis, RING + patch.height + axis):
        for x in range(RING - 1 + axis, RING + patch.width + 1 - axis, patch.step):
            position = y * PATCH + x
            take(physics, at(patch, patch.middles, position - way), behind)
            take(physics, at(patch, patch.middles, position), own)
            take(physics, at(patch, patch.middles, position + way), ahead)
            if patch.step == 1 and faces.are_dry(physics, own[0], maximum(behind[0], ahead[0])):
                continue
            where = (own, 0), patch.column
            slopes.along_axis(physics, limiter, (behind, own, ahead), before, after, where)
            edges = at(patch, patch.edges, position)
            put(physics, before, edges)
            put(physics, after, edges + system.reconstructed(physics) * PLANE)


@inlined
def _sensor(patch: Patch, position: int, axis: int) -> tuple[Rows, Rows]:
    """The shocks at those two faces of a pixel that lie across the faces along an axis."""
    shocks = patch.shocks + (1 - axis) * PLANE
    return at(patch, shocks, position - (1 if axis else PATCH)), at(patch, shocks, position)


@inlined
def _fluxes_at(physics: Any, patch: Patch, position: int, axis: int) -> Rows:
    return at(patch, patch.fluxes + axis * (components(physics) + 2) * PLANE, position)


@inlined
def _prefetch(physics: Any, stage: Stage, patch: Patch, place: int, axis: int) -> None:
    """Memory is idle during the fluxes. It brings what the update and the next tile will need."""
    row, column = stage.state.shape[2] // LANES, patch.column
    ahead = place - patch.corner + patch.next_corner + (1 - axis) * (patch.rows.shape[1] + 2)
    own, other = item(patch.rows, place) * row, item(patch.rows, ahead) * row
    for k in range(components(physics)):
        prefetch(state_at(physics, stage.state, other, column)[0] + k * row)
        prefetch(state_at(physics, stage.new if axis else stage.older, own, column)[0] + k * row)
    for k in range(system.kinds(physics, stage.data.shape[1])):
        prefetch(data_at(physics, stage.data, other, column)[0] + k * row)


@shared
def _inner_fluxes(physics: Any, stage: Stage, patch: Patch, axis: int) -> None:
    count, way, reconstructed = components(physics), PATCH if axis else 1, stage.reconstructed
    left, right, own_left, own_right = local_rows(), local_rows(), local_rows(), local_rows()
    flux, before = local_rows(), patch.edges if reconstructed else patch.middles
    after = before + reconstructed * PLANE
    for y in range(RING - axis, RING + patch.height):
        for x in range(RING - 1 + axis, RING + patch.width, patch.step):
            position = y * PATCH + x
            for pixel in range(patch.step):
                _prefetch(physics, stage, patch, on_the_map(patch, y, x + pixel), axis)
            out = _fluxes_at(physics, patch, position, axis)
            take(physics, at(patch, patch.middles, position), own_left)
            take(physics, at(patch, patch.middles, position + way), own_right)
            if faces.are_dry(physics, own_left[0], own_right[0]):
                for k in range(count + 2):
                    out[k * PLANE] = splat(0.0)
                continue
            take_turned(physics, at(patch, after, position), axis, left)
            take_turned(physics, at(patch, before, position + way), axis, right)
            (a, b), (c, d) = _sensor(patch, position, axis), _sensor(patch, position + way, axis)
            face = Face(1.0, 0.0, 0, 0, maximum(maximum(a[0], b[0]), maximum(c[0], d[0])))
            cells = left, right, own_left, own_right
            speed, _ = faces.inner_flux(physics, reconstructed, cells, face, flux, patch.column)
            for k in range(count):
                out[k * PLANE] = flux[k]
            out[count * PLANE], out[(count + 1) * PLANE] = flux[count + NORMAL], speed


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
        put_one(patch, out, count + 2, _fluxes_at(physics, patch, position + min(way, 0), axis))


@shared
def _keep_flows(physics: Any, patch: Patch, boundaries: faces.Boundaries, tile: int) -> None:
    """Those through the sides of the pixels on sections."""
    first, stop = faces.sections_in(boundaries, tile)
    for entry in range(first, stop):
        position, row = boundaries.on_sections[entry, 0], boundaries.on_sections[entry, 1]
        for side in range(4):
            axis, sign = _way(side)
            face = position + min(sign * (PATCH if axis else 1), 0)
            flow = one(patch, _fluxes_at(physics, patch, face, axis))
            rows(boundaries.flows[row + side])[patch.column] = float(sign) * flow


@inlined
def _subtract_fluxes(physics: Any, patch: Patch, position: int, scales: Any, new: Rows) -> Lanes:
    """`scales` are Δt/Δx, Δt/Δy, 1/Δx and 1/Δy. Returns Σ |side| · speed/|C|."""
    count, last = components(physics), components(physics) - 1
    west, east = (
        _fluxes_at(physics, patch, position - 1, 0),
        _fluxes_at(physics, patch, position, 0),
    )
    south = _fluxes_at(physics, patch, position - PATCH, 1)
    north = _fluxes_at(physics, patch, position, 1)
    for k in range(count):
        j = last if k == NORMAL else NORMAL if k == last else k  # as the faces along y see it
        along_x = east[k * PLANE] - west[(count if k == NORMAL else k) * PLANE]
        along_y = north[j * PLANE] - south[(count if j == NORMAL else j) * PLANE]
        new[k] -= scales[0] * along_x + scales[1] * along_y
    speed = (count + 1) * PLANE
    return scales[2] * (west[speed] + east[speed]) + scales[3] * (south[speed] + north[speed])


@shared
def _advance_row(physics: Any, stage: Stage, patch: Patch, y: int, dx: float, dy: float) -> None:
    """line ← a forward Euler step: the components, the rate, and the gain by each source term."""
    new, data, middle, gathered = local_rows(), local_rows(), local_rows(), local_rows()
    count, kinds, row = components(physics), stage.fields.shape[1], stage.state.shape[2] // LANES
    scales, stride = (stage.dt / dx, stage.dt / dy, 1 / dx, 1 / dy), kinds * (len(stage.fields) > 1)
    vectors = (patch.width - 1) // patch.step + 1
    for n in range(vectors):
        x, out = RING + n * patch.step, patch.line + n * SLOT
        fetch_state(physics, patch, stage.state, on_the_map(patch, y, x), new)
        out[count + 1] = _subtract_fluxes(physics, patch, y * PATCH + x, scales, new)
        for k in range(count):
            out[k] = new[k]
    for n in range(vectors):
        x, out = RING + n * patch.step, patch.line + n * SLOT
        place = on_the_map(patch, y, x)
        fetch_data(physics, patch, stage.data, place, data)
        take(physics, at(patch, patch.middles, y * PATCH + x), middle)
        fields = rows(stage.fields) + (
            max(item(patch.rows, place), 0) * stride * row + patch.column
        )
        for k in range(kinds * (patch.step > 1)):
            gathered[k], fields = (
                gather(rows(stage.fields) + k, stride, patch.rows, place),
                gathered,
            )
        for k in range(count):
            new[k] = out[k]
        rate = out[count + 1]
        cell = new, middle, data, splat(stage.dt), max(scales[2], scales[3]), patch.column
        limit = apply_terms(physics, stage, cell, fields, row, out + (count + 1))
        out[count] = maximum(limit, rate)
        for k in range(count):
            out[k] = new[k]


@shared
def _update(
    physics: Any, stage: Stage, patch: Patch, dx: float, dy: float, seen: Floats
) -> tuple[Lanes, Lanes, int]:
    older, data, count, column = local_rows(), local_rows(), components(physics), patch.column
    fastest, speed, lost = splat(0.0), splat(0.0), len(stage.state)
    for y in range(RING, RING + patch.height):
        _advance_row(physics, stage, patch, y, dx, dy)
        for n in range((patch.width - 1) // patch.step + 1):
            place, new = on_the_map(patch, y, RING + n * patch.step), patch.line + n * SLOT
            if patch.step == 1 and item(patch.rows, place) < 0:
                continue
            if stage.keep:
                fetch_state(physics, patch, stage.older, place, older)
                blend(physics, stage, new, older)
            fetch_data(physics, patch, stage.data, place, data)
            admitted, waves = inspect(physics, stage, new, data, column, seen)
            speed, failed = maximum(waves, speed), bits(~admitted)
            if patch.step == 1:
                row = item(patch.rows, place)
                _store(physics, stage, row, column, new)
                fastest, lost = maximum(new[count], fastest), min(lost, row) if failed else lost
                continue
            for lane in range(min(patch.width - n * LANES, LANES)):
                row = item(patch.rows, place + lane)
                if row >= 0:
                    _store_lane(physics, stage, row, lane, new)
                    fastest = maximum(splat(new[count, lane]), fastest)
                    lost = min(lost, row) if failed >> lane & 1 else lost
    return fastest, speed, lost


@inlined
def _store(physics: Any, stage: Stage, row: int, column: int, new: Rows) -> None:
    write_state(physics, stage.new, row * (stage.state.shape[2] // LANES), column, new)
    if stage.added.shape[1] == 1:  # no source term has an account
        return
    for term in range(term_count(physics)):
        account, gain = account_of(physics, stage, term), new[components(physics) + 1 + term]
        if account:
            book(stage, account, row, column == 0, weighed(stage, gain, column))


@inlined
def _store_lane(physics: Any, stage: Stage, row: int, lane: int, new: Rows) -> None:
    for k in range(components(physics)):
        rows(stage.new)[row * components(physics) + k] = splat(new[k, lane])
    for term in range(term_count(physics)):
        account = account_of(physics, stage, term)
        if account:
            book(stage, account, row, True, new[components(physics) + 1 + term, lane])


@kernel
def advance_blocks(
    physics: Any,
    stage: Stage,
    blocks: Blocks,
    boundaries: faces.Boundaries,
    step: int,
    tickets: Tickets,
    room: Floats,
    seen: Floats,
) -> tuple[float, float, int]:
    """As `advance_tiles`, with `step` pixels in a vector."""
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
                blocks.tiles[number + 1, CORNER],
                tile[HEIGHT],
                tile[WIDTH],
                column,
                step,
                LANES // step,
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
            rate, waves, cell = _update(physics, stage, patch, blocks.dx, blocks.dy, seen)
            fastest, speed, lost = maximum(rate, fastest), maximum(waves, speed), min(cell, lost)
    return greatest(fastest), greatest(speed), lost if lost < len(stage.state) else -1
