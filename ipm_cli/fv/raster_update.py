"""The last phase of the raster kernel: fluxes and source terms change the pixels of a tile."""

from typing import Any

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.jit import inlined, shared
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Rows,
    bits,
    gather,
    item,
    local_rows,
    maximum,
    rows,
    splat,
    widened,
)
from ipm_cli.closure.ansatz import components
from ipm_cli.fv.patches import (
    PLANE,
    SLOT,
    Patch,
    at,
    fetch_state,
    fluxes_at,
    on_the_map,
    take,
    take_data,
    take_state,
    vectors_for,
)
from ipm_cli.fv.stage import (
    Stage,
    account_of,
    blend,
    book,
    copy_state,
    inspect,
    weighed,
    write_state,
)
from ipm_cli.grids.blocks import PATCH, RING
from ipm_cli.physics import system
from ipm_cli.physics.sources import Cell, apply_source, term_count
from ipm_cli.physics.system import NORMAL


@inlined
def _subtract_fluxes(physics: Any, patch: Patch, position: int, scales: Any, new: Rows) -> Lanes:
    """`scales` are Δt/Δx, Δt/Δy, 1/Δx and 1/Δy. Returns Σ |side| · speed/|C|."""
    count, last = components(physics), components(physics) - 1
    west, east = (
        fluxes_at(physics, patch, position - 1, 0),
        fluxes_at(physics, patch, position, 0),
    )
    south = fluxes_at(physics, patch, position - PATCH, 1)
    north = fluxes_at(physics, patch, position, 1)
    for k in range(count):
        j = last if k == NORMAL else NORMAL if k == last else k  # as the faces along y see it
        along_x = east[k * PLANE] - west[(count if k == NORMAL else k) * PLANE]
        along_y = north[j * PLANE] - south[(count if j == NORMAL else j) * PLANE]
        new[k] -= scales[0] * along_x + scales[1] * along_y
    speed = (count + 1) * PLANE
    return scales[2] * (west[speed] + east[speed]) + scales[3] * (south[speed] + north[speed])


@inlined
def _apply_term(
    physics: Any, stage: Stage, patch: Patch, term: int, y: int, per_width: float
) -> None:
    """To the line. A loop for each term is short enough for the CPU to overlap its turns."""
    new, data, middle, gathered = local_rows(), local_rows(), local_rows(), local_rows()
    count, kinds, row = components(physics), stage.fields.shape[1], stage.state.shape[2] // LANES
    first, stride = item(stage.terms, 2 * term), kinds * row * (len(stage.fields) > 1)
    middles, place = at(patch, patch.middles, y * PATCH + RING), on_the_map(patch, y, RING)
    for n in range(vectors_for(patch, patch.width)):
        out, fields = patch.line + n * SLOT, rows(stage.fields) + (first * row + patch.column)
        take(physics, middles + n, middle)
        take_data(physics, middles + n, data)
        if len(patch.pixels) == 1:
            fields = fields + max(item(patch.rows, place + n), 0) * stride
        elif stride:
            for k in range(kinds - first):
                gathered[k] = gather(fields + k, stride, patch.rows, place + n * LANES)
            fields = gathered
        copy_state(physics, out, new)
        cell = Cell(new, middle, data, splat(stage.dt), per_width, patch.column, fields, row)
        out[count] = widened(out[count], out[count], apply_source(physics, term, cell))[1]
        out[count + 1 + term] = new[0] - out[0]
        copy_state(physics, new, out)


@shared
def update(
    physics: Any, stage: Stage, patch: Patch, dx: float, dy: float, seen: Floats
) -> tuple[Lanes, Lanes, int]:
    """Row by row. The line takes a forward Euler step: components, rate, and each term's gain."""
    older, data, count, column = local_rows(), local_rows(), components(physics), patch.column
    fastest, speed, lost, new = splat(0.0), splat(0.0), len(stage.state), local_rows()
    scales = stage.dt / dx, stage.dt / dy, 1 / dx, 1 / dy
    for y in range(RING, RING + patch.height):
        middles, first = at(patch, patch.middles, y * PATCH + RING), on_the_map(patch, y, RING)
        for n in range(vectors_for(patch, patch.width)):
            out, position = patch.line + n * SLOT, y * PATCH + RING + n * len(patch.pixels)
            take_state(physics, middles + n, new)
            out[count] = _subtract_fluxes(physics, patch, position, scales, new)
            copy_state(physics, new, out)
        for term in range(term_count(physics)):
            if item(stage.terms, 2 * term) >= 0:
                _apply_term(physics, stage, patch, term, y, max(scales[2], scales[3]))
                _book(physics, stage, patch, term, first)
        for n in range(vectors_for(patch, patch.width)):
            place, out = first + n * len(patch.pixels), patch.line + n * SLOT
            if len(patch.pixels) == 1 and item(patch.rows, place) < 0:
                continue
            copy_state(physics, out, new)
            take_data(physics, middles + n, data)
            rate = maximum(system.clean_up(physics, new, data, column), out[count])
            if stage.keep:
                fetch_state(physics, patch, stage.older, place, older)
                blend(physics, stage, new, older)
            admitted, waves = inspect(physics, stage, new, data, column, seen)
            speed, failed = maximum(waves, speed), bits(~admitted)
            if len(patch.pixels) == 1:
                row = item(patch.rows, place)
                write_state(physics, stage.new, row * (stage.state.shape[2] // LANES), column, new)
                fastest, lost = maximum(rate, fastest), min(lost, row) if failed else lost
                continue
            copy_state(physics, new, out)
            out[count] = rate
            for lane in range(min(patch.width - n * LANES, LANES)):
                row = item(patch.rows, place + lane)
                if row >= 0:
                    for k in range(count):
                        rows(stage.new)[row * count + k] = splat(out[k, lane])
                    fastest = maximum(splat(out[count, lane]), fastest)
                    lost = min(lost, row) if failed >> lane & 1 else lost
    return fastest, speed, lost


@inlined
def _book(physics: Any, stage: Stage, patch: Patch, term: int, place: int) -> None:
    """What a term has added to the line, which begins at a place on the map."""
    account, gains = account_of(physics, stage, term), patch.line + (components(physics) + 1 + term)
    for n in range(vectors_for(patch, patch.width) if account else 0):
        if stage.keep or bits(~(gains[n * SLOT] == 0.0)):
            for lane in range(min(patch.width - n * len(patch.pixels), len(patch.pixels))):
                row, gain = (
                    item(patch.rows, place + n * len(patch.pixels) + lane),
                    gains[n * SLOT, lane],
                )
                if len(patch.pixels) == 1:
                    gain = weighed(stage, gains[n * SLOT], patch.column)
                if row >= 0:
                    book(stage, account, row, patch.column == 0, gain)
