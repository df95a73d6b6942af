"""A probe of cells that each have a rule of their own. It gives values on the finest."""

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, chunks
from ipm_cli.base.compiled.lanes import LANES
from ipm_cli.solver.adaptive.cells import AdaptiveCells
from ipm_cli.solver.probes import Measured, Probe, Rows


class AdaptiveProbe(Probe):
    """It keeps the rows as they lie in their pool, with their levels."""

    def __init__(self, cells: AdaptiveCells, rows: Rows, measured: Measured) -> None:
        self._cells, self._rows, self._measured = cells, np.r_[rows], measured
        self._layout = -1
        self._kept: list[Floats] = []
        self._their_levels: list[Ints] = []

    def vectors(self) -> Ints:
        """Those of the rows in a pool."""
        cells = self._cells
        if self._layout != cells.layouts:
            self._layout, self._levels = cells.layouts, cells.pools.levels[self._rows]
            self._vectors = cells.vectors_of(self._rows, cells.components)
        return self._vectors

    def keep(self) -> None:
        pool = self._cells.pools.states[self._cells.pool()]
        self.add(pool.reshape(-1, LANES).take(self.vectors(), 0), 1)

    def add(self, vectors: Floats, steps: int) -> None:
        """Note the `vectors` after each of some steps."""
        self._kept.append(vectors)
        self._their_levels += [self._levels] * steps

    def drained(self) -> Floats:
        cells, rows = self._cells, np.tile(self._rows, len(self._their_levels))
        states, levels = np.concatenate(self._kept), np.concatenate(self._their_levels)
        self._kept, self._their_levels = [], []
        starts = cells.starts_of(levels) * cells.components
        pieces = [
            self._measured(
                *cells.raised(
                    rows[part], levels[part], states[starts[part.start] : starts[part.stop]]
                )
            )
            for part in [*chunks(len(rows), cells.widths[-1] * LANES * 4)] or [slice(0, 0)]
        ]
        return np.concatenate(pieces)
