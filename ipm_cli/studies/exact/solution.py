"""Exact cell averages: a shift for a linear flux, Hopf–Lax for a convex or concave one.

Both solve on the whole line, with the data continued periodically or by the boundary values.
Where that is not the solution of the problem with its boundaries, there is no answer.
The same holds for a gas, whose data must be one jump.
"""

from dataclasses import replace

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.base.errors import InputError
from ipm_cli.config.problem.model import Model
from ipm_cli.grids.line import Grid
from ipm_cli.studies.exact.hopf_lax import Characteristics, characteristics
from ipm_cli.studies.exact.shock_tube import tube_values


def may_be_exact(model: Model) -> bool:
    """Whether this equation has formulas: on a line, a scalar law with bounds or a gas."""
    return model.is_paper_case or model.equation.is_a_gas_tube


def values_per_point(model: Model, points: Floats) -> int:
    """About how many numbers `exact_averages` holds for each point, besides one per cell."""
    xi = model.variables.at(points[:1])
    return sum(len(data.outline(xi).x) for data in model.given.values())


def exact_averages(
    model: Model,
    time: float,
    points: Floats,
    grid: Grid | None = None,
    quantity: str = "",
    cells: Ints | None = None,
) -> Floats | None:
    """ūⱼ(ξ) with one row per cell and one column per point, or None if no formula applies.

    `grid` may divide the domain more finely than the model's own. A scalar needs no `quantity`.
    By default all `cells` are wanted.
    """
    if not may_be_exact(model) or any(boundary.varies for boundary in model.boundaries):
        return None
    grid, xi = grid or model.grid, model.variables.at(points)
    cells = np.arange(grid.cells) if cells is None else cells
    try:
        if not model.is_paper_case:
            return tube_values(model, grid, cells, xi, time, quantity)
        outside = np.array([model.boundary_values(side, 0.0, xi) for side in (0, 1)])
        if _outflow_meets_a_jump(model, xi, outside):
            return None
        if time == 0 or "u" not in model.equation.slope.names:
            distance = (
                time * model.equation.slope(xi | {"u": 0.0}) if time else np.zeros(len(points))
            )
            return _shifted(model, grid, cells, xi, outside, distance)
        return _hopf_lax(
            model, grid, cells, xi, outside[[0, 0]] if model.periodic else outside, time
        )
    except InputError:  # the data have no value this far into a tail; the run's nodes had
        return None


def _outflow_meets_a_jump(model: Model, xi: Values, outside: Floats) -> bool:
    """An outflow end copies the inner value, so the outer value of a jump there never enters."""
    grid, sliver = model.grid, 1e-6 * model.grid.dx
    starts = np.array([[grid.x_min], [grid.x_max - sliver]])
    outflow = [boundary.kind == "outflow" for boundary in model.boundaries]
    if not any(outflow):
        return False
    inside = model.initial.averages(starts, starts + sliver, xi)
    size = np.abs(model.initial.outline(xi).u).max()
    return bool((np.abs(inside - outside)[outflow] > 1e-4 * size).any())


def _shifted(
    model: Model, grid: Grid, cells: Ints, xi: Values, outside: Floats, distance: Floats
) -> Floats:
    left = grid.position(cells[:, None] + 0.0) - distance
    if model.periodic:
        left = grid.x_min + np.mod(left - grid.x_min, grid.length)
    start, end = (np.clip(edge, grid.x_min, grid.x_max) for edge in (left, left + grid.dx))
    before = np.clip((grid.x_min - left) / grid.dx, 0, 1)
    beyond = np.clip((left - grid.x_max) / grid.dx + 1, 0, 1)
    after = outside[1]
    if model.periodic:  # at most one cell wraps around
        first = np.full((1, len(distance)), grid.x_min)
        after = model.initial.averages(first, first + grid.dx * beyond.max(axis=0), xi)
    inside = model.initial.averages(start, end, xi)
    return inside + before * (outside[0] - inside) + beyond * (after - inside)


def _hopf_lax(
    model: Model, grid: Grid, cells: Ints, xi: Values, outside: Floats, time: float
) -> Floats | None:
    lines = characteristics(model, xi, outside)
    curvature = lines.curvature
    if not curvature.all():
        return None
    if not model.periodic and _shock_leaves_upstream(lines, grid, time, curvature):
        return None
    edges, west = grid.edges_of(cells)
    primitive = lines.primitive_at(grid, time, curvature, model.periodic, edges)
    return np.diff(primitive, axis=0)[west] / grid.dx


def _shock_leaves_upstream(
    lines: Characteristics, grid: Grid, time: float, curvature: Floats
) -> bool:
    """Whether a shock has run out through an inflow end. On the whole line it could come back."""
    ends, outward = [0, -1], np.array([-1.0, 1.0])[:, None]
    inflow = outward * lines.speed[ends] < 0
    rises = (lines.flux - lines.flux[ends, None]) * (lines.u - lines.u[ends, None])
    at_risk = inflow & (outward[..., None] * rises > 0).any(axis=1)
    if not at_risk.any():
        return False
    size = np.abs(lines.primitive).max() + time * np.abs(lines.flux).max()
    for moment in np.linspace(0, time, 17)[1:]:
        found = lines.primitive_at(replace(grid, cells=1), moment, curvature, False, np.arange(2))
        undisturbed = lines.primitive[ends] - moment * lines.flux[ends]
        if (np.abs(found - undisturbed)[at_risk] > 1e-7 * size).any():
            return True
    return False
