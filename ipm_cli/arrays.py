"""Array types, and the size of the pieces in which large arrays are processed."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_CHUNK_VALUES = 2**18


def chunks(rows: int, values_per_row: int) -> Iterator[slice]:
    """Slices that cover `rows` rows while keeping temporary arrays to a few megabytes."""
    size = max(1, _CHUNK_VALUES // max(1, values_per_row))
    for start in range(0, rows, size):
        yield slice(start, min(start + size, rows))
