"""exp and log of vectors, to round-off. LLVM would call the C library once for each lane.

Kernels call these by name, and compiled formulas by their attribute `emit`.
"""

import math

from ipm_cli.base.compiled.lanes import of_vectors
from ipm_cli.base.compiled.vectors import Vector

EXP_RANGE = 300.0
_LN_2 = math.log(2)
_LN_2_HEAD, _LN_2_TAIL = 0.6931471803691238, 1.9082149292705877e-10  # n · head is exact
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves n + 1023 in the low bits


@of_vectors(results=2)
def reduced(a: Vector) -> tuple[Vector, Vector]:
    """r and 2ⁿ with exp(a) = exp(r)/2ⁿ and |r| ≤ ln 2/2, for |a| ≤ 700."""
    shifted = a.fma(-1 / _LN_2, _ROUNDER)
    n = shifted - _ROUNDER
    return n.fma(_LN_2_TAIL, n.fma(_LN_2_HEAD, a)), shifted.on_bits(("shl", 52))


@of_vectors(results=2)
def pade(r: Vector) -> tuple[Vector, Vector]:
    """The numerator and the denominator of the [6/6] Padé fraction of exp(r)."""
    r2 = r * r
    even = r2.fma(1 / 665280, 1 / 792).fma(r2, 5 / 44).fma(r2, 1.0)
    odd = r2.fma(1 / 15840, 1 / 66).fma(r2, 1 / 2)
    return odd.fma(r, even), (-odd).fma(r, even)


@of_vectors()
def exp(a: Vector) -> Vector:
    """Beyond ±`EXP_RANGE` it stays at its value there, whose square is still a normal number."""
    a = a.compare("<", -EXP_RANGE).select(-EXP_RANGE, a)
    r, two_to_n = reduced.emit(a.compare(">", EXP_RANGE).select(EXP_RANGE, a))
    above, below = pade.emit(r)
    return above / (below * two_to_n)


@of_vectors(results=2)
def octave(a: Vector) -> tuple[Vector, Vector]:
    """n = ⌊log₂ a⌋ and 2⁻ⁿ, for positive, normal numbers."""
    n = a.on_bits(("lshr", 52), ("or_", 0x433 << 52)) - (2.0**52 + 1023)
    return n, (_ROUNDER - n).on_bits(("shl", 52))


def _split_log(a: Vector) -> tuple[Vector, Vector]:
    """n and ln m = 2 atanh((m − 1)/(m + 1)), for a = 2ⁿ m with m near 1."""
    n, scale = octave.emit(a * math.sqrt(2))
    m = a * scale
    s = (m - 1.0) / (m + 1.0)
    square = s * s
    series = square.fma(1 / 21, 1 / 19)
    for odd in range(17, 0, -2):
        series = series.fma(square, 1 / odd)
    return n, 2.0 * s * series


@of_vectors()
def log(a: Vector) -> Vector:
    """NaN unless a > 0."""
    n, rest = _split_log(a)
    return a.compare(">", 0.0).select(n.fma(_LN_2, rest), math.nan)


def power(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """aᵇ = 2ᵏ exp((bn − k) ln 2 + b ln m) for normal a, and where that is good to round-off.

    exp would magnify the rounding of a large argument, so k is the whole number nearest to bn.
    """
    n, rest = _split_log(a)
    shifted, rest = b.fma(n, _ROUNDER), b * rest
    k = shifted - _ROUNDER
    found = exp.emit(b.fma(n, -k).fma(_LN_2, rest)) * shifted.on_bits(("shl", 52))
    return found, k.call("fabs").compare("<", 1000.0) & rest.call("fabs").compare("<", 1.1)


@of_vectors()
def inverse_cube_root(a: Vector) -> Vector:
    """By two steps of y ← y (1 − e)^(−1/3) with e = 1 − a y³, each to the fourth order in e.

    The bits of a number are nearly its logarithm, which gives a start within 4 %.
    """
    y = a.on_bits(("lshr", 32), ("mul", 0x55555555), ("rsub", 0x553EF0FF << 32))
    for _ in range(2):
        e = (-a * y).fma(y * y, 1.0)
        series = (e * e).fma(e.fma(35 / 243, 14 / 81), e.fma(2 / 9, 1 / 3))
        y = (y * e).fma(series, y)
    return y
