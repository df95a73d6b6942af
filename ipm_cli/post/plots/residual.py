"""How a steady run settled."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from ipm_cli.base.errors import blaming, refuse
from ipm_cli.post.plots.overlay import caption
from ipm_cli.post.plots.request import Request
from ipm_cli.post.plots.style import GUIDE, finish, log_scale, look, new_figure
from ipm_cli.post.plots.views import View


def residuals(views: Sequence[View], _: Request) -> Figure:
    """The residual over the steps, with the one at which a run ends."""
    figure, (axes,) = new_figure()
    targets = sorted({view.result.config.time.residual for view in views})
    shown = list(targets)
    for index, view in enumerate(views):
        if (history := view.result.residuals()) is None:
            problem, remedy = "this run is not steady", 'Use a result of time.end = "steady".'
            if view.result.config.time.steady:
                problem, remedy = "this run stopped before its first step", "Use --kind mean."
            with blaming(view.result.path):
                raise refuse("--kind", "residual", problem, remedy)
        axes.plot(*history, label=view.label, **look(index, marked=len(history[0]) < 10))
        shown += history[1].tolist()
    for target in targets:
        axes.axhline(target, label="time.residual", **GUIDE)
    log_scale(axes, "y", shown)
    axes.set(xlabel="step", ylabel="residual, as a share of the first", xmargin=0.02)
    axes.set_xlim(left=0)
    axes.locator_params("x", integer=True)
    return finish(figure, caption(views, timed=False))
