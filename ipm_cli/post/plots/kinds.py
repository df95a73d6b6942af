"""The kinds of figure, and the way from files and options to one of them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ipm_cli.base.errors import blaming, refuse, suggestion
from ipm_cli.base.storage import beside, is_folder
from ipm_cli.base.text import spelled, squashed
from ipm_cli.post.plots import (
    convergence,
    diagnostics,
    errors,
    levels,
    maps,
    measure_studies,
    numbers,
    plane,
    profiles,
    residual,
    sections,
    sweeps,
)
from ipm_cli.post.plots.measure_views import open_measures
from ipm_cli.post.plots.naming import file_labels
from ipm_cli.post.plots.regions import region_of
from ipm_cli.post.plots.request import Request
from ipm_cli.post.plots.style import check_output, house_style, save_figure, zoom_in
from ipm_cli.post.plots.views import View, open_views
from ipm_cli.results.wording import SHAPES
from ipm_cli.studies.quantities import refuse_both
from ipm_cli.studies.records import load_study


class Kind(NamedTuple):
    """How a figure is drawn, the work whose output it shows, and the options that it takes.

    In the plane, `as_maps` takes the place of `draw` unless there is a cut.
    """

    draw: Callable[..., Figure]
    source: str
    options: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    as_maps: Callable[..., Figure] | None = None

    @property
    def command(self) -> str:
        """That of a "steady run" is `run` too."""
        return self.source.split()[-1]


_OVER_SPACE = ("--time", "--cut", "--zoom")
_AT_A_POINT = ("--time", "--x", "--y")

# The first kind of each source that takes the given options is the default.
KINDS = {
    "mean": Kind(
        profiles.mean_and_std, "run", _OVER_SPACE, ("std", "mean-std"), plane.mean_and_std
    ),
    "over-x": Kind(profiles.over_x, "run", (*_OVER_SPACE, "--xi"), ("fixed-xi",), plane.at_xi),
    "over-xi": Kind(sections.over_xi, "run", (*_AT_A_POINT, "--xi"), ("fixed-x",)),
    "surface": Kind(sections.surface, "run", (*_AT_A_POINT, "--xi")),
    "quantiles": Kind(
        profiles.quantile_bands, "run", _OVER_SPACE, ("quantile", "bands"), plane.quantiles
    ),
    "distribution": Kind(sections.distribution, "run", _AT_A_POINT, ("histogram", "cdf")),
    "exceedance": Kind(profiles.exceedance, "run", _OVER_SPACE, as_maps=plane.exceedance),
    "sobol": Kind(profiles.sobol, "run", _OVER_SPACE, as_maps=plane.sobol),
    "error": Kind(errors.profiles, "run", _OVER_SPACE, ("errors", "mean-error"), errors.maps),
    "map": Kind(maps.time_maps, "run", aliases=("maps", "x-t")),
    "levels": Kind(levels.profiles, "adaptive run", _OVER_SPACE, as_maps=levels.maps),
    "residual": Kind(residual.residuals, "steady run", aliases=("residuals",)),
    "entropy": Kind(diagnostics.entropy, "diagnosed run"),
    "multipliers": Kind(
        diagnostics.multipliers, "diagnosed run", _OVER_SPACE, as_maps=diagnostics.multiplier_maps
    ),
    **{
        name.replace("_", "-"): Kind(
            partial(diagnostics.profiles, name),
            "diagnosed run",
            _OVER_SPACE,
            (alias,),
            partial(diagnostics.maps, name),
        )
        for name, alias in {"newton_steps": "newton", "hessian_condition": "condition"}.items()
    },
    "sweep": Kind(sweeps.sweep, "sweep"),
    "convergence": Kind(convergence.convergence, "converge", aliases=("converge",)),
    "work-precision": Kind(convergence.work_precision, "converge"),
}

_OF_VALUES = [name for name, kind in KINDS.items() if kind.source == "run" and kind.options]
_TIMELESS = {
    name: KINDS[name]._replace(options=tuple(o for o in KINDS[name].options if o != "--time"))
    for name in _OF_VALUES
}

# The kinds that show a measure of each shape, or the measures of a study.
MEASURE_KINDS = {
    "field": _TIMELESS
    | {"distribution": _TIMELESS["distribution"]._replace(draw=numbers.distribution)},
    "series": {
        "quantiles": Kind(profiles.quantile_bands, "run"),
        "mean": Kind(profiles.mean_and_std, "run"),
        "exceedance": Kind(profiles.exceedance, "run"),
        "sobol": Kind(profiles.sobol, "run"),
        "error": Kind(errors.profiles, "run"),
        "over-x": Kind(profiles.over_x, "run", ("--xi",)),
        "distribution": Kind(numbers.distribution, "run", ("--time",)),
        "over-xi": Kind(sections.over_xi, "run", ("--time", "--xi")),
        "surface": Kind(sections.surface, "run", ("--time", "--xi")),
    },
    "number": {
        "distribution": Kind(numbers.distribution, "run"),
        "quantiles": Kind(numbers.quantiles, "run"),
        "exceedance": Kind(numbers.exceedance, "run"),
        "sobol": Kind(numbers.sobol, "run"),
        "error": Kind(errors.bars, "run"),
        "over-xi": Kind(sections.over_xi, "run", ("--xi",)),
        "surface": Kind(sections.surface, "run", ("--xi",)),
    },
    "sweep": {"sweep": Kind(measure_studies.sweep, "sweep")},
    "converge": {
        "convergence": Kind(measure_studies.convergence, "converge"),
        "work-precision": Kind(measure_studies.work_precision, "converge"),
    },
}
_ON_NEVER = {
    "mean": "given that it comes; blank where it never does",
    "quantiles": "blank for never; a band up to never stops at the end",
    "distribution": "",
    "error": "given that it comes",
    "exceedance": "never counts as later than any time",
    "sobol": "never counts as the end of the run",
}


def draw_views(
    kinds: dict[str, Kind], name: str, views: Sequence[View], request: Request
) -> Figure:
    """One of the kinds, as maps where that suits the results."""
    kind, first = kinds[name], views[0]
    if first.arrives:
        views = [
            replace(v, remark=_ON_NEVER.get(name, "blank where it never comes")) for v in views
        ]
    return (kind.as_maps if first.mapped and kind.as_maps else kind.draw)(views, request)


class Plot:
    """A figure that can be drawn from the files with these options."""

    def __init__(
        self,
        paths: Sequence[Path],
        kind: str | None = None,
        x: float | None = None,
        xi: Sequence[float] | None = None,
        time: float | None = None,
        quantity: str | None = None,
        y: float | None = None,
        cut: Sequence[float] | str | None = None,
        zoom: Sequence[float] | None = None,
        measure: str | None = None,
    ) -> None:
        self._quantity, self._time, self._cut, self._zoom = quantity, time, cut, zoom
        self._paths, self._request = list(dict.fromkeys(paths)), Request(x, xi, y)
        self._records = [load_study(path) if _is_study(path) else None for path in self._paths]
        sources = [record["study"] if record else "run" for record in self._records]
        for path, source in zip(self._paths, sources, strict=True):
            if source != sources[0]:
                problem = f"this is from `ipm {source}`, and {paths[0]} from `ipm {sources[0]}`"
                raise refuse("RESULT", str(path), problem, "Plot them apart.")
        options = {"--x": x, "--y": y, "--xi": xi, "--time": time, "--cut": cut, "--zoom": zoom}
        given = {option: value for option, value in options.items() if value is not None}
        self._measure, self._views = measure, list[View]()
        self._kinds = {name: each for name, each in KINDS.items() if each.command == sources[0]}
        about = "" if measure is None else self._turn_to(measure, sources[0])
        self.kind = _choose(kind, self._kinds, given, about)
        if cut is not None and zoom is not None:
            remedy = "Leave it out, and move the ends of --cut to see less."
            raise refuse("--zoom", zoom, "this applies to maps, and a cut is a profile", remedy)

    def _turn_to(self, measure: str, source: str) -> str:
        """Take the kinds that suit the measure. Returns what it is, for a message."""
        refuse_both(self._quantity, measure)
        if source != "run":
            self._kinds = MEASURE_KINDS[source]
            return ""
        views = open_measures(self._paths, measure)
        shape, self._views = views[0].measure.table.shape, list(views)
        self._kinds = MEASURE_KINDS[shape]
        if shape == "series":
            self._request = replace(self._request, time=self._time)
        elif self._time is not None:
            remedy = "Leave it out, or plot a --quantity at that time."
            raise refuse("--time", self._time, "this measure covers the whole run", remedy)
        return f"the measure {views[0].quantity.name}, which is {SHAPES[shape]}"

    @property
    def default_output(self) -> Path:
        """A PNG file beside the first input, which no other kind, quantity or measure replaces."""
        first, overlay = self._paths[0], ["overlay"] * (len(self._paths) > 1)
        words = [squashed(self._quantity), self.kind] if self._quantity else [self.kind]
        if self._measure is not None:
            name = self._views[0].quantity.name if self._views else self._measure
            words = [re.sub(r"[^\w-]", "_", name), self.kind]
        if self._records[0]:
            return _folder(first) / f"{'_'.join([*words, *overlay])}.png"
        region = ["cut"] * bool(self._cut) + ["zoom"] * bool(self._zoom)
        return beside(
            first, "_".join(["", *words * (words != ["mean"]), *region, *overlay]) + ".png"
        )

    @house_style()
    def figure(self) -> Figure:
        """Draw it."""
        if not self._records[0]:
            views = self._views or open_views(self._paths, self._time, self._quantity)
            views = [self._narrowed(view) for view in views]
            figure = draw_views(self._kinds, self.kind, views, self._request)
            if self._zoom and not views[0].mapped:
                zoom_in(figure, *self._zoom)
            return figure
        labels = file_labels([_folder(path).resolve() for path in self._paths])
        shown = self._quantity if self._measure is None else self._measure
        return self._kinds[self.kind].draw(dict(zip(labels, self._records, strict=True)), shown)

    def _narrowed(self, view: View) -> View:
        """To the cut or the zoom. Refuses what does not suit the result's dimensions."""
        with blaming(view.result.path):
            if self.kind == "map" and view.mapped:
                problem = "this kind is over x and t, and the result is in the plane"
                remedy = "Leave it out for maps over x and y, and choose a snapshot with --time."
                raise refuse("--kind", "map", problem, remedy)
            region = region_of(view.grid, self._request.y, self._cut, self._zoom)
        return replace(view, region=region) if region else view

    def save(self, output: Path | None = None) -> Path:
        """Draw it into a file, and return that file's path."""
        if output:
            check_output(output)
        figure = self.figure()
        output = output or self.default_output
        save_figure(figure, output)
        return output


def _is_study(path: Path) -> bool:
    return is_folder(path) or path.suffix.lower() in (".json", ".csv", ".md")


def _folder(study: Path) -> Path:
    return study if study.is_dir() else study.parent


def _choose(word: str | None, kinds: dict[str, Kind], given: dict[str, Any], about: str) -> str:
    """Among the `kinds` that suit the files, or the measure that the figure is `about`."""
    fitting, source = list(kinds), next(iter(kinds.values())).command
    if word is None:
        name = next((n for n in fitting if set(given) <= set(kinds[n].options)), fitting[0])
    else:
        known = {alias: name for name, kind in KINDS.items() for alias in (name, *kind.aliases)}
        if not (name := known.get(spelled(word, known), "")):
            raise refuse("--kind", word, "there is no such kind", suggestion(word.lower(), KINDS))
        if name not in fitting:
            problem = f"this shows the output of `ipm {KINDS[name].command}`, not of `ipm {source}`"
            problem = f"this cannot show {about}" if about else problem
            raise refuse("--kind", word, problem, f"Use one of: {', '.join(fitting)}.")
    for option, value in given.items():
        if option not in kinds[name].options:
            takers = ", ".join(n for n in fitting if option in kinds[n].options)
            remedy = (
                f"Leave it out, or use one of the kinds {takers}." if takers else "Leave it out."
            )
            problem = f"this does not apply to the kind {name}" + f" of {about}" * bool(about)
            raise refuse(option, value, problem, remedy)
    return name
