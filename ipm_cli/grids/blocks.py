"""A rank's pixels as the raster kernel reads them: square tiles of one map of their rows.

A tile and two rings around it make a patch, in which a pixel's position is y · PATCH + x.
"""

from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Ints
from ipm_cli.grids.partition import BLOCK, Share
from ipm_cli.grids.plane import SIDES
from ipm_cli.grids.raster import Pixels

RING = 2
PATCH = BLOCK + 2 * RING
CORNER, HEIGHT, WIDTH, FIRST_RIM, FIRST_ROW = range(5)  # the columns of `Blocks.tiles`
_WAYS = (-1, 0), (0, 1), (1, 0), (0, -1)  # in y and x, through each side


class Blocks(NamedTuple):
    """The map, and where each tile lies in it."""

    rows: Ints  # (y, x), with a margin; −1 − b beyond the boundary b
    tiles: Ints  # a row for each, and one more where the last one's rim ends
    rim: Ints  # the sides on boundaries, up to the inner ring; 4 · position + side as in `Tiles`
    dx: float
    dy: float


def _map_of(plane: Pixels, share: Share) -> Ints:
    """Any row will do for a cell that is beyond the halo, since its values reach no own cell."""
    rows = np.zeros(plane.cells, dtype=np.int32)
    rows[share.cells] = np.arange(len(share.cells))
    found = plane.spread(rows, np.int32(-1 - SIDES))
    for is_periodic, sides in zip(plane.periodic, ((3, 1), (0, 2)), strict=True):
        margin, ends = [(0, 0), (RING, RING + PATCH)], -1 - np.array(sides)
        found = (
            np.pad(found, margin, "wrap")
            if is_periodic
            else np.pad(found, margin, constant_values=ends)
        )
        found = found.T
    return np.ascontiguousarray(found)


def positions_of(plane: Pixels, share: Share, rows: Ints) -> Ints:
    """Of some own rows, each in the patch of its tile."""
    y, x = (
        np.array(np.divmod(plane.pixels[share.cells[rows]], plane.lattice.shape[1])) % share.block
    )
    return (y + RING) * PATCH + x + RING


def blocks_of(plane: Pixels, share: Share) -> Blocks:
    """Those of one rank."""
    rows, (height, width), size = _map_of(plane, share), plane.lattice.shape, share.block
    y, x = np.array(np.divmod(plane.pixels[share.cells[share.tiles[:-1]]], width)) // size * size
    heights, widths = np.minimum(height - y, size), np.minimum(width - x, size)
    is_rim = np.stack(
        [(rows >= 0) & (np.roll(rows, np.negative(way), (0, 1)) < 0) for way in _WAYS], 2
    )
    windows = np.lib.stride_tricks.sliding_window_view(is_rim, (size + 2, size + 2, SIDES))
    tile, j, i, side = np.nonzero(windows[y + 1, x + 1, 0])
    is_near = (j < heights[tile] + 2) & (i < widths[tile] + 2)
    tile, j, i, side = tile[is_near], j[is_near] + 1, i[is_near] + 1, side[is_near]
    pixels = (y[tile] + j - RING) % height * width + (x[tile] + i - RING) % width
    sides = SIDES * np.searchsorted(plane.pixels, pixels) + side
    tiles = np.pad(np.c_[y * rows.shape[1] + x, heights, widths], [(0, 1), (0, 2)])
    tiles[:, FIRST_RIM] = np.searchsorted(tile, np.arange(len(tiles)))
    tiles[:, FIRST_ROW] = share.tiles
    rim = np.c_[SIDES * (j * PATCH + i) + side, *plane.on_boundaries(sides)]
    return Blocks(rows, tiles, np.ascontiguousarray(rim), *plane.spacing)
