"""The least and the greatest value of each quantity that the schemes have seen."""

from typing import Any

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Rows, maximum, minimum, rows
from ipm_cli.physics import system


@inlined
def track(seen: Floats, quantities: Rows) -> None:
    """seen[k] holds the least and the greatest values of quantity k."""
    for k in range(len(seen)):
        ends = rows(seen[k])
        ends[0], ends[1] = minimum(ends[0], quantities[k]), maximum(ends[1], quantities[k])


@inlined
def widen(physics: Any, least: Rows, most: Rows, quantities: Rows) -> None:
    """`track` for the plain quantities alone, whose ranges can stay in registers."""
    for k in range(system.plain(physics)):
        least[k], most[k] = minimum(least[k], quantities[k]), maximum(most[k], quantities[k])


@inlined
def begin_ranges(physics: Any, seen: Floats, least: Rows, most: Rows) -> None:
    """Before `widen`."""
    for k in range(system.plain(physics)):
        least[k], most[k] = rows(seen)[2 * k], rows(seen)[2 * k + 1]


@inlined
def end_ranges(physics: Any, seen: Floats, least: Rows, most: Rows) -> None:
    """After it."""
    for k in range(system.plain(physics)):
        rows(seen)[2 * k], rows(seen)[2 * k + 1] = least[k], most[k]
