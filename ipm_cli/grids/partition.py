"""Compact tiles of cells by coordinate bisection, and each rank's share of them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.grids.plane import SIDES, Plane
from ipm_cli.grids.raster import Pixels

BLOCK = 16  # pixels along a tile, so that the work on one stays in the cache
_TILE = BLOCK**2  # cells of a mesh, at most
_MOST_PARTS, _PART = 32, 8  # for one rank; and the tiles in each, at least
_FEWEST_TILES, _FEWEST_BLOCKS = 16, 4  # for threads to share


def _bisected(centres: Floats, cells: Ints, count: int) -> list[Ints]:
    """`count` tiles of equal size, from cuts across the longer direction."""
    if count == 1:
        return [cells[centres[0, cells].argsort(kind="stable")]]  # Gauss–Seidel sweeps follow this
    places = centres[:, cells]
    order = cells[places[np.ptp(places, axis=1).argmax()].argsort(kind="stable")]
    first, cut = count // 2, len(cells) * (count // 2) // count
    return _bisected(centres, order[:cut], first) + _bisected(centres, order[cut:], count - first)


def _squares(plane: Pixels, fewest: int) -> tuple[list[Ints], int]:
    """Tiles that line up with the lattice, in the order of a bisection; and their width."""
    size, (y, x) = 2 * BLOCK, np.divmod(plane.pixels, plane.lattice.x.cells)
    counts = used = np.zeros(0, dtype=int)
    while len(used) < fewest and size > 1:
        size //= 2
        across = -(-plane.lattice.x.cells // size)
        used = np.flatnonzero(counts := np.bincount(blocks := y // size * across + x // size))
    tiles = np.split(blocks.argsort(kind="stable"), counts[used].cumsum()[:-1])
    order = _bisected(np.array(np.divmod(used, across)), np.arange(len(used)), len(used))
    return [tiles[number] for (number,) in order], size


@dataclass(frozen=True, eq=False)
class Share:
    """The rows of one rank: its own cells tile by tile, then its halo rank by rank."""

    cells: Ints  # of each row
    tiles: Ints  # the first row of each, and last the number of own cells
    halos: Ints  # likewise, for the rows that each rank owns
    block: int  # the width of a tile, if the cells are pixels

    @property
    def own(self) -> int:
        """The number of own cells."""
        return int(self.tiles[-1])


@lru_cache(maxsize=1)  # a run and its check have the same
def share_of(plane: Plane, rank: int, ranks: int, is_uneven: bool) -> Share:
    """With a halo of two rings, which slopes need. There must be a cell for each rank.

    If the work `is_uneven`, each rank gets several parts from all over the domain.
    """
    if isinstance(plane, Pixels):
        tiles, block = _squares(plane, max(_FEWEST_BLOCKS, ranks))
    else:
        count = min(plane.cells, max(-(-plane.cells // _TILE), _FEWEST_TILES, ranks))
        tiles, block = (
            _bisected(np.ascontiguousarray(plane.centres.T), np.arange(plane.cells), count),
            0,
        )
    owners = np.empty(plane.cells, dtype=np.int64)
    each = min(max(len(tiles) // (_PART * ranks), 1), _MOST_PARTS) if is_uneven else 1
    parts = ranks * 2 ** (each.bit_length() - 1)
    for number, tile in enumerate(tiles):
        group, turn = divmod(number * parts // len(tiles), ranks)
        owners[tile] = (turn + group.bit_count()) % ranks  # so that they form no stripes
    own = [tile for tile in tiles if owners[tile[0]] == rank]
    near = owners == rank
    for _ in range(2 * (ranks > 1)):
        met = plane.across[near]
        near[met[met >= 0] // SIDES] = True
    halo = np.flatnonzero(near & (owners != rank))
    halo, starts = halo[owners[halo].argsort(kind="stable")], np.cumsum([0, *map(len, own)])
    halos = starts[-1] + np.searchsorted(owners[halo], np.arange(ranks + 1))
    return Share(np.concatenate([*own, halo]), starts, halos, block)


def rows_of(starts: Ints, tiles: Ints) -> Ints:
    """Those of some tiles, given the first row of each."""
    sizes = starts[tiles + 1] - starts[tiles]
    return np.arange(sizes.sum()) + (starts[tiles] - sizes.cumsum() + sizes).repeat(sizes)
