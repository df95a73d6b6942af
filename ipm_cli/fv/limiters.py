"""Slope limiters: the size of a cell's slope, from the sizes of its two differences.

Each is at most twice the smaller one, so that edges lie between cell averages. That one is 0 at an
extremum, and both are on a plateau. They are compiled for vectors where they are used; here they
are plain functions, so that a config can name them.
"""

from collections.abc import Callable
from typing import Any

LIMITERS: dict[str, Callable[[Any, Any], Any]] = {
    "minmod": lambda small, large: small,
    "mc": lambda small, large: min(2.0 * small, 0.5 * (small + large)),
    "van_leer": lambda small, large: 2.0 * small * (large / (small + large + 1e-300)),
    "superbee": lambda small, large: min(2.0 * small, large),
}
