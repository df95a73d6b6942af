"""The figures of a report, as images within the page. Their number is bounded, and so its size."""

import base64
import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ipm_cli.post.plots import plane
from ipm_cli.post.plots.kinds import KINDS, MEASURE_KINDS, draw_views
from ipm_cli.post.plots.measure_views import view_of
from ipm_cli.post.plots.regions import close_up
from ipm_cli.post.plots.request import Request
from ipm_cli.post.plots.views import View
from ipm_cli.post.report.facts import measures_apart
from ipm_cli.results.stored import Snapshots

_MOST_TIMES, _MOST_MEASURES = 12, 12
_MOST_FRAMES = 48
_MOST_CELLS = 4_000_000  # summed over the frames
_MOST_MAPS = 8  # in one figure
_DPI, _DPI_OF_A_MAP = 140, 120
_SHOWS = {
    "mean": "mean and standard deviation",
    "quantiles": "quantiles and mean",
    "exceedance": "probability of passing a threshold",
    "distribution": "distribution",
    "sobol": "Sobol indices",
}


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


class Picture(NamedTuple):
    """An image, its size in pixels, and what it shows."""

    source: str
    width: int
    height: int
    words: str
    is_map: bool


def _picture(figure: Figure, view: View, kind: str, of_cells: bool = True) -> Picture:
    is_map = view.mapped and of_cells
    content, dpi = io.BytesIO(), _DPI_OF_A_MAP if is_map else _DPI
    figure.savefig(content, format="webp", dpi=dpi, pil_kwargs={"quality": 88, "method": 2})
    source = "data:image/webp;base64," + base64.b64encode(content.getvalue()).decode()
    width, height = (int(dpi * inches) for inches in figure.get_size_inches())
    words = ", ".join(filter(None, [f"{view.subject}: {_SHOWS[kind]}", view.when]))
    return Picture(source, width, height, words, is_map)


class Pictures:
    """Those of one result. `omitted` gathers what had to be left out, in words."""

    def __init__(self, result: Snapshots) -> None:
        self._result, self.window = result, close_up(result.model.grid)
        self.omitted: list[str] = []
        self.measures = measures_apart(result)
        parts = map(result.of, result.quantities)
        self._views = [View(part, "", region=self.window, embedded=True) for part in parts]
        self._figures = [(view, kind) for view in self._views for kind in self._field_kinds(view)]
        affordable = min(_MOST_FRAMES, _MOST_CELLS // len(self._views[0].cells)) // len(
            self._figures
        )
        shown = min(len(result.times), _MOST_TIMES, max(affordable, 2))
        self._snapshots = np.linspace(0, len(result.times) - 1, shown).round().astype(int).tolist()

    def _fits(self, view: View, kind: str, maps: int) -> bool:
        if view.mapped and maps > _MOST_MAPS:
            self.omitted.append(f"the {maps} maps of {view.subject}: {_SHOWS[kind]}")
            return False
        return True

    def _field_kinds(self, view: View) -> list[str]:
        banded = "quantiles" in view.names and not (view.mapped or view.arrives)
        count = len(view.quantity.thresholds)
        exceeds = bool(count) and self._fits(view, "exceedance", count)
        return ["quantiles" if banded else "mean", *["exceedance"] * exceeds]

    def times(self) -> list[str]:
        """Those that are shown, in words."""
        return [replace(self._views[0], snapshot=index).when for index in self._snapshots]

    def fields(self) -> list[list[Picture]]:
        """For each figure of each quantity, a picture at each of the `times`."""
        found = []
        # Figures of one kind are equally high, so they stand well side by side.
        for view, kind in sorted(self._figures, key=lambda pair: pair[1] == "exceedance"):
            views = [replace(view, snapshot=index) for index in self._snapshots]
            each = zip(frames(kind, views), views, strict=True)
            found.append([_picture(figure, shown, kind) for figure, shown in each])
        return found

    def of_measure(self, name: str) -> list[Picture]:
        """Its usual figure, and over time or space the probability of its thresholds."""
        if self.measures.index(name) >= _MOST_MEASURES:
            self.omitted.append(f"the figures of {name}")
            return []
        view = view_of(self._result.measure(name), embedded=True)
        shape = view.measure.table.shape
        if view.arrives and not view.field("probability").any():
            return []
        kinds = [next(iter(MEASURE_KINDS[shape]))]
        if shape == "field":
            view = replace(view, region=self.window)
            kinds = self._field_kinds(view)
        elif shape == "series" and view.quantity.thresholds:
            kinds.append("exceedance")
        return [
            _picture(
                draw_views(MEASURE_KINDS[shape], kind, [view], Request()),
                view,
                kind,
                shape == "field",
            )
            for kind in kinds
        ]

    def sobol(self) -> list[Picture]:
        """The indices of each quantity that has some, at the last time."""
        return [
            _picture(draw_views(KINDS, "sobol", [view], Request()), view, "sobol")
            for view in self._views
            if "sobol_total" in view.names
            and np.isfinite(view.field("sobol_total")).any()
            and self._fits(view, "sobol", 2 * len(view.variables.groups))
        ]
