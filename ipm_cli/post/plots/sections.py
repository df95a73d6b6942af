"""Figures at one place: u over the random variables, and its distribution."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import refuse
from ipm_cli.post.plots.bed import draw_bed_over_xi
from ipm_cli.post.plots.naming import point_label, variable_label
from ipm_cli.post.plots.overlay import (
    caption,
    draw_bounds,
    least_spread,
    position_label,
    references,
)
from ipm_cli.post.plots.request import Request, axis_values, shared_names
from ipm_cli.post.plots.style import Look, finish, look, new_figure, wrapped
from ipm_cli.post.plots.views import Place, View
from ipm_cli.probability.rules import grid_points
from ipm_cli.probability.sampling import equally_likely
from ipm_cli.results.distribution import quantiles
from ipm_cli.results.statistics import NOTABLE_TAIL
from ipm_cli.results.wording import figure as in_words

_LINE_POINTS = 801
_SURFACE_POINTS = 161  # per axis
_EXACT_SURFACE_POINTS = 65  # each costs an exact solution on the whole grid
_TAIL = 1e-3  # the probability at each end that is drawn in the outermost bin
_BINS = 41  # odd, so that a certain value lies inside a bin and not on an edge


def _slice(view: View, anchor: Floats, free: Sequence[int], count: int) -> Floats:
    """A grid of values of the `free` variables, with the others as in `anchor`."""
    lines = [axis_values(view.variables.marginals[axis], count) for axis in free]
    points = np.tile(anchor, (count ** len(free), 1))
    points[:, free] = grid_points(lines)
    return points


def _range(views: Sequence[View], values: Sequence[Floats]) -> tuple[float, float]:
    known = np.concatenate([v[np.isfinite(v)] for v in values] or [np.empty(0)])
    if not known.size:
        remedy = "There is no value to draw. Look elsewhere, or run to a later time.end."
        raise refuse("--measure", views[0].quantity.name, "this never comes here", remedy)
    low, high = float(known.min()), float(known.max())
    widening = max(0.0, least_spread(views) - (high - low))
    return low - widening, high + widening


def over_xi(views: Sequence[View], request: Request) -> Figure:
    """u over each random variable in turn, with the others held."""
    names, place = shared_names(views), request.position(views)
    anchor = request.anchor(views, 0)
    figure, panels = new_figure(len(names), sharey=True)
    for axis, axes in enumerate(panels):
        for index, view in enumerate(views):
            points = _slice(view, anchor, [axis], _LINE_POINTS)
            values = view.values(view.variables.coordinates(points), view.cell_at(*place))
            axes.plot(points[:, axis], values, label=view.label, **look(index))
        for view, style in references(views):
            points = _slice(view, anchor, [axis], _LINE_POINTS)
            if (
                exact := view.exact(view.variables.coordinates(points), view.cell_at(*place))
            ) is not None:
                axes.plot(points[:, axis], exact, **style)
        draw_bed_over_xi(axes, views, place, _slice(views[0], anchor, [axis], _LINE_POINTS), axis)
        draw_bounds(axes, views)
        held = point_label(names[:axis] + names[axis + 1 :], np.delete(anchor, axis))
        axes.set(xlabel=variable_label(names[axis]), ylabel=wrapped(views[0].subject, 38))
        axes.set_title(wrapped(held))
        if views[0].arrives:  # the values of ξ at which it never comes keep their room
            axes.update_datalim(np.c_[points[:, axis], points[:, axis]], updatey=False)
            axes.autoscale(axis="x")
    return finish(figure, [*caption(views, position_label(views, place)), _on_samples(views)])


def _on_samples(views: Sequence[View]) -> str:
    counts = (len(rule) for view in views if not (rule := view.result.header.rule).axes)
    return "; ".join(f"from {count:,} samples" for count in dict.fromkeys(counts))


def surface(views: Sequence[View], request: Request) -> Figure:
    """u over the first two random variables: a panel per result and per exact solution."""
    names, place = shared_names(views), request.position(views)
    if len(names) < 2:
        problem = f"this needs two random variables, and there is only {names[0]}"
        level = " For the water's surface, use --quantity surface."
        remedy = "Use --kind over-xi." + level * ("surface" in views[0].result.quantities)
        raise refuse("--kind", "surface", problem, remedy)
    anchor, sheets = request.anchor(views, 2), []
    for view, style in references(views):
        points = _slice(view, anchor, [0, 1], _EXACT_SURFACE_POINTS)
        if (
            exact := view.exact(view.variables.coordinates(points), view.cell_at(*place))
        ) is not None:
            sheets.append((style["label"], points, exact))
    for view in views:
        points = _slice(view, anchor, [0, 1], _SURFACE_POINTS)
        sheets.append(
            (
                view.label,
                points,
                view.values(view.variables.coordinates(points), view.cell_at(*place)),
            )
        )

    figure, panels = new_figure(len(sheets))
    low, high = _range(views, [values for _, _, values in sheets])
    scale = Normalize(low, high)
    for axes, (label, points, values) in zip(panels, sheets, strict=True):
        tables = (a.reshape(math.isqrt(len(a)), -1) for a in (points[:, 0], points[:, 1], values))
        mesh = axes.pcolormesh(*tables, norm=scale, shading="gouraud", rasterized=True)
        axes.set(xlabel=variable_label(names[0]), ylabel=variable_label(names[1]))
        axes.set_title(
            f"{wrapped(label)}\nfrom {in_words(values.min())} to {in_words(values.max())}"
        )
    bar = figure.colorbar(mesh, ax=panels, label=views[0].subject, aspect=30)
    for bound in {bound for view in views for bound in view.bounds}:
        if low < bound < high:
            bar.ax.axhline(bound, color="black", linewidth=1)
    held = point_label(names[2:], anchor[2:])
    return finish(figure, caption(views, position_label(views, place), held))


def shown_range(
    views: Sequence[View], spreads: Sequence[tuple[Floats, Floats]]
) -> tuple[float, float]:
    """Of weighted values. The farthest of an open tail would squeeze all others into one bin."""
    finite = [(u[u < np.inf], weights[u < np.inf]) for u, weights in spreads]
    levels = [_TAIL, 1 - _TAIL]
    return _range(
        views, [quantiles(u[None], w / w.sum(), levels, True) for u, w in finite if w.any()]
    )


def draw_steps(
    axes: Axes,
    values: Floats,
    weights: Floats,
    ends: tuple[float, float],
    style: Look,
    above: bool = False,
) -> None:
    """The distribution function, or the probability `above`. Never makes no step."""
    order = values.argsort()
    steps = np.clip(values[order], *ends)
    below = np.r_[0, np.where(values < np.inf, weights, 0)[order].cumsum()]
    first = steps[0] if values.min() < np.inf else ends[0]
    axes.plot(np.r_[first, steps], 1 - below if above else below, drawstyle="steps-post", **style)


def distribution_panels(views: Sequence[View], place: Place) -> tuple[Figure, list[Axes], str]:
    """A histogram of u in one cell beside its distribution function, and a remark.

    What lies beyond the values of a few nodes would make a false peak in each outer bin.
    """
    series: list[tuple[Floats, Floats, Look]] = [
        (*view.spread_out(view.cell_at(*place)), look(index) | {"label": view.label})
        for index, view in enumerate(views)
    ]
    for view, style in references(views):
        rule = equally_likely(view.variables.laws)
        if (exact := view.exact(rule.points, view.cell_at(*place))) is not None:
            series.append((exact, rule.weights, style))

    figure, (left, right) = new_figure(2, sharex=True)
    ends = shown_range(views, [(values, weights) for values, weights, _ in series])
    edges = np.linspace(*ends, _BINS + 1)
    left_out = 0.0
    for (values, weights, style), view in zip_longest(series, views):
        counts = values < np.inf
        if view:
            is_held = np.isclose(
                view.continued(view.cell_at(*place)), values, 0, 1e-9 * np.ptp(ends)
            )
            if (beyond := weights @ ~is_held) > NOTABLE_TAIL:
                counts, left_out = counts & is_held, max(left_out, beyond)
        shares = np.histogram(np.clip(values, *ends), edges, weights=weights * counts)[0]
        left.stairs(shares, edges, **style).set_label("")
        draw_steps(right, values, weights, ends, style)
    for axes, name in ((left, "probability per bin"), (right, "cumulative probability")):
        axes.set(xlabel=wrapped(views[0].subject), ylabel=name, xmargin=0.04)
        draw_bounds(axes, views, upright=True)
    if left.get_xlim()[1] - left.get_xlim()[0] > 3 * np.ptp(edges):  # a long tail's far bound
        left.set_xlim(edges[0] - np.ptp(edges) / 25, edges[-1] + np.ptp(edges) / 25)
    remark = f"about {left_out:.0%} lies beyond the values at the nodes, and is in no bin"
    return figure, [left, right], remark * bool(left_out)


def distribution(views: Sequence[View], request: Request) -> Figure:
    """That of u at one place."""
    place = request.position(views)
    figure, _, remark = distribution_panels(views, place)
    return finish(
        figure, [*caption(views, position_label(views, place)), _on_samples(views), remark]
    )
