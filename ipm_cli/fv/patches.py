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

    middles: Rows  # the basic quantities, then the equation's data
    edges: Rows  # along one axis: those before the middles, then those after
    shocks: Rows  # at the faces along x, then along y
    fluxes: Rows  # along x, then y: the components, the later pixel's normal one, and the speed
    line: Rows  # a `SLOT` for each vector of one row, from one loop of the update to the next
    rows: Ints  # the map
    corner: int  # of the patch in that
    first_rows: tuple[int, int]  # of the tile, and of the one that is likely to follow
    height: int  # of the tile
    width: int
    column: int
    pixels: tuple[int, ...]  # those in a vector, as a tuple, whose length is a constant


def allocate_planes(reconstructed: int, components: int, kinds: int) -> Floats:
    """One thread's room for them."""
    planes = 3 * reconstructed + 3 * components + kinds + 5
    return aligned_zeros(planes * PLANE + PATCH * SLOT, LANES)


@inlined
def split_planes(physics: Any, room: Floats) -> tuple[Rows, Rows, Rows, Rows, Rows]:
    """The first of each kind, and the line."""
    edges = rows(room) + (system.basic(physics) + system.kinds(physics, 0)) * PLANE
    shocks = edges + 2 * system.reconstructed(physics) * PLANE
    fluxes = shocks + 2 * PLANE
    return rows(room), edges, shocks, fluxes, fluxes + 2 * (components(physics) + 2) * PLANE


@inlined
def at(patch: Patch, planes: Rows, position: int) -> Rows:
    """The vector of the first plane."""
    return shifted(planes, position * (LANES // len(patch.pixels)))


@inlined
def fluxes_at(physics: Any, patch: Patch, position: int, axis: int) -> Rows:
    """Those of the face after a pixel."""
    return at(patch, patch.fluxes + axis * (components(physics) + 2) * PLANE, position)


@inlined
def vectors_for(patch: Patch, count: int) -> int:
    """Those that hold so many pixels of a row."""
    return (count + len(patch.pixels) - 1) // len(patch.pixels)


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
def take_turned(physics: Any, source: Rows, turn: int, out: Rows) -> None:
    """The same with the velocity along an axis first. The other's sign changes no flux."""
    last = system.reconstructed(physics) - 1
    take(physics, source, out)
    out[1], out[last] = source[PLANE + turn], source[last * PLANE - turn]


@inlined
def take_state(physics: Any, middle: Rows, out: Rows) -> None:
    """out ← the conserved components, which are among the basic quantities."""
    out[0] = middle[0]
    for k in range(1, components(physics)):
        out[k] = middle[(system.reconstructed(physics) + k - 1) * PLANE]


@inlined
def take_data(physics: Any, middle: Rows, out: Rows) -> None:
    """out ← the equation's data."""
    for k in range(system.kinds(physics, 0)):
        out[k] = middle[(system.basic(physics) + k) * PLANE]


@inlined
def put(physics: Any, values: Rows, target: Rows) -> None:
    """The inverse of `take`."""
    for k in range(system.reconstructed(physics)):
        target[k * PLANE] = values[k]


@inlined
def one(patch: Patch, source: Rows) -> Lanes:
    """A single pixel's nodes. If it has just one, that fills the vector."""
    return source[0] if len(patch.pixels) == 1 else splat(source[0, 0])


@inlined
def take_one(physics: Any, patch: Patch, source: Rows, out: Rows) -> None:
    """`take` for a single pixel."""
    for k in range(system.reconstructed(physics)):
        out[k] = one(patch, source + k * PLANE)


@inlined
def put_one(patch: Patch, values: Rows, count: int, target: Rows) -> None:
    """Its inverse, for so many planes."""
    for k in range(count):
        if len(patch.pixels) == 1:
            target[k * PLANE] = values[k]
        else:
            target[k * PLANE, 0] = values[k, 0]


@inlined
def fetch_state(physics: Any, patch: Patch, states: Floats, place: int, out: Rows) -> None:
    """`read_state` at a place on the map. Beyond a boundary it gives that of any cell."""
    if len(patch.pixels) == 1:
        row = max(item(patch.rows, place), 0) * (states.shape[2] // LANES)
        read_state(physics, states, row, patch.column, out)
    else:
        for k in range(components(physics)):
            out[k] = gather(rows(states) + k, components(physics), patch.rows, place)


@inlined
def fetch_data(physics: Any, patch: Patch, data: Floats, place: int, out: Rows) -> None:
    """The same for the equation's data."""
    count = system.kinds(physics, data.shape[1])
    if len(patch.pixels) == 1:
        row = max(item(patch.rows, place), 0) * (data.shape[2] // LANES)
        read_data(physics, data, row, patch.column, out)
    else:
        for k in range(count):
            out[k] = gather(rows(data) + k, count, patch.rows, place)
