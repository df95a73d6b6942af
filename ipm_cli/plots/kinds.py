"""The kinds of figure, and the way from files and options to one of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ipm_cli.errors import blaming, refuse, suggestion
from ipm_cli.plots import convergence, levels, maps, plane, profiles, residual, sections, sweeps
from ipm_cli.plots.naming import file_labels
from ipm_cli.plots.regions import Cut, Window
from ipm_cli.plots.request import Request
from ipm_cli.plots.style import check_output, house_style, save_figure
from ipm_cli.plots.views import View, open_views
from ipm_cli.spelling import spelled, squashed
from ipm_cli.storage import beside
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
    "map": Kind(maps.time_maps, "run", aliases=("maps", "x-t")),
    "levels": Kind(levels.profiles, "adaptive run", _OVER_SPACE, as_maps=levels.maps),
    "residual": Kind(residual.residuals, "steady run", aliases=("residuals",)),
    "sweep": Kind(sweeps.sweep, "sweep"),
    "convergence": Kind(convergence.convergence, "converge", aliases=("converge",)),
    "work-precision": Kind(convergence.work_precision, "converge"),
}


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
        cut: Sequence[float] | None = None,
        zoom: Sequence[float] | None = None,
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
        self.kind = _choose(kind, sources[0], given)
        if cut is not None and zoom is not None:
            remedy = "Leave it out, and move the ends of --cut to see less."
            raise refuse("--zoom", zoom, "this applies to maps, and a cut is a profile", remedy)

    @property
    def default_output(self) -> Path:
        """A PNG file beside the first input, which no other kind or quantity replaces."""
        first, overlay = self._paths[0], ["overlay"] * (len(self._paths) > 1)
        words = [squashed(self._quantity), self.kind] if self._quantity else [self.kind]
        if self._records[0]:
            return _folder(first) / f"{'_'.join([*words, *overlay])}.png"
        region = ["cut"] * bool(self._cut) + ["zoom"] * bool(self._zoom)
        return beside(
            first, "_".join(["", *words * (words != ["mean"]), *region, *overlay]) + ".png"
        )

    @house_style()
    def figure(self) -> Figure:
        """Draw it."""
        kind = KINDS[self.kind]
        if not self._records[0]:
            views = [self._narrowed(v) for v in open_views(self._paths, self._time, self._quantity)]
            mapped = views[0].result.config.planar and self._cut is None
            return (kind.as_maps if mapped and kind.as_maps else kind.draw)(views, self._request)
        labels = file_labels([_folder(path).resolve() for path in self._paths])
        return kind.draw(dict(zip(labels, self._records, strict=True)), self._quantity)

    def _narrowed(self, view: View) -> View:
        """To the cut or the zoom. Refuses what does not suit the result's dimensions."""
        with blaming(view.result.path):
            if not view.result.config.planar:
                options = {"--y": self._request.y, "--cut": self._cut, "--zoom": self._zoom}
                for option, value in options.items():
                    if value is not None:
                        raise refuse(option, value, "this result is on a line", "Leave it out.")
            elif self.kind == "map":
                problem = "this kind is over x and t, and the result is in the plane"
                remedy = "Leave it out for maps over x and y, and choose a snapshot with --time."
                raise refuse("--kind", "map", problem, remedy)
            elif self._cut is not None:
                return replace(view, region=Cut.through(view.grid, self._cut))
            elif self._zoom is not None:
                return replace(view, region=Window.onto(view.grid, self._zoom))
        return view

    def save(self, output: Path | None = None) -> Path:
        """Draw it into a file, and return that file's path."""
        if output:
            check_output(output)
        figure = self.figure()
        output = output or self.default_output
        save_figure(figure, output)
        return output


def _is_study(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".json", ".csv", ".md")


def _folder(study: Path) -> Path:
    return study if study.is_dir() else study.parent


def _choose(word: str | None, source: str, given: dict[str, Any]) -> str:
    fitting = [name for name, kind in KINDS.items() if kind.command == source]
    if word is None:
        name = next((n for n in fitting if set(given) <= set(KINDS[n].options)), fitting[0])
    else:
        known = {alias: name for name, kind in KINDS.items() for alias in (name, *kind.aliases)}
        if not (name := known.get(spelled(word, known), "")):
            raise refuse("--kind", word, "there is no such kind", suggestion(word.lower(), KINDS))
        if name not in fitting:
            problem = f"this shows the output of `ipm {KINDS[name].command}`, not of `ipm {source}`"
            raise refuse("--kind", word, problem, f"Use one of: {', '.join(fitting)}.")
    for option, value in given.items():
        if option not in KINDS[name].options:
            takers = ", ".join(n for n in fitting if option in KINDS[n].options)
            remedy = (
                f"Leave it out, or use one of the kinds {takers}." if takers else "Leave it out."
            )
            raise refuse(option, value, f"this does not apply to the kind {name}", remedy)
    return name
