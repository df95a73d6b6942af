"""Snapshots wait on disk until the result is written, so that memory does not grow with them."""

import math
import os
import tempfile
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.base.storage import storage_error
from ipm_cli.config.problem.quantities import Quantity
from ipm_cli.results.file_format import add_field
from ipm_cli.results.space import space_of

TIMELESS = 2**62  # in place of a snapshot, for a measure; it follows them all


class _Piece(NamedTuple):
    snapshot: int
    quantity: Quantity
    name: str
    rows: slice
    offset: int
    shape: tuple[int, ...]

    @property
    def variable(self) -> str:
        return self.quantity.prefix + self.name

    @property
    def when(self) -> tuple[int, ...]:
        return () if self.snapshot == TIMELESS else (self.snapshot,)


class Spool:
    """A nameless scratch file beside the output; the system removes it however the run ends."""

    def __init__(self, output: Path, grid: Any) -> None:
        self._output, self._space = output, space_of(grid)
        self._pieces: list[_Piece] = []

    @cached_property
    def _file(self) -> IO[bytes]:
        # Unbuffered, so that what a full disk refused is not tried again with the next piece.
        return tempfile.TemporaryFile(buffering=0, dir=self._output.resolve().parent)

    def add(
        self, snapshot: int, rows: slice, quantity: Quantity, fields: dict[str, Floats]
    ) -> None:
        """Keep the fields of some cells."""
        try:
            for name, values in fields.items():
                offset = self._file.seek(0, os.SEEK_END)
                self._pieces.append(_Piece(snapshot, quantity, name, rows, offset, values.shape))
                rest = memoryview(np.asarray(values, float).tobytes())
                while rest:  # a disk that fills up takes a part, and then tells why it stops
                    rest = rest[os.write(self._file.fileno(), rest) :]
        except OSError as error:
            raise storage_error(self._output, error) from None

    def add_from(
        self, dataset: Any, snapshot: int, quantity: Quantity, names: Sequence[str]
    ) -> None:
        """Keep some fields of a snapshot of an earlier file."""
        for name in names:
            field = dataset[quantity.prefix + name]
            columns = int(np.prod(field.shape[1 + len(self._space.dimensions) :]))
            for rows in chunks(self._space.grid.cells, columns):
                self.add(
                    snapshot, rows, quantity, {name: self._space.read(field, (snapshot,), rows)}
                )

    def read(self, snapshot: int, quantity: Quantity, name: str) -> Iterator[Floats]:
        """One field, a piece at a time."""
        return (self._load(p) for p in self._pieces if p[:3] == (snapshot, quantity, name))

    def _load(self, piece: _Piece) -> Floats:
        self._file.seek(piece.offset)
        return np.fromfile(self._file, count=math.prod(piece.shape)).reshape(piece.shape)

    def drop_from(self, snapshot: int) -> None:
        """Forget this snapshot and all later ones."""
        if dropped := [piece for piece in self._pieces if piece.snapshot >= snapshot]:
            self._file.truncate(dropped[0].offset)
            del self._pieces[-len(dropped) :]

    def copy_to(self, dataset: Any) -> None:
        """Write every snapshot into a result file."""
        # All are defined first, since netCDF goes over every variable when it turns to writing.
        for piece in self._pieces:
            if piece.variable not in dataset.variables:
                over, fill = ("time",) * len(piece.when) + self._space.dimensions, self._space.fill
                self._space.locate(
                    add_field(dataset, piece.quantity, piece.name, over, piece.shape[1:], fill)
                )
        for piece in self._pieces:
            self._space.write(dataset[piece.variable], piece.when, piece.rows, self._load(piece))

    def close(self) -> None:
        """Remove the scratch file."""
        if "_file" in vars(self):
            self._file.close()
