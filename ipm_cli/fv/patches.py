"""How the raster kernel reads and writes one tile with its rings.

Each quantity has a plane of its own. The lanes of a vector are the nodes of one pixel; or, if a
run has a single node, eight pixels along x. A neighbour is then one number away, not one vector.
"""

from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import (
    LANES,
    Lanes,
    Rows,
    aligned_zeros,
    gather,
    item,
    rows,
    shifted,
    splat,
)
from ipm_cli.closure.ansatz import components
from ipm_cli.fv.stage import read_data, read_state
from ipm_cli.grids.blocks import PATCH
from ipm_cli.physics import system

PLANE = PATCH * PATCH + 9  # vectors; the odd number spreads the planes over the cache's sets
SLOT = 11  # vectors, for the components, a rate, and what each source term adds


class Patch(NamedTuple):
    """The planes of each kind follow each other. A face has the position of the pixel before it."""

    middles: Rows  # the basic quantities
    edges: Rows  # along one axis: those before the middles, then those after
    shocks: Rows  # at the faces along x, then along y
    fluxes: Rows  # along x, then y: the components, the later pixel's normal one, and the speed
    line: Rows  # a `SLOT` for each vector of one row, from one loop of the update to the next
    rows: Ints  # the map
    corner: int  # of the patch in that
    next_corner: int  # of the one that is likely to follow
    height: int  # of the tile
    width: int
    column: int
    step: int  # the pixels in a vector
    unit: int  # the numbers of a pixel


def allocate_planes(reconstructed: int, components: int) -> Floats:
    """One thread's room for them."""
    return aligned_zeros((3 * reconstructed + 3 * components + 5) * PLANE + PATCH * SLOT, LANES)


@inlined
def split_planes(physics: Any, room: Floats) -> tuple[Rows, Rows, Rows, Rows, Rows]:
    """The first of each kind, and the line."""
    edges = rows(room) + system.basic(physics) * PLANE
    shocks = edges + 2 * system.reconstructed(physics) * PLANE
    fluxes = shocks + 2 * PLANE
    return rows(room), edges, shocks, fluxes, fluxes + 2 * (components(physics) + 2) * PLANE


@inlined
def at(patch: Patch, planes: Rows, position: int) -> Rows:
    """The vector of the first plane."""
    return shifted(planes, position * patch.unit)


@inlined
def on_the_map(patch: Patch, y: int, x: int) -> int:
    """The place of a position."""
    return patch.corner + y * patch.rows.shape[1] + x


@inlined
def take(physics: Any, source: Rows, out: Rows) -> None:
    """out ← the reconstructed quantities."""
    for k in range(system.reconstructed(physics)):
        out[k] = source[k * PLANE]


@inlined
def take_turned(physics: Any, source: Rows, axis: int, out: Rows) -> None:
    """The same with the velocity along the axis first. The other's sign changes no flux."""
    last = system.reconstructed(physics) - 1
    take(physics, source, out)
    out[1], out[last] = source[(last if axis else 1) * PLANE], source[(1 if axis else last) * PLANE]


@inlined
def put(physics: Any, values: Rows, target: Rows) -> None:
    """The inverse of `take`."""
    for k in range(system.reconstructed(physics)):
        target[k * PLANE] = values[k]


@inlined
def one(patch: Patch, source: Rows) -> Lanes:
    """A single pixel's nodes. If it has just one, that fills the vector."""
    return source[0] if patch.step == 1 else splat(source[0, 0])


@inlined
def take_one(physics: Any, patch: Patch, source: Rows, out: Rows) -> None:
    """`take` for a single pixel."""
    for k in range(system.reconstructed(physics)):
        out[k] = one(patch, source + k * PLANE)


@inlined
def put_one(patch: Patch, values: Rows, count: int, target: Rows) -> None:
    """Its inverse, for so many planes."""
    for k in range(count):
        if patch.step == 1:
            target[k * PLANE] = values[k]
        else:
            target[k * PLANE, 0] = values[k, 0]


@inlined
def fetch_state(physics: Any, patch: Patch, states: Floats, place: int, out: Rows) -> None:
    """`read_state` at a place on the map. Beyond a boundary it gives that of any cell."""
    if patch.step == 1:
        row = max(item(patch.rows, place), 0) * (states.shape[2] // LANES)
        read_state(physics, states, row, patch.column, out)
    else:
        for k in range(components(physics)):
            out[k] = gather(rows(states) + k, components(physics), patch.rows, place)


@inlined
def fetch_data(physics: Any, patch: Patch, data: Floats, place: int, out: Rows) -> None:
    """The same for the equation's data."""
    count = system.kinds(physics, data.shape[1])
    if patch.step == 1:
        row = max(item(patch.rows, place), 0) * (data.shape[2] // LANES)
        read_data(physics, data, row, patch.column, out)
    else:
        for k in range(count):
            out[k] = gather(rows(data) + k, count, patch.rows, place)
