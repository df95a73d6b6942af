"""The flux through one face in the plane: the line's, in a frame that is turned to its normal."""

from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, shared
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Rows,
    bits,
    fma,
    local_rows,
    maximum,
    rows,
    splat,
)
from ipm_cli.closure.ansatz import components
from ipm_cli.grids.tiles import ALONG, BOUNDARY
from ipm_cli.physics import system
from ipm_cli.physics.boundaries import WALL, Side, impose_flux, outer_state, slot_count
from ipm_cli.physics.system import Face

# The columns of `Boundaries.rules`. `PER_SIDE` is 0 if all sides share their entries.
RULE, FIRST_ENTRY, PER_SIDE, SAMPLES, FIRST_SIDE = range(5)


class Boundaries(NamedTuple):
    """The rules of all boundaries, and their values over one step."""

    rules: Ints  # a row for each
    table: Floats  # (entries, values and weight, nodes)
    nearest: Ints  # the table's node for each of the scheme's; empty if they are the same
    flows: Floats  # takes the first component's flux outward: (sides, nodes)
    # The cells on sections, tile by tile: the place in the tile, and the first of its four `flows`
    on_sections: Ints
    first_on_sections: Ints  # of each tile; empty if there are none


@inlined
def sections_in(boundaries: Boundaries, tile: int) -> tuple[int, int]:
    """The range of a tile's entries in `on_sections`."""
    starts = boundaries.first_on_sections
    return (starts[tile], starts[tile + 1]) if len(starts) else (0, 0)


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
def are_dry(physics: Any, a: Lanes, b: Lanes) -> bool:
    """Whether two first quantities are depths of 0 at all nodes, so that nothing flows."""
    return system.has_bed(physics) and not bits(~((a == 0.0) & (b == 0.0)))


@inlined
def inner_flux(
    physics: Any, reconstructed: int, cells: Any, face: Face, flux: Rows, column: int
) -> tuple[Lanes, Lanes]:
    """`flux_across` with the bed's part. `cells` has the two turned edges, then the two middles."""
    left, right, own_left, own_right = cells
    if reconstructed:
        system.meet(physics, left, right, own_left, own_right)
    speeds = system.flux_across(physics, left, right, face, flux, column)
    if reconstructed and system.has_bed(physics):
        theirs = flux + components(physics)
        flux[system.NORMAL] += system.bed_source(physics, left, own_left, column)
        theirs[system.NORMAL] += system.bed_source(physics, right, own_right, column)
    return speeds


@shared
def beyond(physics: Any, rule: int, face: Face, last: Rows, before: Rows, ghost: Rows) -> None:
    """ghost ← a mirror image at a wall, and elsewhere the flow as it would go on."""
    size, inner = system.reconstructed(physics), local_rows()
    facing(physics, last, face, inner)
    for k in range(size):
        ghost[k] = inner[k] if rule == WALL else last[k]
    if rule == WALL:
        system.reflect(physics, inner, ghost, face.nx, face.ny)
        turn(physics, ghost, size - 1, face.nx, -face.ny)
    else:
        system.extrapolate(physics, ghost, last, before)


@inlined
def outer_flux(
    physics: Any, boundaries: Boundaries, rim: Ints, face: Face, cell: Any, flux: Rows, column: int
) -> tuple[Lanes, Lanes]:
    """flux ← what leaves through a side on a boundary, turned to it. Returns the two speeds.

    `cell` has the quantities at the side, in the middle, and one step inward. The first begins
    with the reconstructed ones, and goes on with the middle's others.
    """
    edge, own, behind = cell
    before, outside, inner, ghost = local_rows(), local_rows(), local_rows(), local_rows()
    for k in range(system.reconstructed(physics)):  # the step that the slope has not yet taken
        before[k] = behind[k] + 3.0 * (edge[k] - own[k])
    beyond(physics, boundaries.rules[rim[BOUNDARY], RULE], face, edge, before, outside)
    facing(physics, edge, face, inner)
    facing(physics, outside, face, ghost)
    speeds = _by_its_rule(physics, boundaries, rim, face, inner, ghost, flux, column)
    if system.has_bed(physics):
        flux[system.NORMAL] += system.bed_source(physics, inner, own, column)
    return speeds


@inlined
def _by_its_rule(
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
