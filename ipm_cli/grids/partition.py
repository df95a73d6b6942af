"""Compact tiles of cells by coordinate bisection, and each rank's share of them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.grids.plane import SIDES, Plane

_TILE = 256  # cells at most, so that the work on one stays in the cache
_FEWEST_TILES = 16


def _bisected(centres: Floats, cells: Ints, count: int) -> list[Ints]:
    """`count` tiles of equal size, from cuts across the longer direction."""
    if count == 1:
        return [np.sort(cells)]
    places = centres[:, cells]
    order = cells[places[np.ptp(places, axis=1).argmax()].argsort(kind="stable")]
    first, cut = count // 2, len(cells) * (count // 2) // count
    return _bisected(centres, order[:cut], first) + _bisected(centres, order[cut:], count - first)


@dataclass(frozen=True, eq=False)
class Share:
    """The rows of one rank: its own cells tile by tile, then its halo rank by rank."""

    cells: Ints  # of each row
    tiles: Ints  # the first row of each, and last the number of own cells
    halos: Ints  # likewise, for the rows that each rank owns

    @property
    def own(self) -> int:
        """The number of own cells."""
        return int(self.tiles[-1])


@lru_cache(maxsize=1)  # a run and its check have the same
def share_of(plane: Plane, rank: int, ranks: int) -> Share:
    """With a halo of two rings, which slopes need. There must be a cell for each rank."""
    count = min(plane.cells, max(-(-plane.cells // _TILE), _FEWEST_TILES, ranks))
    centres = np.ascontiguousarray((plane.centres / plane.spacing).T)
    tiles = _bisected(centres, np.arange(plane.cells), count)
    owners = np.empty(plane.cells, dtype=np.int64)
    for number, tile in enumerate(tiles):
        owners[tile] = number * ranks // count
    own = [tile for tile in tiles if owners[tile[0]] == rank]
    near = owners == rank
    for _ in range(2 * (ranks > 1)):
        met = plane.across[near]
        near[met[met >= 0] // SIDES] = True
    halo = np.flatnonzero(near & (owners != rank))
    halo, starts = halo[owners[halo].argsort(kind="stable")], np.cumsum([0, *map(len, own)])
    halos = starts[-1] + np.searchsorted(owners[halo], np.arange(ranks + 1))
    return Share(np.concatenate([*own, halo]), starts, halos)
