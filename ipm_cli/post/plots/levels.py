"""Where the adaptive method has spent its nodes."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import blaming, refuse
from ipm_cli.post.plots import colours
from ipm_cli.post.plots.cells import Panel, map_panels
from ipm_cli.post.plots.colours import Scale
from ipm_cli.post.plots.naming import variable_label
from ipm_cli.post.plots.overlay import caption, span_domain
from ipm_cli.post.plots.request import Request
from ipm_cli.post.plots.style import finish, look, new_figure, wrapped
from ipm_cli.post.plots.views import View

_NOW, _SO_FAR = "nodes in use", "all nodes, mean over the steps"


def _nodes_now(view: View) -> list[tuple[str, Floats]]:
    """Along each variable, by its name."""
    if "points_used" not in view.result.names:
        problem = "every cell of this result has the same nodes"
        with blaming(view.result.path):
            raise refuse("--kind", "levels", problem, 'Run with scheme.method = "adaptive".')
    names = map(variable_label, view.variables.names)
    return list(zip(names, view.field("points_used").T, strict=True))


def profiles(views: Sequence[View], _: Request) -> Figure:
    """Each variable's nodes now, above the work so far."""
    figure, panels = new_figure(2 * len(views), len(views), 2.1, sharex=True, sharey="row")
    for view, top, bottom in zip(views, panels, panels[len(views) :], strict=False):
        for index, (name, nodes) in enumerate(_nodes_now(view)):
            top.plot(*view.along(nodes), label=name, drawstyle="steps-mid", **look(index))
        bottom.plot(*view.along(view.field("mean_nodes")), color="0.2")
        bottom.axhline(len(view.result.header.rule), color="0.5", ls=":", label="the finest rule")
        top.set(ylabel=_NOW, title=wrapped(view.label))
        bottom.set(ylabel=wrapped(_SO_FAR, 20), xlabel=view.abscissa)
    for axes in panels[:: len(views)]:
        axes.set_ylim(bottom=0)
    span_domain(panels[0], views)
    return finish(figure, caption(views))


def maps(views: Sequence[View], _: Request) -> Figure:
    """The same over x and y. Dry cells count too."""
    now, so_far = Scale(_NOW, colours.SHARE, 0.0), Scale(_SO_FAR, colours.SPREAD, 0.0)
    panels = [Panel(view, nodes, now, name) for view in views for name, nodes in _nodes_now(view)]
    return map_panels(panels + [Panel(view, view.field("mean_nodes"), so_far) for view in views])
