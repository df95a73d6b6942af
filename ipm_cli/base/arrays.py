"""Array types, and the size of the pieces in which large arrays are processed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # doubles; NumPy's own stubs do not keep that through arithmetic
Ints = NDArray[np.int64]
Values = dict[str, Floats]  # what formulas read, by name

GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly
_CHUNK_VALUES = 2**18


def chunks(rows: int, values_per_row: int) -> Iterator[slice]:
    """Slices that cover `rows` rows while keeping temporary arrays to a few megabytes."""
    size = max(1, _CHUNK_VALUES // max(1, values_per_row))
    for start in range(0, rows, size):
        yield slice(start, min(start + size, rows))


def distinct_runs(rows: Floats) -> tuple[Ints, Ints]:
    """The first row of each run of equal rows, and for every row the number of its run."""
    starts = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]
    return np.flatnonzero(starts), np.cumsum(starts) - 1


def flat_view(array: Floats) -> memoryview:
    """For a copy in every step, which NumPy would take several times as long to begin."""
    return array.reshape(-1).data
