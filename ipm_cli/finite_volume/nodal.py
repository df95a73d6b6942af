"""A finite-volume stage at every node, for any `System`, one block of neighbouring cells at a time.

slot      0       1     |   2   …   count+1   |  count+2  count+3
cell   first−2  first−1 | first … first+count−1 |
face                    0       1      …       count
"""

import math
from typing import Any, NamedTuple

from ipm_cli.arrays import Floats, Ints
from ipm_cli.compiled.jit import inlined, kernel, shared
from ipm_cli.compiled.lanes import (
    LANES,
    Lanes,
    Rows,
    aligned_zeros,
    bits,
    greatest,
    maximum,
    minimum,
    rows,
    splat,
    total,
)
from ipm_cli.equations import system
from ipm_cli.finite_volume.reconstruction import linear_edges

GHOSTS = 2
INNER = -1  # the rule of an end that has a neighbour


class End(NamedTuple):
    """One end: its rule, and its values over the step as (samples, values and weight, nodes)."""

    rule: int
    samples: Floats
    row: int  # of its cell


class Stage(NamedTuple):
    """The arrays of one stage, with a row per cell, and its coefficients."""

    state: Floats  # (rows, components, nodes)
    data: Floats
    new: Floats
    older: Floats  # the state at the start of the step
    supply: Floats  # of the first component, averaged over the step: no row, one, or one per cell
    added: Floats  # the mean that sources and ends have added to it: now, and at the step's start
    weights: Floats
    thorough: bool  # whether to measure all quantities and waves, both before and after the stage
    reconstructed: int  # 0 at first order
    limiter: int
    dt: float
    ratio: float  # Δt/Δx
    keep: float


def allocate_scratch(quantities: int, components: int, nodes: int) -> Floats:
    """One thread's room: quantities, west edges, east edges and fluxes of a block, and spare."""
    size = max(quantities, 2 * components)
    return aligned_zeros(5, max(12, 512 // nodes), size, nodes)


@inlined
def track(seen: Floats, quantities: Rows, row: int) -> None:
    """seen[k] holds the least and the greatest values of quantity k."""
    for k in range(len(seen)):
        ends, value = rows(seen[k]), quantities[k * row]
        ends[0], ends[1] = minimum(ends[0], value), maximum(ends[1], value)


@shared
def _flux(
    physics: Any, left: Rows, right: Rows, data: Rows, out: Rows, row: int, column: int
) -> Lanes:
    return system.face_flux(physics, left, right, data, splat(0.0), out, row, column)


@shared
def _end_flux(
    physics: Any,
    end: End,
    outward: float,
    inner: Rows,
    ghost: Rows,
    data: Rows,
    out: Rows,
    spare: Floats,
    offset: int,
) -> Lanes:
    """out ← the flux through an end, averaged over the step."""
    size, row = spare.shape[1], spare.shape[2] // LANES
    outer, flux, speed = rows(spare[0]), rows(spare[1]), splat(0.0)
    for i in range(size * row):
        out[i] = flux[i] = splat(0.0)
    for sample in range(len(end.samples)):
        for column in range(row):
            given, own = rows(end.samples[sample]) + column, inner + column
            beyond, found = outer + column, flux + column
            for k in range(size):
                beyond[k * row] = ghost[k * row + column]
            system.outer_state(physics, end.rule, outward, given, own, beyond, row, offset + column)
            left, right = (own, beyond) if outward > 0 else (beyond, own)
            speed = maximum(
                _flux(physics, left, right, data + column, found, row, offset + column), speed
            )
            system.impose_flux(physics, end.rule, outward, beyond, found, row, offset + column)
            for k in range(size):
                out[k * row + column] += given[(end.samples.shape[1] - 1) * row] * found[k * row]
    return speed


@kernel
def advance_nodes(
    physics: Any,
    stage: Stage,
    left: End,
    right: End,
    cells: Ints,
    scratch: Floats,
    seen: Floats,
    column: int,
) -> tuple[float, int]:
    """new ← an Euler step from `state`, blended with `older`, in some consecutive cells.

    The physics has their nodes from the vector `column` on.
    Returns the largest wave speed, and the first cell that has left the admissible states or −1.
    """
    components, row = stage.state.shape[1], stage.state.shape[2] // LANES
    slot = scratch.shape[2] * row
    middles, faces, spare = rows(scratch[0]), rows(scratch[3]), rows(scratch[4])
    wests, easts = (
        (rows(scratch[1]), rows(scratch[2])) if stage.reconstructed else (middles, middles)
    )
    speed, lost, block = splat(0.0), -1, scratch.shape[1] - 2 * GHOSTS

    for done in range(0, len(cells), block):
        first, count = cells[done], min(block, len(cells) - done)
        at_left = first == left.row and left.rule != INNER
        at_right = first + count - 1 == right.row and right.rule != INNER
        margin = 0 if stage.reconstructed else 1

        for j in range(margin, count + 2 * GHOSTS - margin):
            cell = first - GHOSTS + j
            for i in range(row):
                out = middles + (j * slot + i)
                system.measure(
                    physics,
                    rows(stage.state[cell]) + i,
                    rows(stage.data[cell]) + i,
                    out,
                    row,
                    column + i,
                )
                track(seen, out, row)
        for k in range(2 * GHOSTS):  # the ghost cells of both ends, from the inside outward
            way, rule = (1, left.rule) if k % 2 else (-1, right.rule)
            j = (left.row - 1 if k % 2 else right.row + 1) - way * (k // 2) - (first - GHOSTS)
            for i in range(
                row if rule != INNER and margin <= j < count + 2 * GHOSTS - margin else 0
            ):
                ghost = middles + (j * slot + i)
                inner = ghost + way * slot
                if rule == system.WALL:
                    system.outer_state(
                        physics, rule, -1.0 * way, inner, inner, ghost, row, column + i
                    )
                else:
                    system.extrapolate(physics, ghost, inner, inner + way * slot, row)
        if stage.reconstructed:
            for j in range(1, count + 3):
                for i in range(j * slot, j * slot + stage.reconstructed * row):
                    wests[i], easts[i] = linear_edges(stage.limiter, middles + i, slot)
                for i in range(row):
                    at = j * slot + i
                    system.match_edges(
                        physics, (wests + at, middles + at, easts + at), slot, row, column + i
                    )

        for face in range(int(at_left), count + 1 - int(at_right)):
            data = rows(stage.data[first + face])
            for i in range(row):
                at = (face + 1) * slot + i
                out = faces + (face * slot + i)
                found = system.face_flux(
                    physics,
                    easts + at,
                    wests + (at + slot),
                    data + i,
                    splat(0.0),
                    out,
                    row,
                    column + i,
                )
                speed = maximum(found, speed)
        for side in range(2):
            if at_right if side else at_left:
                face, end = (count, right) if side else (0, left)
                inner = easts + (count + 1) * slot if side else wests + 2 * slot
                data, out = rows(stage.data[first + face]), faces + face * slot
                ghost = wests + (count + 2) * slot if side else easts + slot
                ghost = inner if end.rule == system.WALL else ghost
                found = _end_flux(
                    physics, end, 2.0 * side - 1.0, inner, ghost, data, out, scratch[4], column
                )
                speed = maximum(found, speed)

        for j in range(count):
            cell, added = first + j, splat(0.0)
            for i in range(row):
                state, new = rows(stage.state[cell]) + i, rows(stage.new[cell]) + i
                data, at = rows(stage.data[cell]) + i, (j + 2) * slot + i
                west, east = faces + (j * slot + components * row + i), faces + ((j + 1) * slot + i)
                for k in range(0, components * row, row):
                    new[k] = state[k] - stage.ratio * (east[k] - west[k])
                balanced = new[0]
                if at_left and j == 0:
                    balanced -= stage.ratio * west[0]
                if at_right and j == count - 1:
                    balanced += stage.ratio * east[0]
                if len(stage.supply):
                    new[0] += stage.dt * rows(stage.supply[min(cell, len(stage.supply) - 1)])[i]
                edges = wests + at, middles + at, easts + at
                speed = maximum(
                    system.add_sources(physics, new, edges, data, stage.dt, row, column + i), speed
                )
                added += rows(stage.weights)[i] * (new[0] - balanced)
                if stage.keep:
                    for k in range(0, components * row, row):
                        new[k] += stage.keep * (rows(stage.older[cell])[i + k] - new[k])
                found = system.measure(physics, new, data, spare, row, column + i)
                track(seen, spare, row)
                speed = maximum(found, speed)
                if lost < 0 and bits(found == math.inf):
                    lost = cell
            euler = stage.added[0, cell] + total(added)
            stage.added[0, cell] = euler + stage.keep * (stage.added[1, cell] - euler)

    return greatest(speed), lost


@kernel
def measure_cells(
    physics: Any, state: Floats, data: Floats, wanted: Ints, spare: Floats, quantities: Floats
) -> None:
    """quantities ← the `wanted` of each row of `state`. After an equation's own is the wave speed.

    The rows of `data` repeat as often as needed.
    """
    row, last = state.shape[2] // LANES, len(spare) - 1
    for cell in range(len(state)):
        for i in range(row):
            own, out = rows(data[cell % len(data)]) + i, rows(spare) + i
            out[last * row] = system.measure(physics, rows(state[cell]) + i, own, out, row, i)
            for k in range(len(wanted)):
                rows(quantities[cell])[k * row + i] = out[wanted[k] * row]


@kernel
def squared_changes(new: Floats, old: Floats, units: Floats, squares: Floats) -> None:
    """squares ← Σ (unit · (new − old))² over the components and nodes of each row."""
    row = new.shape[2] // LANES
    for cell in range(len(new)):
        sums = splat(0.0)
        for k in range(len(units)):
            for i in range(k * row, (k + 1) * row):
                change = units[k] * (rows(new[cell])[i] - rows(old[cell])[i])
                sums += change * change
        squares[cell] = total(sums)
