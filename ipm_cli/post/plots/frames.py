"""One figure for each of several times, all on the same scales, so that they can be leafed."""

from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure

from ipm_cli.post.plots import plane
from ipm_cli.post.plots.kinds import KINDS, draw_views
from ipm_cli.post.plots.request import Request
from ipm_cli.post.plots.views import View


def frames(kind: str, views: Sequence[View]) -> Iterator[Figure]:
    """Of the kind `mean` or `exceedance`; on a line also of `quantiles`."""
    if views[0].mapped and kind == "mean":
        scales = {
            name: scale.spanning([view.field(name) for view in views])
            for name, scale in plane.moment_scales(views).items()
        }
        return (plane.field_maps([view], scales) for view in views)
    drawn = (draw_views(KINDS, kind, [view], Request()) for view in views)
    if kind == "exceedance":  # a probability has its scale already
        return drawn
    figures = list(drawn)
    for panels in zip(*(figure.axes for figure in figures), strict=True):
        # A flat start gets an axis far wider than its data, which must not set the scale.
        varied = [axes for axes in panels if axes.dataLim.height > 0] or panels
        ends = [end for axes in varied for end in axes.get_ylim()]
        ends += [end for axes in panels for end in axes.dataLim.intervaly]
        for axes in panels:
            axes.set_ylim(min(ends), max(ends))
    return iter(figures)
