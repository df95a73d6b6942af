"""Figures of the estimated error of a mean."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.post.plots import colours
from ipm_cli.post.plots.cells import Panel, map_panels
from ipm_cli.post.plots.colours import Scale
from ipm_cli.post.plots.overlay import caption, span_domain
from ipm_cli.post.plots.request import Request
from ipm_cli.post.plots.style import GUIDE, finish, look, new_figure, wrapped
from ipm_cli.post.plots.views import View

_ERROR = "estimated error of the mean"


def _error_of(view: View) -> Floats:
    if "mean_error" not in view.names:
        remedy = (
            "Only a finished run has it, with output.grid_check and output.check_points left on."
        )
        fault = Fault("the result holds no estimate of its error", remedy, "--kind", "error")
        raise InputError(fault, file=view.result.path)
    return view.field("mean_error")


def profiles(views: Sequence[View], _: Request) -> Figure:
    """The mean in a band of its error, and below that the error beside the std."""
    figure, (top, bottom) = new_figure(2, 1, 2.4, sharex=True)
    for index, view in enumerate(views):
        (x, error), style = view.along(_error_of(view)), look(index)
        mean, named = view.along(view.field("mean"))[1], f"{view.label}: " * (len(views) > 1)
        top.plot(x, mean, label=f"{named}mean", **style)
        band = {"color": style["color"], "alpha": 0.3, "linewidth": 0}
        top.fill_between(x, mean - error, mean + error, label=named + _ERROR, **band)
        bottom.fill_between(x, error, **band)
        faint = {"color": style["color"], "label": f"{named}standard deviation"}
        bottom.plot(*view.along(view.field("std")), **GUIDE | faint)
    top.set_ylabel(wrapped(views[0].subject, 26))
    bottom.set(xlabel=views[0].abscissa, ylabel="error and standard deviation")
    span_domain(top, views)
    return finish(figure, caption(views))


def maps(views: Sequence[View], _: Request) -> Figure:
    """Beside the standard deviation."""
    scales = [
        Scale(f"{words}: {views[0].subject}", colours.SPREAD, 0.0)
        for words in (_ERROR, "standard deviation")
    ]
    each = ((view, (_error_of(view), view.field("std"))) for view in views)
    return map_panels(
        [Panel(view, *pair) for view, own in each for pair in zip(own, scales, strict=True)]
    )


def bars(views: Sequence[View], _: Request) -> Figure:
    """Of a measure that is one number, with a row for each result."""
    figure, (axes,) = new_figure(height=1.2 + 0.4 * len(views))
    for row, view in enumerate(views):
        mean, colour = view.field("mean"), look(0)["color"]
        axes.errorbar(
            mean, row, xerr=view.field("std"), color="0.85", linewidth=9, label="standard deviation"
        )
        axes.errorbar(
            mean, row, xerr=_error_of(view), color=colour, marker="o", capsize=5, label=_ERROR
        )
    axes.set_yticks(range(len(views)), [wrapped(view.label, 24) for view in views])
    axes.set(xlabel=wrapped(views[0].subject), ylim=(len(views) - 0.5, -0.5))
    return finish(figure, caption(views))
