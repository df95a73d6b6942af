"""A stand-in for an array that would be too large to hold."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints


class LazyRows:
    """Like an array with a row per cell, which is made only as far as it is asked for."""

    def __init__(
        self, shape: tuple[int, ...], read: Callable[[Ints], Floats], write: Any = None
    ) -> None:
        self.shape, self._read, self._write = shape, read, write

    def __getitem__(self, rows: Any) -> Floats:
        return self._read(
            np.arange(*rows.indices(self.shape[0])) if isinstance(rows, slice) else rows
        )

    def __setitem__(self, rows: Ints, values: Floats) -> None:
        self._write(rows, values)
