"""Where a flux is not convex, slopes can steepen a fan into a false shock (Qiu and Shu, 2008).

So a cell is of first order if its stencil holds a jump near an inflection of the flux. A jump is
a difference of over the data's range/√cells. On fine grids every shock has one, and no smooth
wave does.
"""

import math
from typing import Any, NamedTuple

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, Mask, maximum, minimum
from ipm_cli.grids.data.means import cells_across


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
