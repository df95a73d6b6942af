"""Fields as maps: coloured cells, the outline of the domain, and the terrain."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.grids.plane import Plane
from ipm_cli.grids.raster import Pixels
from ipm_cli.post.plots.bed import bed_heights
from ipm_cli.post.plots.colours import Scale
from ipm_cli.post.plots.layout import MapLayout
from ipm_cli.post.plots.overlay import caption
from ipm_cli.post.plots.style import FAILURE, Look, finish
from ipm_cli.post.plots.views import View

_MOST_VECTORS = 5000  # sides of an outline; more would swell a PDF or an SVG file
_TERRAIN_POINTS = 300  # along an axis

Terrain = tuple[Floats, Floats, Floats]  # x, y and the heights at (y, x)


def fill_cells(
    axes: Axes, grid: Plane, cells: Ints, values: Floats, colours: ScalarMappable
) -> None:
    """Each of some cells in the colour of its value; blank if that is not finite."""
    finite = np.isfinite(values)
    style: Look = {"norm": colours.norm, "cmap": colours.cmap, "zorder": 1}
    axes.set_rasterization_zorder(1.5)
    if isinstance(grid, Pixels):
        everywhere = np.full(grid.cells, np.nan)
        everywhere[cells[finite]] = values[finite]
        image = grid.spread(everywhere)
        axes.imshow(image, origin="lower", extent=grid.extent, interpolation="nearest", **style)
    else:
        # Smoothed edges would let the background shine through between the cells.
        style |= {"array": values[finite], "linewidth": 0, "antialiased": False}
        outlines: Any = grid.outlines(cells[finite])
        axes.add_collection(PolyCollection(outlines, **style), False)


def draw_segments(axes: Axes, ends: Floats, **style: Any) -> None:
    """As one broken line."""
    x, y = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2).T
    axes.plot(x, y, rasterized=len(ends) > _MOST_VECTORS, **style)


def draw_outline(axes: Axes, grid: Plane) -> None:
    """The boundaries, with those of holes."""
    draw_segments(axes, grid.side_ends(grid.rim), color="0.15", linewidth=0.7)


def terrain_of(view: View) -> Terrain | None:
    """The bed under water on pixels, at the medians of ξ; None if it has no contours."""
    if not (view.result.config.equation.on_a_bed and isinstance(grid := view.grid, Pixels)):
        return None
    rows, columns = (
        np.arange(line.min(), line.max() + 1, math.ceil((np.ptp(line) + 1) / _TERRAIN_POINTS))
        for line in np.divmod(grid.pixels[view.cells], grid.lattice.x.cells)
    )
    cells = grid.spread(np.arange(grid.cells), -1)[np.ix_(rows, columns)]
    heights, inside = np.full(cells.shape, np.nan), cells >= 0
    if min(cells.shape) < 2 or not inside.any():
        return None
    heights[inside] = bed_heights(view, cells[inside], view.variables.medians[None])[:, 0]
    if np.ptp(heights[inside]) <= 1e-9 * np.abs(heights[inside]).max():
        return None
    return grid.lattice.x.centres[columns], grid.lattice.y.centres[rows], heights


def draw_terrain(axes: Axes, terrain: Terrain) -> None:
    """Faint contours, which the water covers."""
    axes.contour(*terrain, 12, colors="0.78", linewidths=0.5, linestyles="solid", zorder=0.5)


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
            fill_cells(axes, view.grid, view.cells, values, colours)
            draw_outline(axes, view.grid)
            if view.failure:
                axes.plot(view.failure["x"], view.failure["y"], "x", **FAILURE)
            if terrain := terrains[view]:
                draw_terrain(axes, terrain)
            layout.frame(axes, [view.label * (len(views) > 1), title * (len(panels) > 1)])
        layout.add_bar(maps, colours, group[0].scale.label, beyond)
    lines = caption(views, panels[0].title * (len(panels) == 1))
    finish(layout.figure, [*lines, *notes, layout.note])
    return layout.settle()
