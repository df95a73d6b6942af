"""Where steps must end, so that they follow the data in time."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.formulas import Formula
from ipm_cli.config.problem.domains import Domain
from ipm_cli.config.problem.waves import in_time
from ipm_cli.grids.data.means import cells_across, is_narrow

_CHANGE = 0.5  # of a coefficient's range in one step, over the root of the cells across the domain
_MARKS = 4  # that lie within such a change
_INSTANT = 1e-12  # of the run
_PLACES = 256  # at which data that move are watched, for all nodes together
_AT_ONCE = 64  # columns


@dataclass(frozen=True)
class Timeline:
    """A step passes none of the `jumps`, and fewer than `_MARKS` of the `marks`."""

    end: float = 0.0
    jumps: list[float] = field(default_factory=list)
    marks: list[float] = field(default_factory=list)

    def some_times(self) -> list[float]:
        """About 16 at which to look at the data: they crowd where those change."""
        stops = np.unique([0.0, *self.jumps, *self.marks, self.end or 1e-300])
        return ((stops[1:] + stops[:-1]) / 2)[:: -(-len(stops) // 16) | 1].tolist()

    def next_stop(self, time: float, until: float, longest: float) -> float:
        """The time toward which equal steps go, if none is longer than `longest`."""
        if not (self.jumps or self.marks):
            return until
        instant = _INSTANT * self.end
        jump, mark = (bisect_right(each, time + instant) for each in (self.jumps, self.marks))
        soon = [t for t in self.marks[mark + _MARKS - 1 : mark + _MARKS] if t < time + longest]
        stop = min([until, *self.jumps[jump : jump + 1], *soon])
        return stop if stop < until - instant else until


def timeline_of(formulas: list[Formula], domain: Domain, xi: Values, end: float) -> Timeline:
    """For data whose changes are watched at the nodes `xi`."""
    change, jumps, stretches = _CHANGE / math.sqrt(cells_across(domain.grid)), [], []
    axes = set(domain.grid.axes)
    terms = (pair for formula in formulas for pair in formula.separated({"t"}, axes))
    for part in (p.factors("t")[0] for pair in terms for p in pair if "t" in p.names):
        histories = list(_histories(part, domain, xi, end))
        size = max(np.ptp(values) for _, values in histories)
        # What is narrow and moves needs only a step for each cell that it passes.
        allowed = 2.0 if part.names & axes and is_narrow(part, domain.grid, xi, end) else change
        for times, values in histories:
            if size <= 1e-12 * np.abs(values).max():
                continue
            changes = np.abs(np.diff(values)) / (size * allowed / _MARKS)
            sudden = (np.diff(times) < _INSTANT * end) & (changes > 1)
            jumps.append(times[1:][sudden])
            variation = np.r_[0, np.cumsum(changes * ~sudden)]
            marks = np.interp(np.arange(1e-6, variation[-1]), variation, times)
            stretches.append([marks[:-1], marks[1:]])
    if not jumps:
        return Timeline()
    return Timeline(end, np.unique(np.hstack(jumps)).tolist(), _piercing(*np.hstack(stretches)))


def _histories(part: Formula, domain: Domain, xi: Values, end: float) -> Iterator[Floats]:
    """Its times and values at each node, and at some places if it moves."""
    at = {name: values for name, values in xi.items() if name in part.names}
    columns = max(map(len, at.values()), default=1)
    if part.names & set(domain.grid.axes):
        cells = domain.scattered(max(_PLACES // columns, 4))
        at = {name: np.tile(values, len(cells)) for name, values in at.items()}
        at |= {axis: places.repeat(columns) for axis, places in domain.grid.places(cells).items()}
        columns *= len(cells)
    for first in range(0, columns, _AT_ONCE):
        some = {name: values[first : first + _AT_ONCE] for name, values in at.items()}
        count = min(_AT_ONCE, columns - first)
        found = np.hstack(
            [
                np.reshape(np.broadcast_arrays(owner % count, times, values), (3, -1))
                for owner, _, times, values in in_time(part, some, end, 0.0)
            ]
        )
        found = found[:, np.lexsort(found[1::-1])]
        yield from np.split(found[1:], np.flatnonzero(np.diff(found[0])) + 1, axis=1)


def _piercing(starts: Floats, ends: Floats) -> list[float]:
    """The fewest times of which one lies in every (start, end], by the greedy choice."""
    order = starts.argsort()
    begins, soonest = starts[order].tolist(), np.minimum.accumulate(ends[order][::-1])[::-1]
    found, index = [], 0
    while index < len(begins):
        found.append(float(soonest[index]))
        index = max(bisect_right(begins, np.nextafter(found[-1], 0)), index + 1)
    return found
