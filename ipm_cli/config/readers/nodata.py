"""Pixels and rows without data, and the numbers that stand for them."""

import re
from collections.abc import Callable

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import Fault, InputError

_HUGE = 1e30  # beyond it lie only the ends of the floats' ranges, and other marks
_MARKS = (-9999, -32767, -32768, -99999, -999999, -(2**31), 1 - 2**31)
_MARK_LIKE = re.compile(
    r"-?(99+|888+|777+)(\.9+)?|-1000+|-9990+|-?3276[78]|6553[45]|-?9\.99+e\+\d+"
)
_CLIFF = 10  # times the steep steps between other pixels
_TERRAIN_LEVELS = 8  # with fewer, a raster is a drawing, whose floor may well be 0


def blank_nodata(values: Floats, nodata: float | None) -> None:
    """Put NaN for NODATA."""
    if nodata is not None and abs(nodata) > _HUGE:
        # Such a mark is written with any number of digits, which may even round it to infinity.
        values[np.sign(nodata) * values > _HUGE] = np.nan
    elif nodata is not None:
        values[(values == nodata) | (values == np.float32(nodata))] = np.nan
        if nodata % 1:  # either may have been written with the digits of single precision
            with np.errstate(over="ignore"):
                values[values.astype(np.float32) == np.float32(nodata)] = np.nan


def refuse_marks(values: Floats, place: Callable[[int], str], guess: bool = True) -> None:
    """Those that can only be NODATA. `place` finds a flat index in the file."""
    for index in np.flatnonzero(np.isin(values, _MARKS * guess) | (np.abs(values) > _HUGE))[:1]:
        mark = f"{values.flat[index]:.10g}"
        problem = f"{place(index)}: {mark} looks like NODATA, but is not declared as such"
        remedy = f"Add nodata = {mark if np.isfinite(values.flat[index]) else 1e38} to this table."
        raise InputError(Fault(problem, remedy))


def is_mark_like(value: float) -> bool:
    """Whether it is a number that people write for a gap, such as −999.9."""
    return _MARK_LIKE.fullmatch(f"{value:.7g}") is not None


def suspected_marks(values: Floats, is_terrain: bool) -> list[tuple[float, int]]:
    """The extremes that are usual marks and lie behind a cliff, each with its number of pixels.

    0 and 255 are ordinary values, except as a collar around a terrain.
    """
    found = []
    for end in sorted({float(np.nanmin(values)), float(np.nanmax(values))}):
        if not (is_mark_like(end) or (is_terrain and end in (0, 255))):
            continue
        marked = values == end
        cliffs, steps = [], [np.zeros(1)]
        for heights, its in ((values, marked), (values.T, marked.T)):
            stride = 1 + heights.size // 2**22
            rises, its = np.abs(np.diff(heights[::stride])), its[::stride]
            known = ~np.isnan(rises)
            cliffs.append(rises[known & (its[:, 1:] != its[:, :-1])])
            steps.append(rises[known & ~its[:, 1:] & ~its[:, :-1]])
        cliff, steep = np.concatenate(cliffs), np.quantile(np.concatenate(steps), 0.9)
        is_cliff = np.median(cliff) > max(_CLIFF * steep, 2) if len(cliff) else not marked.all()
        if not is_mark_like(end):
            at_the_rim = marked[[0, -1]].any() or marked[:, [0, -1]].any()
            is_cliff &= at_the_rim and len(np.unique(values[~marked])) > _TERRAIN_LEVELS
        if is_cliff or (abs(end) >= 999 and not len(cliff)):
            found.append((end, int(marked.sum())))
    return found
