"""The tiles that water has reached. A stage skips the others, which it would leave as they are.

A tile wakes once a cell in it or beside it is wet, a source pours water on it, or a boundary of it
is open. It never sleeps again. No result depends on which dry tiles are awake, so no checkpoint
lists them.
"""

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import kernel
from ipm_cli.base.compiled.lanes import LANES, bits, rows
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.grids.partition import rows_of
from ipm_cli.grids.plane import SIDES
from ipm_cli.solver.subdomain import PlanePart


@kernel
def _mark(values: Floats, watched: Ints, tiles: Ints, is_awake: np.ndarray) -> bool:
    """Wake the tile of each watched row that is not all 0. Returns whether any has woken."""
    vectors, has_woken = values.shape[1] * values.shape[2] // LANES, False
    for n in range(len(watched)):
        for i in range(0 if is_awake[tiles[n]] else vectors):
            if bits(~(rows(values)[watched[n] * vectors + i] == 0.0)):
                is_awake[tiles[n]] = has_woken = True
    return has_woken


class WetTiles:
    """Of one rank: the `tiles` that are awake, and their `rows`. Both are replaced as they grow."""

    def __init__(self, problem: SystemProblem, part: PlanePart) -> None:
        self._plane, self._part, sizes = problem.model.grid, part, np.diff(part.share.tiles)
        self.tiles, self.rows = np.arange(len(sizes)), np.arange(part.count)
        self._is_awake = np.full(len(sizes), not problem.skips_dry_ground)
        self._wetted: Ints | None = None
        if not problem.skips_dry_ground:
            return
        self._tile_of = self.tiles.repeat(sizes)  # of each own row
        self._row_of = np.full(self._plane.cells, -1, dtype=np.int32)
        self._row_of[part.places] = np.arange(len(part.places))
        for number, boundary in enumerate(problem.model.boundaries):
            beside = self._row_of[self._plane.sides_of(number) // SIDES]
            if boundary.kind != "wall":
                self._is_awake[self._tile_of[beside[(beside >= 0) & (beside < part.count)]]] = True
        # Pairs of a row that may become wet, and a sleeping tile beside it
        self._watched = np.zeros((2, 0), dtype=np.int64)
        self._halo_count = 0  # of the `changing_halo`: the rows that are among those

    def _beside(self, rows: Ints) -> Ints:
        near = self._row_of[self._plane.neighbours(self._part.places[rows])]
        which, side = np.nonzero((near >= 0) & (near < self._part.count))
        return np.array([rows[which], self._tile_of[near[which, side]]])

    def load_kernels(self) -> None:
        """Compile or load the one that `wake` calls."""
        if not self._is_awake.all():
            _mark(np.zeros((0, 1, LANES)), self.rows[:0], self.rows[:0], self._is_awake)

    def wake(self, state: Floats, wetted: Ints) -> None:
        """Before a stage, with the own rows on which its sources may pour water."""
        if len(self.tiles) == len(self._is_awake) and self._is_awake.all():
            return
        is_first = has_woken = self._wetted is None
        if is_first:
            _mark(state, self.rows, self._tile_of, self._is_awake)
            halo = self._beside(np.arange(self._part.count, len(state)))
            _mark(state, *halo, self._is_awake)
            self.tiles = self.tiles[:0]
        if wetted is not self._wetted:
            has_woken |= not self._is_awake[self._tile_of[wetted]].all()
            self._is_awake[self._tile_of[wetted]] = True
        self._wetted = wetted
        if has_woken or len(self._part.changing_halo) > self._halo_count:
            self._grow()
        if _mark(state, *self._watched, self._is_awake):
            self._grow()

    def _grow(self) -> None:
        tiles, starts = np.flatnonzero(self._is_awake), self._part.share.tiles
        new = np.setdiff1d(tiles, self.tiles, assume_unique=True)
        halo = self._part.changing_halo
        pairs, self._halo_count = [self._watched, self._beside(halo[self._halo_count :])], len(halo)
        for some in np.array_split(new, len(new) // 256 + 1):
            found = self._beside(rows_of(starts, some))
            pairs.append(found[:, ~self._is_awake[found[1]]])
        watched = np.hstack(pairs)
        self._watched = np.ascontiguousarray(watched[:, ~self._is_awake[watched[1]]])
        if len(new) or not len(tiles):
            self.tiles, self.rows = tiles, rows_of(starts, tiles)
