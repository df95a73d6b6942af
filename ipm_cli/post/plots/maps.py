"""Figures over x and t."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ipm_cli.base.errors import blaming, refuse
from ipm_cli.post.plots.dates import show_dates
from ipm_cli.post.plots.overlay import caption, least_spread
from ipm_cli.post.plots.request import Request
from ipm_cli.post.plots.style import finish, new_figure, wrapped
from ipm_cli.post.plots.views import View

_MOST_COLUMNS = 4000  # more than a panel has pixels


def time_maps(views: Sequence[View], _: Request) -> Figure:
    """The mean and the standard deviation at every snapshot, with one row of panels per result."""
    for view in views:
        if len(view.result.times) < 3:
            problem = "this result has no snapshot between its start and its end"
            remedy = "List some times in output.times, and run again."
            if view.result.config.time.steady:
                problem, remedy = "a steady run has no times", "Use --kind mean or residual."
            with blaming(view.result.path):
                raise refuse("--kind", "map", problem, remedy)
    figure, panels = new_figure(2 * len(views), columns=2, sharex=True, sharey=True)
    strides = [-(-view.grid.cells // _MOST_COLUMNS) for view in views]
    for column, (name, quantity, colours) in enumerate(
        (("mean", "mean", "viridis"), ("std", "standard deviation", "magma"))
    ):
        fields = [
            np.array([view.result.field(name, k)[::stride] for k in range(len(view.result.times))])
            for view, stride in zip(views, strides, strict=True)
        ]
        low = min(field.min() for field in fields) if name == "mean" else 0.0
        scale = Normalize(low, max(low + least_spread(views), *(field.max() for field in fields)))
        for axes, view, field, stride in zip(
            panels[column::2], views, fields, strides, strict=True
        ):
            times, edges = view.result.times, view.grid.edges()
            # Each snapshot fills the times nearest to it: blending two would show two shocks.
            rows = np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]]
            columns = np.r_[edges[:-1:stride], edges[-1]]
            mesh = axes.pcolormesh(columns, rows, field, norm=scale, cmap=colours, rasterized=True)
            axes.set(xlabel=view.words.x, ylabel=view.time_label, title=wrapped(view.label, 36))
            show_dates(axes.yaxis, [each.result.config.time for each in views])
        label = wrapped(f"{quantity} of {views[0].subject}", 38)
        figure.colorbar(mesh, ax=panels[column::2], label=label, aspect=20 * len(views))
    return finish(figure, caption(views, timed=False))
