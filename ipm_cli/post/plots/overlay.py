"""What all figures of results share: the exact solution, the bounds and the caption."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from ipm_cli.base.text import ends
from ipm_cli.post.plots.dates import show_dates
from ipm_cli.post.plots.regions import Cut
from ipm_cli.post.plots.style import EXACT, FAILURE, GUIDE, Look, look
from ipm_cli.post.plots.views import Place, View, simultaneous
from ipm_cli.results import failures
from ipm_cli.results.stored import Snapshots, snapshot_label
from ipm_cli.results.wording import ending

_ROUND_OFF = 1e-11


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


def draw_bounds(axes: Axes, views: Sequence[View], upright: bool = False) -> None:
    """u₋ and u₊, if fixed. Where the results' bounds differ, each pair takes its colour."""
    owners: dict[str, int] = {}
    for index, view in enumerate(views):
        if view.bounds:
            lower, upper = view.bounds
            owners.setdefault("bounds " + ends(lower, upper, between=", "), index)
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
    """Let the x axis run from end to end, and mark in all panels where a run has failed."""
    for view in views:
        if view.failure and not view.region:
            for panel in axes.get_shared_x_axes().get_siblings(axes):
                panel.axvline(view.failure["x"], **FAILURE, linewidth=1.0)
    axes.set_xlim(min(v.span[0] for v in views), max(v.span[1] for v in views))
    if views[0].is_over_time:
        show_dates(axes.xaxis, [view.result.config.time for view in views])


def least_spread(views: Sequence[View]) -> float:
    """The shortest range of u that an axis shows, so that round-off does not look like data."""
    lower, upper = views[0].seen
    if not views[0].bounds and upper - lower < _ROUND_OFF * abs(upper):
        lower = upper  # a range that was seen is never quite empty
    return 1e-6 * (upper - lower) or 0.1 * abs(upper) or 0.1


def position_label(views: Sequence[View], place: Place) -> str:
    """The centre of the cell that is shown, or the place itself where the grids differ."""
    centres = {view.centre_of(view.cell_at(*place)) for view in views}
    shown, words = centres.pop() if len(centres) == 1 else place, views[0].words
    if not shown:
        return ""
    if len(shown) == 1:
        date = views[0].is_over_time and views[0].result.config.time.date_at(shown[0])
        return date or f"{views[0].abscissa} = {shown[0]:.5g}"
    # Five digits would not tell the cells of a map apart.
    x, y = (round(at, 2 - math.floor(math.log10(views[0].grid.dx))) + 0.0 for at in shown)
    return f"{words.x} = {x:.12g},  {words.y or 'y'} = {y:.12g}"


def how_it_ended(result: Snapshots) -> str:
    """Of a run that did not finish."""
    if failure := result.summary.get("failure"):
        return f"{ending(result.status)} in {failures.when(failure)}"
    time, reached = result.config.time, snapshot_label(result, -1, result.config.labels.t, 4)
    end = time.date_at(time.span) or f"{time.span:.4g}"
    return f"{ending(result.status)} at {reached}" + f" of {end}" * (not time.steady)


def caption(views: Sequence[View], *places: str, timed: bool = True) -> list[str]:
    """A title with where and when the figure looks, and then remarks.

    A run that did not reach its end adds a line to the title.
    """
    first, span = views[0], ""
    if isinstance(first.region, Cut):
        places = (first.region.label, *places)
    if timed and simultaneous(views):
        last_good = first.failure and first.time == first.result.times[-1]
        when = "last good state, " * bool(last_good) + first.when
        places, span = (places, when) if first.meaning else ((*places, when), "")
    meaning = first.meaning * (len({view.meaning for view in views}) == 1 and not first.embedded)
    title = [", ".join(filter(None, [first.words.title * (not first.embedded), *places]))]
    for view in views:
        if (result := view.result).status != "ok":
            title.append(f"{result.path.name}: " * (len(views) > 1) + how_it_ended(result))
    return ["\n".join(title), ", ".join(filter(None, [meaning, span])), first.remark]
