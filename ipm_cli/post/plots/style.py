"""How figures look, and how they are saved."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ipm_cli.base.errors import refuse
from ipm_cli.base.storage import ensure_writable, replacing

ENDINGS = (".png", ".pdf", ".svg")

Look = dict[str, Any]  # keyword arguments of a line
EXACT: Look = {"color": "black", "linewidth": 0.7, "zorder": 2.5}
GUIDE: Look = {"color": "0.5", "linewidth": 0.9, "linestyle": ":", "zorder": 1.5}
FAILURE: Look = {"color": "#CC0000", "label": "the cell that failed", "zorder": 3}
GROUND = "#8C6D46"

# Okabe and Ito's colours, and four of Tol's. Against five dashes they make 55 different looks.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666"]
_COLOURS += ["#332288", "#999933", "#882255", "#44AA99"]
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1)), (0, (4, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dv"
_LETTERS_PER_INCH = 11
_CAPTION: Look = {"fontsize": 9, "color": "0.35", "multialignment": "center"}

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
NARROW = ContextVar("narrow", default=False)  # whether panels are stacked, to suit a phone
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # labels are the user's text, in which $ is a currency
    "font.size": 10,
    "figure.titlesize": 11,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "axes.xmargin": 0,
    "lines.linewidth": 2.0,
    "patch.linewidth": 2.0,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.handlelength": 2.8,
    "image.cmap": "viridis",
    "savefig.dpi": 150,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
}


@contextmanager
def house_style() -> Iterator[None]:
    """The settings under which figures are drawn and saved, whatever the user's matplotlibrc."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


@contextmanager
def narrow_style() -> Iterator[None]:
    """The house style, with every figure in one column."""
    token = NARROW.set(True)
    try:
        with house_style():
            yield
    finally:
        NARROW.reset(token)


def look(index: int, marked: bool = False) -> Look:
    """The colour and the dashes of a series, so that either tells it from its neighbours."""
    marker = {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 5} if marked else {}
    dashes = _DASHES[index % len(_DASHES)]
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": dashes} | marker


def new_figure(
    count: int = 1, columns: int | None = None, height: float = 3.2, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, row by row, each `height` inches high."""
    columns = columns or (count if count <= 3 else math.ceil(math.sqrt(count)))
    width = max(6.6, 4.2 * columns)
    if NARROW.get():
        columns, width, height = 1, 5.2, min(height, 2.6 if count == 1 else 1.9)
    rows = math.ceil(count / columns)
    figure = Figure((width, 1.1 + height * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axes in panels:
        axes.locator_params(nbins=7, steps=[1, 2, 5, 10])
    for axes in panels[count:]:
        axes.remove()
    return figure, panels[:count]


def _letters(figure: Figure) -> int:
    return int(figure.get_figwidth() * _LETTERS_PER_INCH)


def wrapped(text: str, letters: int = 44) -> str:
    """Text in lines that fit one panel."""
    return textwrap.fill(text, letters, max_lines=4, placeholder="…")


def _add_legend(figure: Figure, entries: dict[str, Any], remarks: str) -> int:
    """In the fewest rows that fit the width. Returns their number."""
    for columns in dict.fromkeys(-(-len(entries) // rows) for rows in range(1, len(entries) + 1)):
        legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            break
        legend.remove()
    legend.set_title(remarks)  # the layout has room for only one thing below the panels
    legend.get_title().set(**_CAPTION)
    return -(-len(entries) // columns)


def finish(figure: Figure, lines: Sequence[str], handles: Sequence[Artist] = ()) -> Figure:
    """The first line is the title. The others go below the panels, with one legend for all."""
    title = "\n".join(
        wrapped(line, _letters(figure)) for line in "".join(lines[:1]).split("\n") if line
    )
    remarks = wrapped("; ".join(filter(None, lines[1:])), int(1.25 * _letters(figure)))
    if title:
        figure.suptitle(title)
    for axes in figure.axes:
        if axes.get_xlabel():  # a shared axis has lost its numbers in all rows but the last
            axes.tick_params(labelbottom=True)
    drawn = [handle for axes in figure.axes for handle in axes.get_legend_handles_labels()[0]]
    entries = {wrapped(str(handle.get_label()), 70): handle for handle in [*drawn, *handles]}
    rows = _add_legend(figure, entries, remarks) if entries else 0
    if remarks and not entries:
        figure.supxlabel(remarks, **_CAPTION)
    rows += title.count("\n") + len(remarks.splitlines())
    figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 1))
    return figure


def _power_of_ten(value: float, _: object) -> str:
    digit, exponent = f"{value:.0e}".split("e")
    return (
        ("" if digit == "1" else f"{digit}×") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    )


def log_scale(axes: Axes, name: str, values: Sequence[float]) -> None:
    """Make the axis "x" or "y" logarithmic if the values allow it, with ticks in plain text."""
    if not values or min(values) <= 0 or max(values) < 3 * min(values):
        return
    axes.set(**{f"{name}scale": "log"})
    axis = axes.xaxis if name == "x" else axes.yaxis
    if max(values) < 100 * min(values):
        crowded = name == "x" and max(values) > 10 * min(values)  # long numbers would touch
        axis.set_major_locator(LogLocator(subs=(1, 3) if crowded else (1, 2, 5)))
        axis.set_major_formatter("{x:g}")
    else:
        axis.set_major_formatter(FuncFormatter(_power_of_ten))
    axis.set_minor_formatter(NullFormatter())


def check_output(path: Path) -> None:
    """Refuse, before any drawing, a path that no figure can be saved to."""
    if path.suffix.lower() not in ENDINGS:
        remedy = f"Give a name that ends in one of: {', '.join(ENDINGS)}."
        raise refuse("output", str(path), "the ending names no format for figures", remedy)
    ensure_writable(path)


@house_style()
def save_figure(figure: Figure, path: Path) -> None:
    """Write the figure atomically, in the format of the path's ending."""
    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower())


def zoom_in(figure: Figure, start: float, end: float) -> None:
    """Show only this part of profiles, and fit each vertical axis to what it has there."""
    for axes in figure.axes:
        curves = [
            line.get_xydata() for line in axes.lines if line.get_transform() == axes.transData
        ]
        bands = [path.vertices for band in axes.collections for path in band.get_paths()]
        x, y = np.vstack([*curves, *bands]).T
        beside = x[x <= start].max(initial=-np.inf), x[x >= end].min(initial=np.inf)
        shown = y[(beside[0] <= x) & (x <= beside[1]) & np.isfinite(y)]
        alone = len(axes.get_shared_y_axes().get_siblings(axes)) == 1
        if (
            alone
            and axes.get_yscale() == "linear"
            and np.ptp(shown if shown.size else 0) > 1e-6 * np.ptp(axes.get_ylim())
        ):
            axes.set_ylim(shown.min() - np.ptp(shown) / 20, shown.max() + np.ptp(shown) / 20)
        axes.set_xlim(start, end)
