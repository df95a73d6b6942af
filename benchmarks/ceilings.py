"""What one core can do at most, in nanoseconds for each vector of eight numbers."""

from time import perf_counter

import numba
import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.lanes import LANES, aligned_zeros, fma, rows, sqrt

_VECTORS, _REPEATS = 64, 20_000  # they stay in the fastest cache


@numba.njit(error_model="numpy")
def _dividing(values: Floats, divisions: int, roots: int) -> None:
    u = rows(values)
    for _ in range(_REPEATS):
        for k in range(divisions + roots):
            for i in range(_VECTORS):
                u[i] = 1.5 / u[i] if k < divisions else sqrt(u[i] + 0.3)


@numba.njit
def _multiplying(values: Floats) -> None:
    u = rows(values)
    for _ in range(_REPEATS):
        for i in range(_VECTORS):
            x = u[i]
            a, b = fma(x, 0.5, 0.1), fma(x, 0.25, 0.2)
            a, b = fma(a, x, 0.1), fma(b, x, 0.2)
            u[i] = fma(a, b, 0.1)


def _nanoseconds(kernel: numba.core.dispatcher.Dispatcher, *counts: int) -> float:
    values = aligned_zeros(_VECTORS, LANES)
    values += 0.3
    kernel(values, *counts)
    began = perf_counter()
    kernel(values, *counts)
    return 1e9 * (perf_counter() - began) / (_VECTORS * _REPEATS)


def divider(divisions: int, roots: int) -> float:
    """For so many divisions and square roots, which share one unit."""
    return _nanoseconds(_dividing, divisions, roots)


def multiplier() -> float:
    """For one multiplication with its addition."""
    return _nanoseconds(_multiplying) / 5


def memory() -> float:
    """For one that is read or written, in an array far larger than the caches."""
    source, target = np.ones((2, 2**25))
    began = perf_counter()
    np.negative(source, out=target)
    return 1e9 * (perf_counter() - began) / (2 * len(source) / LANES)
