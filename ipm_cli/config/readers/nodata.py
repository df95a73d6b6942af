"""Pixels without data, and the numbers that stand for them."""

from collections.abc import Callable

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import Fault, InputError

_HUGE = 1e30  # beyond it lie only the ends of the floats' ranges, and other marks
_MARKS = (-9999, -32767, -32768, -99999, -999999, -(2**31), 1 - 2**31)
_POSSIBLE_MARKS = (-999, 9999, 32767, 65535, 99999)


def blank_nodata(values: Floats, nodata: float | None, place: Callable[[int], str]) -> list[str]:
    """Put NaN for NODATA, and return doubts. `place` finds a flat index in the file."""
    if nodata is not None and abs(nodata) > _HUGE:
        # Such a mark is written with any number of digits, which may even round it to infinity.
        values[np.sign(nodata) * values > _HUGE] = np.nan
    elif nodata is not None:
        values[(values == nodata) | (values == np.float32(nodata))] = np.nan
        if nodata % 1:  # either may have been written with the digits of single precision
            with np.errstate(over="ignore"):
                values[values.astype(np.float32) == np.float32(nodata)] = np.nan
    if np.isnan(values).all():
        raise InputError(Fault("every pixel is NODATA", "Check the region that was exported."))
    remedy = "Declare it as the file's NODATA value, or fill those pixels."
    for index in np.flatnonzero(np.isin(values, _MARKS) | (np.abs(values) > _HUGE))[:1]:
        problem = f"{values.flat[index]:.10g} looks like NODATA, but is not declared as such"
        raise InputError(Fault(f"{place(index)}: {problem}", remedy))
    return [
        f"The value {end:g} is read as data, though it often stands for NODATA."
        for end in sorted({np.nanmin(values), np.nanmax(values)})
        if end in _POSSIBLE_MARKS
    ]
