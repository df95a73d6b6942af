"""The flux through one face in the plane: the line's, in a frame that is turned to its normal."""

from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import LANES, Lanes, Rows, fma, local_rows, maximum, rows, splat
from ipm_cli.closure.ansatz import components
from ipm_cli.grids.tiles import ALONG, BOUNDARY
from ipm_cli.physics import system
from ipm_cli.physics.boundaries import Side, impose_flux, outer_state, slot_count
from ipm_cli.physics.system import Face

# The columns of `Boundaries.rules`. `PER_SIDE` is 0 if all sides share their entries.
RULE, FIRST_ENTRY, PER_SIDE, SAMPLES, FIRST_SIDE = range(5)


class Boundaries(NamedTuple):
    """The rules of all boundaries, and their values over one step."""

    rules: Ints  # a row for each
    table: Floats  # (entries, values and weight, nodes)
    nearest: Ints  # the table's node for each of the scheme's; empty if they are the same
    flows: Floats  # takes the first component's flux outward: (sides, nodes)


@inlined
def turn(physics: Any, values: Rows, last: int, nx: float, ny: float) -> None:
    """Turn the vector at the places 1 and `last`, so that the normal becomes the x axis."""
    if system.has_momentum(physics):
        x, y = values[1], values[last]
        values[1], values[last] = fma(x, nx, y * ny), fma(y, nx, -x * ny)


@inlined
def facing(physics: Any, quantities: Rows, face: Face, out: Rows) -> None:
    """out ← the reconstructed quantities in the frame of a face."""
    for k in range(system.reconstructed(physics)):
        out[k] = quantities[k]
    turn(physics, out, system.reconstructed(physics) - 1, face.nx, face.ny)


@inlined
def store_flux(
    physics: Any, flux: Rows, speeds: tuple[Lanes, Lanes], face: Face, length: float, side: Rows
) -> None:
    """side ← what leaves through it per time, then its two speeds; all times its length.

    A negative length stands for the cell into which the normal points.
    """
    count = components(physics)
    turn(physics, flux, count - 1, face.nx, -face.ny)
    for k in range(count):
        side[k] = length * flux[k]
    side[count], side[count + 1] = abs(length) * speeds[0], abs(length) * speeds[1]


@inlined
def boundary_flux(
    physics: Any,
    boundaries: Boundaries,
    rim: Ints,
    face: Face,
    inner: Rows,
    ghost: Rows,
    out: Rows,
    column: int,
) -> tuple[Lanes, Lanes]:
    """out ← the flux through a side on a boundary, averaged over the step. All are turned."""
    count, index, along = components(physics), boundaries.rules[rim[BOUNDARY]], rim[ALONG]
    rule, first = index[RULE], index[FIRST_ENTRY] + index[PER_SIDE] * along
    row = boundaries.table.shape[2] // LANES
    given, outer, flux = local_rows(), local_rows(), local_rows()
    entering = leaving = splat(0.0)
    for k in range(count):
        out[k] = splat(0.0)
    for entry in range(first, first + index[SAMPLES]):
        for k in range(slot_count(physics) + 1):
            if len(boundaries.nearest):
                for lane in range(LANES):
                    given[k, lane] = boundaries.table[
                        entry, k, boundaries.nearest[column * LANES + lane]
                    ]
            else:
                given[k] = rows(boundaries.table[entry])[k * row + column]
        turn(physics, given, count - 1, face.nx, face.ny)
        for k in range(system.reconstructed(physics)):
            outer[k] = ghost[k]
        side = Side(1.0, given, inner, outer, flux, column, face.nx, face.ny)
        outer_state(physics, rule, side)
        speeds = system.flux_across(physics, inner, outer, face, flux, column)
        impose_flux(physics, rule, side)
        entering, leaving = maximum(speeds[0], entering), maximum(speeds[1], leaving)
        for k in range(count):
            out[k] += given[slot_count(physics)] * flux[k]
    rows(boundaries.flows[index[FIRST_SIDE] + along])[column] = out[0]
    return entering, leaving
