"""The least and greatest value of a function of the random variables, found by search."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from ipm_cli.base.arrays import Floats, Values, chunks
from ipm_cli.base.errors import InputError
from ipm_cli.probability.rules import grid_points
from ipm_cli.probability.variables import Variables

# One value per point, or several: then one row of values each.
Function = Callable[[Values], Floats]
Box = dict[str, tuple[float, float]]
Blame = Callable[[str, str], InputError]  # from a problem and its remedy

_GRID_POINTS = 2**16
_LINE_POINTS = 2049
_STARTS = 16
_DWARFING = 1000
_LEAPS = np.r_[0, 2.0 ** np.arange(-8, 12, 0.5)]


@dataclass(frozen=True)
class Range:
    """An interval of values. It is `cut` if the function goes on without bound beyond the nodes."""

    low: float
    high: float
    cut: bool = False

    def __or__(self, other: "Range") -> "Range":
        return Range(min(self.low, other.low), max(self.high, other.high), self.cut or other.cut)


def _both_ways(function: Function, names: Collection[str], points: Floats, cost: int) -> Floats:
    """Minus the least, and the greatest, of the function's values at each point."""
    result = np.empty((2, len(points)))
    for part in chunks(len(points), cost):
        values = np.atleast_2d(function(dict(zip(names, points[part].T, strict=True))))
        result[0, part], result[1, part] = -values.min(axis=0), values.max(axis=0)
    return result


def _lines(box: Box, densest: Collection[str], cost: int) -> list[Floats]:
    budget = max(_GRID_POINTS // cost, 64)
    others = len(box) - len(densest)
    shared = int((budget >> others) ** (1 / max(len(densest), 1)))
    along = min(_LINE_POINTS, max(33, shared)) if densest else 1
    across = min(
        _LINE_POINTS, max(2, int((budget / along ** len(densest)) ** (1 / max(others, 1))))
    )
    across += across % 2 == 0 and others < 7  # an odd count includes the middle
    return [np.linspace(*box[name], along if name in densest else across) for name in box]


def _peaks(heights: Floats) -> np.ndarray:
    """The flat indices of the highest local maxima on a grid."""
    peak = np.ones(heights.shape, dtype=bool)
    for axis in range(heights.ndim):
        rise = np.diff(heights, axis=axis, prepend=-np.inf, append=-np.inf).swapaxes(0, axis)
        peak &= ((rise[:-1] > 0) & (rise[1:] <= 0)).swapaxes(0, axis)
    found = np.flatnonzero(peak)
    return found[np.argsort(-heights.ravel()[found], kind="stable")[:_STARTS]]


def search(
    function: Function, box: Box, blame: Blame, densest: Collection[str] = (), cost: int = 1
) -> Range:
    """The range over a box: sample a grid, then zoom in on its peaks. A pole is refused."""
    if not box:
        values = function({})
        return Range(float(values.min()), float(values.max()))
    lines = _lines(box, densest, cost)
    grid = grid_points(lines)
    sampled = _both_ways(function, box, grid, cost)
    starts = [_peaks(side.reshape([len(line) for line in lines])) for side in sampled]
    sides = np.repeat([0, 1], [len(found) for found in starts])
    each, (lower, upper) = np.arange(len(sides)), np.array(list(box.values())).T

    def climb(points: Floats, direction: Floats, steps: Floats) -> tuple[Floats, Floats]:
        trials = np.clip(points[:, None] + steps[:, None] * direction[..., None, :], lower, upper)
        found = _both_ways(function, box, trials.reshape(-1, len(box)), cost)
        found = found.reshape(2, -1, len(steps))[sides, each]
        return trials[each, found.argmax(axis=1)], found.max(axis=1)

    points = earlier = grid[np.concatenate(starts)]
    sizes = [np.abs(sampled).max()]
    # Along a line each zoom brackets the peak. With more coordinates it must have room to move.
    factor, zooms = (32, 11) if len(box) == 1 else (4, 27)  # both end at round-off
    steps = np.linspace(-1, 1, 4 * factor + 1)
    for zoom in range(zooms):
        for direction in np.diag(upper - lower):
            points, heights = climb(points, direction / factor**zoom, steps)
        if len(box) > 1:  # a slanting ridge runs the way that the last moves went
            earlier, (points, heights) = points, climb(points, points - earlier, _LEAPS)
        sizes.append(max(sizes[-1], heights.max()))
    if sizes[-1] > 2 * sizes[zooms // 2]:
        peak = zip(box, points[heights.argmax()], strict=True)
        raise blame(
            "the value grows without bound near " + ", ".join(f"{n} = {v:.6g}" for n, v in peak),
            "Change the formula, or the range of its variables, so that it stays finite.",
        )
    return Range(-float(heights[sides == 0].max()), float(heights[sides == 1].max()))


def _toward(end: float, nodes: tuple[float, float], distance: float) -> float:
    """An end of the support, or a point far toward it if it is infinite."""
    if math.isfinite(end):
        return end
    return sum(nodes) / 2 + math.copysign(distance * (nodes[1] - nodes[0] or 1.0), end)


@dataclass(frozen=True)
class Support:
    """Where the random variables lie. The `open` ones are searched only as far as the `points`."""

    variables: Variables
    points: Floats
    open: frozenset[str]

    def box(self, used: Collection[str]) -> Box:
        """The interval of each variable in `used`."""
        variables = self.variables
        each = zip(
            variables.symbols, variables.marginals, variables.at(self.points).values(), strict=True
        )
        return {
            name: (float(nodes.min()), float(nodes.max())) if name in self.open else law.support
            for name, law, nodes in each
            if name in used
        }

    def holds(self, points: Floats) -> bool:
        """Whether the points lie where the search goes."""
        lower, upper = np.array(list(self.box(self.variables.symbols).values())).T
        values = self.variables.physical(points)
        return bool(((lower <= values) & (values <= upper)).all())

    def without_tails(self, probability: float) -> "Support":
        """This support, less the given probability at both ends of each open variable."""
        ends = [
            law.quantile(np.array([probability, 1 - probability])) for law in self.variables.laws
        ]
        return replace(self, points=np.clip(self.points, *np.transpose(ends)))

    def range_of(
        self,
        function: Callable[[Values, bool], Floats],
        used: Collection[str],
        blame: Blame,
        along: Box | None = None,
        cost: int = 1,
    ) -> Range:
        """The range of `function(values, checked)` over the whole support and the box `along`.

        Open tails are probed at two great distances. Where the function has levelled off by
        then, its limit counts. Where it has not, or only at a value that dwarfs those at the
        nodes, the range is cut at the nodes.
        """
        along = along or {}
        box = along | self.box(used)
        core = search(lambda values: function(values, True), box, blame, along, cost)
        laws = dict(zip(self.variables.symbols, self.variables.marginals, strict=True))
        open_ends = [name for name in box if name in self.open]
        if not open_ends:
            return core

        def reach(distance: float) -> Floats:
            lines = dict(zip(box, _lines(box, along, 16 * cost), strict=True))
            for name in open_ends:
                lines[name] = np.array(
                    [_toward(end, box[name], distance) for end in laws[name].support]
                )
            points = grid_points(list(lines.values()))
            found = _both_ways(lambda values: function(values, False), box, points, cost)
            return np.maximum(found.max(axis=1), [-core.low, core.high])

        near, far = reach(1e7), reach(1e14)
        with np.errstate(invalid="ignore"):
            size = max(abs(core.low), abs(core.high))
            level = (np.abs(far - near) <= 1e-5 * size) & ((far <= _DWARFING * size) | (size == 0))
        low, high = np.where(level, np.maximum(near, far), [-core.low, core.high])
        return Range(-float(low), float(high), cut=not level.all())
