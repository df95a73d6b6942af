"""Figures of a measure that is one number, or of any measure in one cell or at one time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ipm_cli.post.plots.measure_views import MeasureView
from ipm_cli.post.plots.naming import variable_label
from ipm_cli.post.plots.overlay import caption, position_label
from ipm_cli.post.plots.profiles import check_sobol, draw_bands, quantiles_of
from ipm_cli.post.plots.request import Request
from ipm_cli.post.plots.sections import distribution_panels, draw_steps, shown_range
from ipm_cli.post.plots.style import GUIDE, Look, finish, look, new_figure, wrapped
from ipm_cli.post.plots.views import Place

_BAR = 0.7  # of the distance between two rows


def _own(views: Sequence[MeasureView], index: int, label: str, style: Look) -> Look:
    """Where there are several results, the style takes the colour and the name of this one."""
    if len(views) == 1:
        return style | {"label": label}
    return style | {"label": f"{views[index].label}: {label}", "color": look(index)["color"]}


def _draw_thresholds(axes: Axes, views: Sequence[MeasureView], place: Place, above: bool) -> None:
    """Each with its stored probability, marked on a curve of P(`above`), or else of P(below)."""
    for index, view in enumerate(views):
        for column, value in enumerate(view.quantity.thresholds):
            share = view.field("exceedance")[view.cell_at(*place), column]
            style = {"color": "0.2", "marker": "o", "linestyle": "none", "zorder": 3}
            axes.axvline(value, **GUIDE)
            label = f"P(> {value:.12g}) = {share:.3g}"
            axes.plot(value, share if above else 1 - share, **_own(views, index, label, style))


def _draw_never(axes: Axes, views: Sequence[MeasureView], place: Place, above: bool) -> None:
    """The share of the probability that the curve never reaches."""
    for index, view in enumerate(views):
        comes = view.field("probability")[view.cell_at(*place)] if view.arrives else 1
        if comes < 1:
            style = {"color": look(1)["color"], "alpha": 0.25, "linewidth": 0}
            label = f"never, with probability {1 - comes:.3g}"
            ends = (0, 1 - comes) if above else (comes, 1)
            axes.axhspan(*ends, **_own(views, index, label, style))


def distribution(views: Sequence[MeasureView], request: Request) -> Figure:
    """That of any quantity, with the thresholds and the share of never."""
    place = request.position(views)
    figure, (left, right), remark = distribution_panels(views, place)
    for value in {value for view in views for value in view.quantity.thresholds}:
        left.axvline(value, **GUIDE)
    _draw_thresholds(right, views, place, above=False)
    _draw_never(right, views, place, above=False)
    right.set_ylim(-0.04, 1.04)
    left.autoscale(axis="x")
    return finish(figure, [*caption(views, position_label(views, place)), remark])


def exceedance(views: Sequence[MeasureView], _: Request) -> Figure:
    """P(measure > c) over every c."""
    figure, (axes,) = new_figure()
    spreads = [view.spread_out(0) for view in views]
    ends = shown_range(views, spreads)
    for index, (view, spread) in enumerate(zip(views, spreads, strict=True)):
        draw_steps(axes, *spread, ends, look(index) | {"label": view.label}, above=True)
    _draw_thresholds(axes, views, (), above=True)
    _draw_never(axes, views, (), above=True)
    axes.set(xlabel=wrapped(views[0].subject), ylabel="probability of a greater value")
    axes.set(xmargin=0.04, ylim=(-0.04, 1.04))
    return finish(figure, caption(views))


def quantiles(views: Sequence[MeasureView], _: Request) -> Figure:
    """The bands of each result, side by side."""
    figure, (axes,) = new_figure()
    for index, view in enumerate(views):
        levels, values = quantiles_of(view)
        x = index + np.array([-_BAR, _BAR]) / 2
        draw_bands(axes, view, levels, x, values.repeat(2, axis=0), view.field("mean").repeat(2))
    axes.set_xticks(
        range(len(views)), [wrapped(view.label, 60 // len(views) + 4) for view in views]
    )
    axes.set(xlim=(-0.75, len(views) - 0.25), ylabel=wrapped(views[0].subject, 38))
    return finish(figure, caption(views))


def sobol(views: Sequence[MeasureView], _: Request) -> Figure:
    """Bars of each variable's first-order and total index, with a panel for each result."""
    height = 0.6 + 0.5 * max(len(view.variables.groups) for view in views)
    figure, panels = new_figure(len(views), height=height, sharex=True)
    notes = []
    for axes, view in zip(panels, views, strict=True):
        check_sobol(view)
        rows = np.arange(len(view.variables.groups))
        for index, (name, label) in enumerate((("first", "first-order"), ("total", "total"))):
            values, y = view.field(f"sobol_{name}")[0], rows + (index - 0.5) * _BAR / 2
            bars = axes.barh(y, values, _BAR / 2, color=look(index)["color"], label=label)
            ends = values
            if f"sobol_{name}_low" in view.names:
                low, ends = (view.field(f"sobol_{name}_{end}")[0] for end in ("low", "high"))
                axes.hlines(y, low, ends, "black", linewidth=1, label="95 % confidence")
            for bar, value, end in zip(bars, values, np.fmax(ends, values), strict=True):
                if not np.isnan(value):
                    axes.text(
                        max(end, 0), bar.get_center()[1], f" {value:.2f}", va="center", size=9
                    )
        if np.isnan(values).all():
            notes.append(f"{view.label}: " * (len(views) > 1) + f"{view.subject} has no variance")
        axes.set_yticks(rows, map(variable_label, view.variables.groups))
        axes.set(xlabel=wrapped(f"Sobol index of {view.subject}"), title=wrapped(view.label))
        axes.set_ylim(len(rows) - 0.5, -0.5)
    drawn = np.array([axes.dataLim.intervalx for axes in panels])
    known = drawn[np.isfinite(drawn)]
    panels[0].set_xlim(known.min(initial=0), known.max(initial=1) + 0.12)
    return finish(figure, [*caption(views), *notes])
