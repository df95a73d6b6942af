"""Monotone numerical fluxes g(a, b) between a left state a and a right state b.

`turns` points at one node vector of a table from `turning_points`: `number` places, then as many
values, each `stride` vectors after the one before.
"""

from typing import NamedTuple

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, Rows, maximum, minimum, select


class Turns(NamedTuple):
    """The turning points of a function, for one vector of nodes."""

    table: Rows
    number: int
    stride: int


@inlined
def _extremes(turns: Turns, a: Lanes, b: Lanes, at_a: Lanes, at_b: Lanes) -> tuple[Lanes, Lanes]:
    """The least and greatest value of the function between a and b."""
    least, greatest = minimum(at_a, at_b), maximum(at_a, at_b)
    for turn in range(turns.number):
        place = turns.table[turn * turns.stride]
        value = turns.table[(turns.number + turn) * turns.stride]
        between = (minimum(a, b) < place) & (place < maximum(a, b))
        least = select(between, minimum(least, value), least)
        greatest = select(between, maximum(greatest, value), greatest)
    return least, greatest


@inlined
def godunov(turns: Turns, a: Lanes, b: Lanes, f_a: Lanes, f_b: Lanes) -> Lanes:
    """min f over [a, b] if a ≤ b, else max f over [b, a]; upwinding where f′ keeps its sign."""
    least, greatest = _extremes(turns, a, b, f_a, f_b)
    return select(a <= b, least, greatest)


@inlined
def rusanov(
    turns: Turns, a: Lanes, b: Lanes, f_a: Lanes, f_b: Lanes, slope_a: Lanes, slope_b: Lanes
) -> Lanes:
    """(f(a) + f(b))/2 − α (b − a)/2, with α = max |f′| between a and b. The turns are of f′."""
    least, greatest = _extremes(turns, a, b, slope_a, slope_b)
    return 0.5 * (f_a + f_b - maximum(-least, greatest) * (b - a))
