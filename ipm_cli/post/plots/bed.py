"""The ground under a water surface."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ipm_cli.base.arrays import Floats, Ints, chunks
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.post.plots.style import GROUND, Look
from ipm_cli.post.plots.views import Place, View
from ipm_cli.results.statistics import mean_and_std

_LINE: Look = {"color": GROUND, "linewidth": 1.2, "zorder": 1.8}


def bed_heights(view: View, cells: Ints, points: Floats) -> Floats:
    """With a row per cell and a column per point."""
    bed = view.result.model.equation.parameters["bed"]
    return cell_averages(bed, view.grid, cells, view.variables.at(points))


def _beds(views: Sequence[View]) -> list[tuple[View, Look]]:
    """For each distinct bed under a surface, a view and the look of its line."""
    shown: list[View] = []
    for view in views:
        if view.reads == "surface" and not any(map(view.same_bed, shown)):
            shown.append(view)
    if len(shown) == 1:
        return [(shown[0], _LINE | {"label": "bed"})]
    dashes = ("-", "--", "-.", ":")
    return [
        (view, _LINE | {"label": f"bed: {view.label}", "linestyle": dashes[index % len(dashes)]})
        for index, view in enumerate(shown)
    ]


def draw_mean_bed(axes: Axes, views: Sequence[View]) -> None:
    """The mean bed over x, within a band of one standard deviation if it is uncertain."""
    for view, style in _beds(views):
        rule, cells = view.result.header.rule, view.cells
        pieces = [
            mean_and_std(bed_heights(view, cells[part], rule.points), rule.weights)
            for part in chunks(len(cells), len(rule))
        ]
        (x, mean), (_, std) = (
            view.along(np.concatenate([piece[name] for piece in pieces]))
            for name in ("mean", "std")
        )
        axes.plot(x, mean, **style)
        if (std > 0).any():
            label = "bed ± standard deviation"
            axes.fill_between(x, mean - std, mean + std, facecolor=(GROUND, 0.25), label=label)


def draw_bed_over_x(axes: Axes, views: Sequence[View], points: Floats) -> None:
    """The bed at each of the points."""
    for view, style in _beds(views):
        axes.plot(*view.along(bed_heights(view, view.cells, points)), **style)


def draw_bed_over_xi(
    axes: Axes, views: Sequence[View], place: Place, points: Floats, axis: int
) -> None:
    """The bed at one place, over the variable in which the points differ."""
    for view, style in _beds(views):
        cell = np.array([view.cell_at(*place)])
        axes.plot(
            points[:, axis], bed_heights(view, cell, view.variables.coordinates(points))[0], **style
        )
