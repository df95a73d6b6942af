"""What all figures of results share: the exact solution, the bounds and the caption."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ipm_cli.arrays import Floats
from ipm_cli.grids.line import Grid
from ipm_cli.plots.style import EXACT, GUIDE, Look, look
from ipm_cli.plots.views import View

_ROUND_OFF = 1e-11
_ENDINGS = {
    "realizability_lost": "FAILED, realizability lost",
    "optimizer_failed": "FAILED, optimizer gave up",
}


def references(views: Sequence[View]) -> list[tuple[View, Look]]:
    """For each distinct problem, its view with the most cells and the look of its exact line."""
    finest: dict[int, View] = {}
    for index, view in enumerate(views):
        first = next((i for i in finest if views[i].same_problem(view)), index)
        finest[first] = max(finest.get(first, view), view, key=lambda v: v.grid.cells)
    if len(finest) == 1:
        return [(finest[0], EXACT | {"label": "exact"})]
    return [
        (view, EXACT | {"label": f"exact: {views[i].label}", "color": look(i)["color"]})
        for i, view in finest.items()
    ]


def along(grid: Grid, values: Floats) -> tuple[Floats, Floats]:
    """The points of a line through cell values. A lone cell is drawn from edge to edge."""
    if grid.cells == 1:
        return grid.edges(), np.repeat(values, 2, axis=0)
    return grid.centres, values


def draw_bounds(axes: Axes, views: Sequence[View], upright: bool = False) -> None:
    """u₋ and u₊, if fixed. Where the results' bounds differ, each pair takes its colour."""
    owners: dict[str, int] = {}
    for index, view in enumerate(views):
        if view.bounds:
            owners.setdefault("bounds {:.6g}, {:.6g}".format(*view.bounds), index)
    draw = axes.axvline if upright else axes.axhline
    for label, index in owners.items():
        lower, upper = views[index].bounds
        style: Look = GUIDE | {"label": "bounds"}
        if len(owners) > 1:
            style |= {"color": look(index)["color"], "label": label}
        draw(lower, **style)
        draw(upper, **style)
    low, high = axes.dataLim.intervalx if upright else axes.dataLim.intervaly
    if high - low < least_spread(views):
        reach = low + least_spread(views) * np.array([-1, 1])
        axes.update_datalim(np.c_[reach, reach], updatex=upright, updatey=not upright)
    axes.autoscale(axis="x" if upright else "y")


def span_domain(axes: Axes, views: Sequence[View]) -> None:
    """Let the x axis run from end to end, where the lines stop at the outer cells' centres."""
    axes.set_xlim(min(v.grid.x_min for v in views), max(v.grid.x_max for v in views))


def least_spread(views: Sequence[View]) -> float:
    """The shortest range of u that an axis shows, so that round-off does not look like data."""
    lower, upper = views[0].result.header.bounds
    if not views[0].bounds and upper - lower < _ROUND_OFF * abs(upper):
        lower = upper  # a range that was seen is never quite empty
    return 1e-6 * (upper - lower) or 0.1 * abs(upper) or 0.1


def position_label(views: Sequence[View], x: float) -> str:
    """The centre of the cell that is shown, or x itself where the grids differ."""
    centres = {float(view.result.x[view.cell_at(x)]) for view in views}
    return f"{views[0].words.x} = {centres.pop() if len(centres) == 1 else x:.5g}"


def caption(views: Sequence[View], *places: str, timed: bool = True) -> list[str]:
    """The title, where and when the figure looks, and every run that did not reach its end."""
    first = views[0]
    if timed and len({view.time for view in views}) == 1:
        places = (*places, f"{first.words.t} = {first.time:.6g}")
    lines = [first.words.title, ",  ".join(filter(None, places))]
    for view in views:
        result = view.result
        if result.status != "ok":
            ending = _ENDINGS.get(result.status, "UNFINISHED, checkpoint")
            reached = f"{view.words.t} = {result.times[-1]:.4g} of {result.config.time.end:.4g}"
            lines.append(f"{result.path.name}: " * (len(views) > 1) + f"{ending} at {reached}")
    return lines
