"""Figures of sweeps."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from ipm_cli.base.errors import refuse
from ipm_cli.post.plots.comparison import variants
from ipm_cli.post.plots.convergence import Records
from ipm_cli.post.plots.naming import key_label, value_label
from ipm_cli.post.plots.style import Look, finish, log_scale, look, new_figure, wrapped
from ipm_cli.studies.quantities import chosen_quantity, held_quantities, restated
from ipm_cli.studies.summary import Summary
from ipm_cli.studies.sweep_tables import verdict

_ERRORS = {"mean_l1": "mean", "std_l1": "standard deviation", "solution_l1": "solution"}
_ANSWERS = {"domain_mean": "mean over the domain", "largest_std": "largest standard deviation"}
_UNFINISHED = "0.88"
_MOST_LABELS = 20  # along one axis


def only_sweep(records: Records) -> dict[str, Any]:
    """The one record, since several cannot share a figure."""
    if len(records) > 1:
        remedy = "Plot one at a time, or overlay the .nc results of their cases."
        raise refuse("RESULT", list(records), "sweeps cannot be overlaid", remedy)
    return next(iter(records.values()))


def sweep(records: Records, quantity: str | None = None) -> Figure:
    """Errors over one swept key, a grid of outcomes for several, or a curve for each variant."""
    record = only_sweep(records)
    cases = record["cases"]
    if quantity is None:
        quantity = record.get("quantity")
    # A sweep in which no case finished has only outcomes to show, whatever the quantity.
    finished = any(case["status"] == "ok" for case in cases)
    name = chosen_quantity(quantity if finished else None, held_quantities(*cases))
    cases = [restated(case, name) for case in cases]
    subject = "" if name == "u" else next(case["label"] for case in cases if "label" in case)
    draw = _curves if len(cases[0]["parameters"]) == 1 else _grid
    if "variant" in cases[0]["parameters"]:
        draw = variants
    return draw(record["name"], cases, subject)


def _measures(cases: Sequence[Summary], subject: str) -> tuple[str, dict[str, list[float]]]:
    """The errors if there are any, else the answer for a system's `subject`, else the times.

    A case that stopped early has NaN.
    """
    done = [case if case["status"] == "ok" else {} for case in cases]
    if any(case.get("errors") for case in done):
        quantity, names = "L¹ error", _ERRORS
        done = [case.get("errors") or {} for case in done]
    elif subject:
        quantity, names = subject, _ANSWERS
    else:
        quantity, names = "solver time (s)", {"solver_seconds": "run"}
    return quantity, {
        name: [math.nan if case.get(key) is None else case[key] for case in done]
        for key, name in names.items()
    }


def places_of(cases: Sequence[Summary], key: str) -> tuple[list[float], list[Summary], Look]:
    """Where the cases stand along a key, the cases in that order, and how they are joined."""
    if all(type(case["parameters"][key]) in (int, float) for case in cases):
        cases = sorted(cases, key=lambda case: case["parameters"][key])
        return [case["parameters"][key] for case in cases], cases, {}
    return list(range(len(cases))), list(cases), {"linestyle": "none"}


def key_axis(
    axes: Axes, key: str, x: Sequence[float], cases: Sequence[Summary], verdicts: bool = True
) -> None:
    """The axis of a swept key, with the `verdicts` of the cases that stopped early."""
    values = [case["parameters"][key] for case in cases]
    numeric = all(type(value) in (int, float) for value in values)
    if not numeric:
        axes.set_xticks(x, [wrapped(value_label(value), 22) for value in values])
    elif max(x) >= 20 * min(x):
        log_scale(axes, "x", x)
    elif all(isinstance(value, int) for value in x):
        axes.locator_params("x", integer=True)
    for place, case in zip(x, cases, strict=True):
        if verdicts and case["status"] != "ok":
            lost = "realizability lost in step " * (case["status"] == "realizability_lost")
            axes.axvline(place, color=_UNFINISHED, linewidth=14, zorder=0)
            upright: Look = {"rotation": 90, "ha": "center", "va": "center", "size": 8}
            axes.text(
                place, 0.5, lost + verdict(case), transform=axes.get_xaxis_transform(), **upright
            )
    axes.set_xlabel(key_label(key))
    axes.margins(x=0.06 if numeric else 0.2)


def _curves(name: str, cases: Sequence[Summary], subject: str) -> Figure:
    (key,) = cases[0]["parameters"]
    x, cases, style = places_of(cases, key)
    figure, (axes,) = new_figure()
    quantity, measures = _measures(cases, subject)
    for index, (label, column) in enumerate(measures.items()):
        axes.plot(x, column, label=label, **look(index, marked=True) | style)
    log_scale(axes, "y", [v for column in measures.values() for v in column if not math.isnan(v)])
    if axes.get_yscale() == "linear":
        bottom = axes.get_ylim()[0] if axes.dataLim.ymin < 0 else 0
        axes.set_ylim(bottom, 1.05 * axes.get_ylim()[1])
    key_axis(axes, key, x, cases)
    axes.set_ylabel(quantity)
    return finish(figure, [", ".join(filter(None, [name, subject]))])


def _grid(name: str, cases: Sequence[Summary], subject: str) -> Figure:
    """The last key runs across, and every combination of the others down."""
    *down_keys, across_key = cases[0]["parameters"]
    labels = [[value_label(value) for value in case["parameters"].values()] for case in cases]
    down = list(dict.fromkeys(", ".join(label[:-1]) for label in labels))
    across = list(dict.fromkeys(label[-1] for label in labels))
    quantity, measures = _measures(cases, subject)
    measure, column = measures.popitem()
    label = measure if quantity == subject else f"{quantity} of the {measure}"
    table = np.reshape(column, (len(down), len(across)))

    figure, (axes,) = new_figure(height=0.8 + 0.4 * min(max(len(down), 4), _MOST_LABELS))
    known = table[np.isfinite(table)]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    scale = (LogNorm if 0 < 10 * low < high else Normalize)(low, high)
    colours = colormaps["viridis"].with_extremes(bad=_UNFINISHED)
    image = axes.imshow(table, cmap=colours, norm=scale, aspect="auto", interpolation="nearest")
    if known.size:
        bar = figure.colorbar(image, label=label, format="{x:g}")
        if isinstance(scale, LogNorm):
            bar.locator = LogLocator(subs=(1, 3))
            bar.ax.yaxis.set_minor_formatter(NullFormatter())
    if len(down) <= _MOST_LABELS and len(across) <= _MOST_LABELS / 2:
        for ((row, place), value), case in zip(np.ndenumerate(table), cases, strict=True):
            text = verdict(case) + ("" if np.isnan(value) else f"\n{value:.3g}")
            ink = "white" if not np.isnan(value) and scale(value) < 0.6 else "black"
            axes.text(place, row, text, ha="center", va="center", color=ink, size=9)
    for axis, names, most in ((axes.xaxis, across, 10), (axes.yaxis, down, _MOST_LABELS)):
        step = math.ceil(len(names) / most)
        axis.set_ticks(range(0, len(names), step), [wrapped(text, 30) for text in names[::step]])
    axes.set(xlabel=key_label(across_key), ylabel=", ".join(map(key_label, down_keys)))
    note = "stopped early; a number is the step that lost realizability"
    stopped = any(case["status"] != "ok" for case in cases)
    return finish(
        figure,
        [", ".join(filter(None, [name, subject]))],
        [Patch(color=_UNFINISHED, label=note)] * stopped,
    )
