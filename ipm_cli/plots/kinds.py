"""The kinds of figure, and the way from files and options to one of them."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ipm_cli.errors import refuse, suggestion
from ipm_cli.plots import convergence, maps, profiles, sections, sweeps
from ipm_cli.plots.naming import file_labels
from ipm_cli.plots.request import Request
from ipm_cli.plots.style import check_output, house_style, save_figure
from ipm_cli.plots.views import open_views
from ipm_cli.spelling import spelled, squashed
from ipm_cli.storage import beside
from ipm_cli.studies.records import load_study


class Kind(NamedTuple):
    """How a figure is drawn, the command whose output it shows, and the options that it takes."""

    draw: Callable[..., Figure]
    source: str
    options: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()


# The first kind of each source that takes the given options is the default.
KINDS = {
    "mean": Kind(profiles.mean_and_std, "run", ("--time",), ("std", "mean-std")),
    "over-x": Kind(profiles.over_x, "run", ("--xi", "--time"), ("fixed-xi",)),
    "over-xi": Kind(sections.over_xi, "run", ("--x", "--xi", "--time"), ("fixed-x",)),
    "surface": Kind(sections.surface, "run", ("--x", "--xi", "--time")),
    "quantiles": Kind(profiles.quantile_bands, "run", ("--time",), ("quantile", "bands")),
    "distribution": Kind(sections.distribution, "run", ("--x", "--time"), ("histogram", "cdf")),
    "exceedance": Kind(profiles.exceedance, "run", ("--time",)),
    "sobol": Kind(profiles.sobol, "run", ("--time",)),
    "map": Kind(maps.time_maps, "run", aliases=("maps", "x-t")),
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
    ) -> None:
        self._quantity = quantity
        self._paths, self._request, self._time = list(dict.fromkeys(paths)), Request(x, xi), time
        self._records = [load_study(path) if _is_study(path) else None for path in self._paths]
        sources = [record["study"] if record else "run" for record in self._records]
        for path, source in zip(self._paths, sources, strict=True):
            if source != sources[0]:
                problem = f"this is from `ipm {source}`, and {paths[0]} from `ipm {sources[0]}`"
                raise refuse("RESULT", str(path), problem, "Plot them apart.")
        options = {"--x": x, "--xi": xi, "--time": time}
        given = {option: value for option, value in options.items() if value is not None}
        self.kind = _choose(kind, sources[0], given)

    @property
    def default_output(self) -> Path:
        """A PNG file beside the first input, which no other kind or quantity replaces."""
        first, overlay = self._paths[0], ["overlay"] * (len(self._paths) > 1)
        words = [squashed(self._quantity), self.kind] if self._quantity else [self.kind]
        if self._records[0]:
            return _folder(first) / f"{'_'.join([*words, *overlay])}.png"
        return beside(first, "_".join(["", *words * (words != ["mean"]), *overlay]) + ".png")

    @house_style()
    def figure(self) -> Figure:
        """Draw it."""
        draw = KINDS[self.kind].draw
        if not self._records[0]:
            return draw(open_views(self._paths, self._time, self._quantity), self._request)
        labels = file_labels([_folder(path).resolve() for path in self._paths])
        return draw(dict(zip(labels, self._records, strict=True)), self._quantity)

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
    fitting = [name for name, kind in KINDS.items() if kind.source == source]
    if word is None:
        name = next((n for n in fitting if set(given) <= set(KINDS[n].options)), fitting[0])
    else:
        known = {alias: name for name, kind in KINDS.items() for alias in (name, *kind.aliases)}
        if not (name := known.get(spelled(word, known), "")):
            raise refuse("--kind", word, "there is no such kind", suggestion(word.lower(), KINDS))
        if name not in fitting:
            problem = f"this shows the output of `ipm {KINDS[name].source}`, not of `ipm {source}`"
            raise refuse("--kind", word, problem, f"Use one of: {', '.join(fitting)}.")
    for option, value in given.items():
        if option not in KINDS[name].options:
            takers = ", ".join(n for n in fitting if option in KINDS[n].options)
            remedy = (
                f"Leave it out, or use one of the kinds {takers}." if takers else "Leave it out."
            )
            raise refuse(option, value, f"this does not apply to the kind {name}", remedy)
    return name
