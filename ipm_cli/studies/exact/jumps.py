"""Whether initial data are one jump between two constant states, and which."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Values
from ipm_cli.base.formulas import Formula
from ipm_cli.base.formulas.operations import Call
from ipm_cli.grids.data.initial_data import Expression, OnALine

_ROUND_OFF = 1e-14


class Jump(NamedTuple):
    """Its place, and a row per quantity on each side. The sides are equal if it lies outside."""

    position: Floats
    left: Floats
    right: Floats


def _switches(formula: Formula) -> list[Formula]:
    return [branch for branch in formula.branches() if "x" in branch.names]


def _breakpoints(data: OnALine, xi: Values) -> list[Floats] | None:
    """Places between which the data are straight lines; None if that cannot be told.

    A formula must hold x only in comparisons of linear terms. Samples could miss a narrow bump.
    """
    if not isinstance(data, Expression):
        return list(data.outline(xi).x)
    if data.u.derivative("x").tree != 0:
        return None
    places = []
    for switch in _switches(data.u):
        if not (isinstance(switch.tree, Call) and switch.tree.operation in ("<", "<=")):
            return None
        gap = replace(switch, tree=Call("-", switch.tree.arguments))
        slope = gap.derivative("x")
        if "x" in slope.names or _switches(gap) or not slope(xi).all():
            return None
        places.append(-gap(xi | {"x": 0.0}) / slope(xi))
    return places


def _values(data: OnALine, x: Floats, xi: Values) -> Floats:
    if isinstance(data, Expression):
        return data.u(xi | {"x": x})
    return data.outline(xi).values(x, from_right=True)


def single_jump(quantities: Sequence[OnALine], xi: Values) -> Jump | None:
    """The jump that all these data share within the domain, or None if at any ξ they do more."""
    grid, count = quantities[0].grid, len(next(iter(xi.values())))
    places = [np.full(count, grid.x_min), np.full(count, grid.x_max)]
    for data in quantities:
        if (own := _breakpoints(data, xi)) is None:
            return None
        places += own
    cuts = np.sort(np.broadcast_arrays(*places), axis=0).clip(grid.x_min, grid.x_max)
    starts, widths = cuts[:-1], np.diff(cuts, axis=0)
    wide = widths > _ROUND_OFF * np.abs(cuts).max()
    early, late = (
        np.array([_values(data, starts + part * widths, xi) for data in quantities])
        for part in (1 / 3, 2 / 3)
    )
    columns = np.arange(count)
    left, right = early[:, wide.argmax(0), columns], early[:, -1 - wide[::-1].argmax(0), columns]

    def holds(state: Floats) -> Floats:
        return ((early == state[:, None]) & (late == state[:, None])).all(axis=0) | ~wide

    leading = np.logical_and.accumulate(holds(left))
    if not (leading | holds(right)).all():
        return None
    return Jump(cuts[leading.sum(axis=0), columns], left, right)
