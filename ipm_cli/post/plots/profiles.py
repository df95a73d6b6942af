"""Figures over x, or along a cut: statistics, and u at fixed ξ."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import blaming, refuse
from ipm_cli.config.problem.quantities import saved_quantities
from ipm_cli.methods.ansatz import NearestSample
from ipm_cli.post.plots.bed import draw_bed_over_x, draw_mean_bed
from ipm_cli.post.plots.naming import COMES, level_label, point_label, variable_label
from ipm_cli.post.plots.overlay import caption, draw_bounds, least_spread, references, span_domain
from ipm_cli.post.plots.request import Request
from ipm_cli.post.plots.style import EXACT, finish, look, new_figure, wrapped
from ipm_cli.post.plots.views import View, along
from ipm_cli.probability.sampling import equally_likely
from ipm_cli.results.statistics import Statistics
from ipm_cli.studies.exact.errors import compare_with_exact

USUAL_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_EXACT_VALUES = 2**23  # cells × points; beyond this the exact line has wider cells
_MOST_QUANTILE_CELLS = 100_000  # each takes thousands of values of ξ

Curves = tuple[Floats, Floats]  # x, and one column per curve


def mean_and_std(views: Sequence[View], _: Request) -> Figure:
    """The mean above the standard deviation, and above the probability of an arrival."""
    figure, panels = new_figure(2 + views[0].arrives, columns=1, height=2.1, sharex=True)
    top, bottom = panels[:2]
    for index, view in enumerate(views):
        top.plot(*view.along(view.field("mean")), label=view.label, **look(index))
        bottom.plot(*view.along(view.field("std")), **look(index))
        if view.arrives:
            panels[2].plot(*view.along(view.field("probability")), **look(index))
            panels[2].set(ylabel=COMES, ylim=(-0.04, 1.04))
    for view, style in references(views):
        if view.comparable and (exact := compare_with_exact(view.result, view.snapshot)):
            top.plot(*view.along(exact.mean), **style)
            bottom.plot(*view.along(exact.std), **style)
    draw_mean_bed(top, views)
    draw_bounds(top, views)
    span_domain(top, views)
    highest = max(bottom.get_ylim()[1], least_spread(views))
    top.set_ylabel(wrapped(f"mean of {views[0].subject}", 26))
    panels[-1].set_xlabel(views[0].abscissa)
    bottom.set_ylim(-0.04 * highest, highest)
    bottom.set_ylabel(wrapped(f"standard deviation of {views[0].subject}", 26))
    figure.align_ylabels()
    return finish(figure, caption(views))


def _panel_per_view(views: Sequence[View], quantity: str) -> tuple[Figure, list[Axes]]:
    figure, panels = new_figure(len(views), sharex=True, sharey=True)
    for axes, view in zip(panels, views, strict=True):
        axes.set(xlabel=view.abscissa, ylabel=wrapped(quantity, 38), title=wrapped(view.label))
    if not views[1:]:  # the method's name would pass for the title
        panels[0].set_title("")
    span_domain(panels[0], views)
    return figure, panels


def _families(
    views: Sequence[View],
    quantity: str,
    names: Callable[[View], list[str]],
    curves: Callable[[View], Floats],
    exact: Callable[[View], Curves | None],
) -> tuple[Figure, list[Sequence[View]], str]:
    """Named curves of each result: in one panel if all have the same one, else a panel each.

    Returns the figure, the views in each of its panels, and the name that all curves share.
    """
    distinct = {name for view in views for name in names(view)}
    shared = distinct.pop() if len(distinct) == 1 else ""
    groups: list[Sequence[View]] = [views] if shared else [[view] for view in views]
    figure, panels = _panel_per_view([group[0] for group in groups], quantity)
    order = list(dict.fromkeys(name for view in views for name in names(view)))
    for axes, group in zip(panels, groups, strict=True):
        for index, view in enumerate(group):
            for name, values in zip(names(view), curves(view).T, strict=True):
                label, style = (view.label, index) if shared else (name, order.index(name))
                axes.plot(*view.along(values), label=label, **look(style))
        for view, reference in references(group):
            if found := exact(view):
                axes.plot(*found, **reference)
    if shared:
        panels[0].set_title("")
    return figure, groups, shared


def over_x(views: Sequence[View], request: Request) -> Figure:
    """u over x at fixed values of the random variables."""
    points = request.points(views)

    def exact(view: View) -> Curves | None:
        values = view.exact(points)
        return None if values is None else view.along(values)

    names = [
        point_label(views[0].variables.names, point)
        for point in views[0].variables.physical(points)
    ]
    figure, groups, shared = _families(
        views, views[0].subject, lambda _: names, lambda view: view.values(points), exact
    )
    for axes, group in zip(figure.axes, groups, strict=True):
        draw_bed_over_x(axes, group, points)
        draw_bounds(axes, group)
    return finish(figure, caption(views, shared))


def _exact_statistic(
    view: View, name: str, levels: Sequence[float] = (), thresholds: Sequence[float] = ()
) -> Curves | None:
    """The quantiles or the exceedance of the exact solution, taken as a sampling run."""
    if not view.comparable:
        return None
    rule = equally_likely(view.variables.laws)
    points = rule.points
    grid = replace(view.grid, cells=min(view.grid.cells, _MOST_EXACT_VALUES // len(points)))
    if (values := view.exact(points, grid=grid)) is None:
        return None
    statistics = Statistics(NearestSample(points), view.variables.laws, rule, levels, thresholds)
    return along(grid, statistics(values)[name])


def quantiles_of(view: View) -> tuple[Sequence[float], Floats]:
    """The levels and values of those that are stored, or else of the usual ones."""
    result = view.result
    if "quantiles" in view.names:
        return result.config.output.quantiles, view.field("quantiles")
    varies = view.field("std") > 0
    if view.arrives:  # one time may be all that there is besides never
        comes = view.field("probability")
        varies |= (comes > 0) & (comes < 1)
    if result.header.rule.axes and view.mapped and varies.sum() > _MOST_QUANTILE_CELLS:
        problem = f"none are stored, and those of {varies.sum():,} cells would take minutes"
        remedy = "Show fewer with --zoom or --cut, or run with --set output.quantiles=[0.05,0.95]."
        with blaming(result.path):
            raise refuse("--kind", "quantiles", problem, remedy)
    values = np.repeat(view.field("mean")[:, None], len(USUAL_LEVELS), axis=1)
    if varies.any():
        values[varies] = view.quantiles(USUAL_LEVELS, varies)
    return USUAL_LEVELS, values


def draw_bands(
    axes: Axes, view: View, levels: Sequence[float], x: Floats, values: Floats, mean: Floats
) -> None:
    """Bands between the outermost pair of quantiles, the next pair and so on, with the mean."""
    percent, pairs = list(map(level_label, levels)), len(levels) // 2
    for i in range(pairs):
        axes.fill_between(
            x,
            values[:, i],
            np.where(np.isinf(values[:, -1 - i]), view.time, values[:, -1 - i]),
            facecolor=(look(0)["color"], 0.15 + 0.3 * i / pairs),
            label=f"{percent[i]} to {percent[-1 - i]}",
        )
    if len(levels) % 2:
        axes.plot(x, values[:, pairs], label=f"{percent[pairs]} quantile", **look(0))
    axes.plot(x, mean, label="mean, if it comes" if view.arrives else "mean", **look(1))


def quantile_bands(views: Sequence[View], _: Request) -> Figure:
    """The bands of each result, in a panel of its own."""
    figure, panels = _panel_per_view(views, views[0].subject)
    for axes, view in zip(panels, views, strict=True):
        levels, values = quantiles_of(view)
        draw_bands(axes, view, levels, *view.along(values), view.along(view.field("mean"))[1])
        if exact := _exact_statistic(view, "quantiles", levels=levels):
            axes.plot(*exact, label="exact quantiles", **EXACT)
        draw_mean_bed(axes, [view])
        draw_bounds(axes, [view])
    return finish(figure, caption(views))


def _thresholds(view: View) -> list[float]:
    result, name = view.result, view.quantity.name
    if view.quantity.thresholds:
        return view.quantity.thresholds
    problem, key = "this result has no output.thresholds", "output.thresholds"
    if view.meaning:
        problem, key = f"the measure {name} has no thresholds", f"measure.{name}.thresholds"
    elif not view.quantity.alone:
        problem, key = f"{problem} for {name}", f"{key}.{name}"
    remedy = f"Run again with, for example, --set {key}=[1.5], or plot quantiles."
    others = [other.name for other in saved_quantities(result.config) if other.thresholds]
    if others and not view.meaning:
        remedy = f"Use --quantity {' or '.join(others)}. {remedy.replace('Run', 'Or run')}"
    with blaming(result.path):
        raise refuse("--kind", "exceedance", problem, remedy)


def exceedance_labels(view: View) -> list[str]:
    """The event of each stored threshold."""
    return [f"{view.subject} > {value:.12g}" for value in _thresholds(view)]


def exceedance(views: Sequence[View], _: Request) -> Figure:
    """P(u > c) for each stored threshold c."""
    figure, _groups, shared = _families(
        views,
        "probability",
        exceedance_labels,
        lambda view: view.field("exceedance"),
        lambda view: _exact_statistic(view, "exceedance", thresholds=_thresholds(view)),
    )
    figure.axes[0].set_ylim(-0.04, 1.04)
    return finish(figure, caption(views, shared))


def check_sobol(view: View) -> None:
    """Refuse a result that has no Sobol indices."""
    if "sobol_first" not in view.names:
        problem = "one random variable causes all the variance"
        remedy = "Use a result with two or more."
        if len(view.variables) > 1:
            problem, remedy = "this run had output.sobol = false", "Run it again without that."
        with blaming(view.result.path):
            raise refuse("--kind", "sobol", problem, remedy)


def sobol(views: Sequence[View], _: Request) -> Figure:
    """First-order above total Sobol indices, blank where u has no variance."""
    figure, panels = new_figure(2 * len(views), len(views), 2.1, sharex=True, sharey=True)
    order = list(dict.fromkeys(name for view in views for name in view.variables.groups))
    for view, top, bottom in zip(views, panels, panels[len(views) :], strict=False):
        check_sobol(view)
        for axes, field in ((top, "sobol_first"), (bottom, "sobol_total")):
            for axis, name in enumerate(view.variables.groups):
                x, values = view.along(view.field(field)[:, axis])
                # A value between two blanks has no line to stand on.
                blank = np.r_[True, np.isnan(values), True]
                alone = (blank[:-2] & blank[2:] & ~blank[1:-1]).tolist()
                style = look(order.index(name), marked=any(alone))
                axes.plot(x, values, label=variable_label(name), markevery=alone, **style)
                if f"{field}_low" in view.names:
                    ends = (view.field(f"{field}_{end}")[:, axis] for end in ("low", "high"))
                    low, high = (view.along(end)[1] for end in ends)
                    axes.fill_between(x, low, high, facecolor=(style["color"], 0.2))
        top.set(ylabel="first-order Sobol index", title=wrapped(view.label))
        bottom.set(ylabel="total Sobol index", xlabel=view.abscissa, ylim=(-0.04, 1.04))
    span_domain(panels[0], views)
    banded = any("sobol_first_low" in view.names for view in views)
    subject = "u" if views[0].quantity.alone else views[0].subject
    notes = [f"blank where {subject} has no variance"] + ["bands: 95 % confidence"] * banded
    return finish(figure, [*caption(views), *notes])
