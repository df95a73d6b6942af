"""What the schemes must know of a flux that is not monotone, or not convex.

Godunov's flux needs the turning points of f, between which it is monotone.

Near an inflection, slopes can steepen a fan into a false shock (Qiu and Shu, 2008). So a cell is of
first order if its stencil holds a jump near one. A jump is a difference of over the data's
range/√cells. On fine grids every shock has one, and no smooth wave does.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Values, chunks
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, Mask, maximum, minimum
from ipm_cli.base.formulas import Formula
from ipm_cli.grids.data.means import cells_across

# Samples crowd toward both ends, where a turn would otherwise hide in the outermost interval.
_NEAR_END = 2.0 ** np.arange(-30, -10)
_FRACTIONS = np.r_[0, _NEAR_END, np.linspace(0, 1, 1025)[1:-1], 1 - _NEAR_END[::-1], 1]


def turning_points(formula: Formula, xi: Values, lower: float, upper: float) -> Floats:
    """u and the formula's value at each turn: shape (2, most turns, nodes), filled up with NaN."""
    nodes = len(next(iter(xi.values())))
    used = tuple((name, values.tobytes()) for name, values in xi.items() if name in formula.names)
    table = _turns(formula, used, lower, upper)
    return np.broadcast_to(table, (*table.shape[:2], nodes))


@lru_cache(4)  # a run's checks ask for the same again
def _turns(
    formula: Formula, used: tuple[tuple[str, bytes], ...], lower: float, upper: float
) -> Floats:
    xi = {name: np.frombuffer(values) for name, values in used}
    distinct = max(map(len, xi.values()), default=1)
    u = lower + (upper - lower) * _FRACTIONS
    found = [_brackets(formula, xi, u, part) for part in chunks(distinct, len(u))]
    node, start, end, sense = map(np.concatenate, zip(*found, strict=True))
    at_turns = {name: values[node] for name, values in xi.items()}

    each = np.arange(len(node))
    for _ in range(18):
        trials = np.linspace(start, end, 17)
        heights = sense * formula.unchecked(at_turns | {"u": trials})
        best = np.nan_to_num(heights, nan=-np.inf).argmax(axis=0)
        start, end = trials[np.maximum(best - 1, 0), each], trials[np.minimum(best + 1, 16), each]

    rank = each - np.searchsorted(node, node)
    table = np.full((2, rank.max(initial=-1) + 1, distinct), np.nan)
    table[:, rank, node] = trials[best, each], sense * heights[best, each]
    return table


def _brackets(formula: Formula, xi: Values, u: Floats, part: slice) -> tuple[np.ndarray, ...]:
    """For each turn: its node, an interval around it, and +1 for a maximum or −1 for a minimum."""
    values = formula.unchecked({k: v[part, None] for k, v in xi.items()} | {"u": u[None]})
    with np.errstate(invalid="ignore"):
        rise = np.diff(values, axis=1)
        noise = 1e-15 * np.max(np.abs(values), axis=1, where=np.isfinite(values), initial=0)
        node, interval = np.nonzero(np.abs(rise) > noise[:, None])
    sense = np.sign(rise[node, interval])
    turn = np.flatnonzero((node[1:] == node[:-1]) & (sense[1:] != sense[:-1]))
    return node[turn] + part.start, u[interval[turn]], u[interval[turn + 1] + 1], sense[turn]


class Jumps(NamedTuple):
    """The range of the data, and the least difference that counts as a jump."""

    lower: float
    upper: float
    least: float


def jumps_of(lower: float, upper: float, grid: Any) -> Jumps:
    """For data of this range."""
    return Jumps(lower, upper, (upper - lower or abs(upper)) / math.sqrt(cells_across(grid)))


@inlined
def suspect(jumps: Jumps, low: Lanes, high: Lanes) -> tuple[Mask, Lanes, Lanes]:
    """Whether two values make a jump, and the interval in which an inflection counts as near.

    That widens with the grid: a shock with a fan attached to it is false unless its flanks too
    are of first order.
    """
    reach = 0.5 * (high - low) * ((high - low) / jumps.least - 1.0)
    start, end = maximum(low - reach, jumps.lower), minimum(high + reach, jumps.upper)
    return high - low > jumps.least, minimum(start, low), maximum(end, high)
