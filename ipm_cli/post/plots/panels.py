"""Labelled fields of the cells, laid out as maps."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from ipm_cli.base.arrays import Floats
from ipm_cli.post.plots.cells import draw_cells, draw_outline, draw_terrain, terrain_of
from ipm_cli.post.plots.colours import Scale
from ipm_cli.post.plots.layout import MapLayout
from ipm_cli.post.plots.overlay import caption
from ipm_cli.post.plots.style import finish
from ipm_cli.post.plots.views import View


class Panel(NamedTuple):
    """A value for each of the view's `cells`. Panels with equal scales share a colour bar."""

    view: View
    values: Floats
    scale: Scale
    title: str = ""


def map_panels(panels: Sequence[Panel], notes: Sequence[str] = ()) -> Figure:
    """One map for each, under the results' caption and any `notes`."""
    views = list(dict.fromkeys(panel.view for panel in panels))
    scales = dict.fromkeys(panel.scale for panel in panels)
    groups = [[panel for panel in panels if panel.scale == scale] for scale in scales]
    layout = MapLayout(views, [len(group) for group in groups])
    terrains = {view: terrain_of(view) for view in views}
    for group, maps in zip(groups, layout.groups, strict=True):
        colours, beyond = group[0].scale.fitted([panel.values for panel in group])
        for (view, values, _, title), axes in zip(group, maps, strict=True):
            draw_cells(axes, view, values, colours)
            draw_outline(axes, view.grid)
            if terrain := terrains[view]:
                draw_terrain(axes, terrain)
            layout.frame(axes, [view.label * (len(views) > 1), title])
        layout.add_bar(maps, colours, group[0].scale.label, beyond)
    return finish(layout.figure, [*caption(views), *notes, layout.note])
