"""exp and log of vectors, to round-off. LLVM would call the C library once for each lane."""

import math

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import (
    Lanes,
    exponent_of,
    fma,
    low_bits_as_exponent,
    maximum,
    minimum,
    rough_inverse_cube_root,
    select,
)

_LN_2 = math.log(2)
_LN_2_HEAD, _LN_2_TAIL = 0.6931471803691238, 1.9082149292705877e-10  # n · head is exact
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves n + 1023 in the low bits


@inlined
def reduced(a: Lanes) -> tuple[Lanes, Lanes]:
    """r and 2ⁿ with exp(a) = exp(r)/2ⁿ and |r| ≤ ln 2/2, for |a| ≤ 700."""
    shifted = fma(a, -1 / _LN_2, _ROUNDER)
    n = shifted - _ROUNDER
    return fma(n, _LN_2_TAIL, fma(n, _LN_2_HEAD, a)), low_bits_as_exponent(shifted)


@inlined
def pade(r: Lanes) -> tuple[Lanes, Lanes]:
    """The numerator and the denominator of the [6/6] Padé fraction of exp(r)."""
    r2 = r * r
    even = fma(fma(fma(r2, 1 / 665280, 1 / 792), r2, 5 / 44), r2, 1.0)
    odd = fma(fma(r2, 1 / 15840, 1 / 66), r2, 1 / 2)
    return fma(odd, r, even), fma(-odd, r, even)


@inlined
def exp(a: Lanes) -> Lanes:
    """Beyond ±300 it stays at its value there, whose square is still a normal number."""
    r, two_to_n = reduced(minimum(300.0, maximum(-300.0, a)))
    above, below = pade(r)
    return above / (below * two_to_n)


@inlined
def log(a: Lanes) -> Lanes:
    """n ln 2 + 2 atanh((m − 1)/(m + 1)) for a = 2ⁿ m with m near 1; NaN unless a > 0."""
    n = exponent_of(a * math.sqrt(2))
    m = a * low_bits_as_exponent(_ROUNDER - n)
    s = (m - 1.0) / (m + 1.0)
    square = s * s
    series = fma(square, 1 / 21, 1 / 19)
    for odd in range(17, 0, -2):
        series = fma(series, square, 1 / odd)
    return select(a > 0.0, fma(n, _LN_2, 2.0 * s * series), math.nan)


@inlined
def inverse_cube_root(a: Lanes) -> Lanes:
    """By two steps of y ← y (1 − e)^(−1/3) with e = 1 − a y³, each to the fourth order in e."""
    y = rough_inverse_cube_root(a)
    for _ in range(2):
        e = fma(-a * y, y * y, 1.0)
        series = fma(e * e, fma(e, 35 / 243, 14 / 81), fma(e, 2 / 9, 1 / 3))
        y = fma(y * e, series, y)
    return y
