"""The flux through one face in the plane: the line's, in a frame that is turned to its normal."""

from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import LANES, Lanes, Rows, fma, local_rows, maximum, rows, splat
from ipm_cli.closure.ansatz import components
from ipm_cli.physics import system
from ipm_cli.physics.system import Face


class Boundaries(NamedTuple):
    """The rules of all boundaries, and their values over one step."""

    rules: Ints  # of each: rule, first entry, entries per side (0 if shared), samples, first side
    table: Floats  # (entries, values and weight, nodes)
    nearest: Ints  # the table's node for each of the scheme's; empty if they are the same
    flows: Floats  # takes the first component's flux outward: (sides, nodes)


@inlined
def turn(physics: Any, values: Rows, last: int, nx: float, ny: float) -> None:
    """Turn the vector at the places 1 and `last`, so that the normal becomes the x axis."""
    if components(physics) > 1:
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
    count, index = components(physics), boundaries.rules[rim[1]]
    first, row = index[1] + index[2] * rim[2], boundaries.table.shape[2] // LANES
    given, outer, flux = local_rows(), local_rows(), local_rows()
    entering = leaving = splat(0.0)
    for k in range(count):
        out[k] = splat(0.0)
    for entry in range(first, first + index[3]):
        for k in range(system.given_count(physics) + 1):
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
        system.outer_state(physics, index[0], 1.0, given, inner, outer, 1, column)
        speeds = system.flux_across(physics, inner, outer, face, flux, column)
        system.impose_flux(physics, index[0], 1.0, outer, flux, 1, column)
        entering, leaving = maximum(speeds[0], entering), maximum(speeds[1], leaving)
        for k in range(count):
            out[k] += given[system.given_count(physics)] * flux[k]
    rows(boundaries.flows[index[4] + rim[2]])[column] = out[0]
    return entering, leaving
