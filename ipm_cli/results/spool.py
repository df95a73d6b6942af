"""The fields over all cells, which wait on disk until the result is written."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.config.problem.quantities import Quantity
from ipm_cli.results.file_format import add_field, is_worth_compressing
from ipm_cli.results.scratch import ALL, Block, Scratch
from ipm_cli.results.space import space_of

TIMELESS = 2**62  # in place of a snapshot, for a measure; it follows them all


class Spool:
    """Each field is known by its snapshot and the name of its variable."""

    def __init__(self, output: Path, grid: Any, crs: str) -> None:
        self._scratch, self._space, self._cells = Scratch(output), space_of(grid, crs), grid.cells
        self._fields: dict[tuple[int, str], tuple[Quantity, str, Block]] = {}

    def add(
        self, snapshot: int, rows: slice, quantity: Quantity, fields: dict[str, Floats]
    ) -> None:
        """Keep the fields of some cells."""
        for name, values in fields.items():
            if (key := (snapshot, quantity.prefix + name)) not in self._fields:
                block = self._scratch.reserve(self._cells, *values.shape[1:])
                self._fields[key] = quantity, name, block
            self._scratch.write(self._fields[key][2], rows.start or 0, values)

    def add_from(
        self, dataset: Any, snapshot: int, quantity: Quantity, names: Sequence[str]
    ) -> None:
        """Keep some fields of a snapshot of an earlier file."""
        for name in names:
            field = dataset[quantity.prefix + name]
            for rows in chunks(
                self._cells, math.prod(field.shape[1 + len(self._space.dimensions) :])
            ):
                self.add(
                    snapshot, rows, quantity, {name: self._space.read(field, (snapshot,), rows)}
                )

    def read(self, snapshot: int, quantity: Quantity, name: str, rows: slice = ALL) -> Floats:
        """One field in some cells."""
        return self._scratch.read(self._fields[snapshot, quantity.prefix + name][2], rows)

    def drop_from(self, snapshot: int) -> None:
        """Forget this snapshot and all later ones."""
        if dropped := [self._fields.pop(key) for key in list(self._fields) if key[0] >= snapshot]:
            self._scratch.drop_from(dropped[0][2])

    def copy_to(self, dataset: Any) -> None:
        """Write every snapshot into a result file."""
        # All are defined first, since netCDF goes over every variable when it turns to writing.
        last = {variable: block for (_, variable), (_, _, block) in self._fields.items()}
        for (snapshot, variable), (quantity, name, block) in self._fields.items():
            if variable not in dataset.variables:
                when, sizes = ("time",) * (snapshot != TIMELESS), block.shape[1:]
                sample = partial(self._sample, last[variable])
                storage = self._space.storage(
                    len(when), sizes, is_worth_compressing(math.prod(block.shape), sample)
                )
                over = when + self._space.dimensions
                self._space.locate(add_field(dataset, quantity, name, over, sizes, **storage))
        for (snapshot, variable), (_, _, block) in self._fields.items():
            at = (snapshot,) * (snapshot != TIMELESS)
            self._space.write(dataset[variable], at, partial(self._scratch.read, block))

    def _sample(self, block: Block) -> Floats:
        count = 1 + 1024 // math.prod(block.shape[1:])
        starts = range(0, max(self._cells - count, 1), self._cells // 16 + 1)
        rows = (slice(start, min(start + count, self._cells)) for start in starts)
        return np.concatenate([self._scratch.read(block, part) for part in rows])

    def close(self) -> None:
        """Remove the scratch file."""
        self._scratch.close()
