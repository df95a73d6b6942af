"""Richardson's estimate of an error, from the differences between three grids.

    p = log(coarse difference/fine difference)/log r,    error = safety · fine difference/(rᵖ − 1)

As in Roache's grid convergence index (1994) there is a safety factor, and as with Eça and
Hoekstra (2014) the order p stays between ½ and the scheme's.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

SAFETY = 1.25
LEAST_ORDER = 0.5
_ORDERS = 1e-3, 20.0  # between which one is looked for
_ROUND_OFF = 1e-10
_STALLED = 0.2  # an order that no scheme has, even at a jump
_FURTHER_GRIDS = 4
_RISE = 0.1  # of the order toward finer grids, since coarse ones show less than its limit
_SUDDEN = 6  # times the ratio of differences that the scheme's order gives


class Convergence(NamedTuple):
    """`ratio` is that of two grids' cell widths. The differences are sizes, and not signed."""

    ratio: float
    least_order: float
    scheme_order: float
    fine: float
    coarse: float

    @property
    def observed_order(self) -> float:
        """Without any bounds."""
        return (math.log(self.coarse + 1e-300) - math.log(self.fine + 1e-300)) / math.log(
            self.ratio
        )

    @property
    def order(self) -> float:
        """Within them."""
        return min(max(self.observed_order + _RISE, self.least_order), self.scheme_order)

    @property
    def has_stalled(self) -> bool:
        """Whether the differences do not fall."""
        return self.observed_order < _STALLED

    @property
    def is_regular(self) -> bool:
        """Whether they fall, and not all at once, as when only the coarsest grid loses a levee."""
        return (
            not self.has_stalled
            and self.coarse <= _SUDDEN * self.ratio**self.scheme_order * self.fine
        )

    @property
    def still_to_come(self) -> float:
        """The sum of further differences that do not fall either, over the fine one.

        Of a wave A that the scheme damps to A exp(−k h), the two differences are A exp(−k) and
        A exp(−2k). Their ratio is then that of the whole wave to the fine one.
        """
        growth = self.fine / (self.coarse or 1e-300)
        return max(growth, _FURTHER_GRIDS * min(growth, 1.0))

    @property
    def gain(self) -> float:
        """rᵖ, by which each grid is better than the last."""
        return float(self.ratio**self.order)


def order_of(widths: Sequence[float], ratio: float) -> float:
    """The p for which (h₁ᵖ − h₃ᵖ)/(h₂ᵖ − h₃ᵖ) is the ratio of two distances from a third grid."""
    from scipy.optimize import brentq

    def excess(order: float) -> float:
        coarse, middle, fine = ((width / widths[1]) ** order for width in widths)
        return float((coarse - fine) / (middle - fine) - ratio)

    if excess(_ORDERS[0]) > 0:
        return 0.0
    return float(brentq(excess, *_ORDERS)) if excess(_ORDERS[1]) > 0 else math.inf


class Extrapolation(NamedTuple):
    """The limit of a number on ever finer grids."""

    value: float
    error: float  # of that
    order: float | None  # None if the values do not converge, so that the limit is unsure


def extrapolated(
    widths: Sequence[float], values: Sequence[float], scheme_order: int
) -> Extrapolation:
    """From the last three grids, whose cell widths fall. Their ratios may differ.

    A fourth shows whether the values go to and fro, as a gauge's do with its place in a cell.
    """
    moves = [b - a for a, b in pairwise(values[-4:])]
    turns = moves[0] * moves[-1] < 0 and abs(moves[0]) > abs(moves[-1])
    widths, values, last = widths[-3:], values[-3:], values[-1]
    ratio, steps = widths[-2] / widths[-1], [abs(a - b) for a, b in pairwise(values)]
    if max(steps) <= _ROUND_OFF * abs(last):
        return Extrapolation(last, max(steps), float(scheme_order))
    order = 0.0
    if len(values) == 3 and values[1] != last and not turns:
        order = order_of(widths, (values[0] - last) / (values[1] - last))
    if not _STALLED <= order <= scheme_order + math.log(_SUDDEN, 2):  # two may agree by chance
        size = max(steps[-1], steps[0] / ratio**2)
        return Extrapolation(last, SAFETY * size / (ratio**LEAST_ORDER - 1), None)
    order = min(max(order, LEAST_ORDER), scheme_order)
    step = (last - values[1]) / (ratio**order - 1)
    return Extrapolation(last + step, SAFETY * abs(step), order)
