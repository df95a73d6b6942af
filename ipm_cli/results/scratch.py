"""Arrays that wait on disk, so that memory does not grow with snapshots or samples."""

import math
import os
import tempfile
from functools import cached_property
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.storage import storage_error

ALL = slice(None)


class Block(NamedTuple):
    """The place of one array, which is written and read by consecutive rows."""

    offset: int
    shape: tuple[int, ...]

    def offset_of(self, row: int) -> int:
        """In bytes."""
        return self.offset + 8 * row * math.prod(self.shape[1:])


class Scratch:
    """A nameless file beside the output; the system removes it however the run ends."""

    def __init__(self, output: Path) -> None:
        self._output, self._size = output, 0

    @cached_property
    def _file(self) -> IO[bytes]:
        # Unbuffered, so that what a full disk refused is not tried again with the next piece.
        return tempfile.TemporaryFile(buffering=0, dir=self._output.resolve().parent)

    def reserve(self, *shape: int) -> Block:
        """Room for a new array."""
        block = Block(self._size, shape)
        self._size = block.offset_of(shape[0])
        return block

    def write(self, block: Block, first: int, values: Floats) -> None:
        """Some rows, from the `first` on."""
        try:
            self._file.seek(block.offset_of(first))
            rest = np.ascontiguousarray(values, float).reshape(-1).view(np.uint8).data
            while rest:  # a disk that fills up takes a part, and then tells why it stops
                rest = rest[os.write(self._file.fileno(), rest) :]
        except OSError as error:
            raise storage_error(self._output, error) from None

    def read(self, block: Block, rows: slice = ALL) -> Floats:
        """Some of those that have been written."""
        first, stop, _ = rows.indices(block.shape[0])
        found = np.empty((stop - first, *block.shape[1:]))
        self._file.seek(block.offset_of(first))
        rest = found.reshape(-1).view(np.uint8).data
        while rest and (count := self._file.readinto(rest)):  # type: ignore[attr-defined]
            rest = rest[count:]
        return found

    def drop_from(self, block: Block) -> None:
        """Free this one and all later ones."""
        self._size = self._file.truncate(block.offset)

    def close(self) -> None:
        """Remove the file."""
        if "_file" in vars(self):
            self._file.close()
