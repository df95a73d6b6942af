"""A measure that is one number, over a swept key or over the grids of a study."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ipm_cli.base.errors import blaming, refuse
from ipm_cli.post.plots.convergence import Records, cell_ticks
from ipm_cli.post.plots.naming import COMES, key_label, value_label
from ipm_cli.post.plots.style import GUIDE, Look, finish, log_scale, look, new_figure, wrapped
from ipm_cli.post.plots.sweeps import key_axis, only_sweep, places_of
from ipm_cli.studies.measures import chosen_measure, figures_of
from ipm_cli.studies.summary import Summary
from ipm_cli.studies.sweep_tables import swept_keys

_MOST_CURVES = 20
_WORDS = {"mean": "mean", "std": "standard deviation", "probability": COMES}

Curve = tuple[Sequence[float], Sequence[Summary]]  # x, and the run at each


def _value(row: Mapping[str, float], column: str) -> float:
    """NaN if the run lacks it. An arrival that never comes has neither mean nor std."""
    never = row.get("mean") == math.inf and column in ("mean", "std")
    return math.nan if never else row.get(column, math.nan)


def _panels(
    curves: Mapping[str, Curve], name: str, style: Look
) -> tuple[Figure, dict[str, Axes], list[str]]:
    """One for the mean, the std and each probability, by its column; and a note for the title."""
    found = {label: [figures_of(run, name) for run in runs] for label, (_, runs) in curves.items()}
    columns = dict.fromkeys(column for rows in found.values() for row in rows for column in row)
    shown = [column for column in columns if column in _WORDS or column.startswith("exceedance")]
    figure, panels = new_figure(len(shown), height=2.6, sharex=True)
    for axes, column in zip(panels, shown, strict=True):
        for index, (label, rows) in enumerate(found.items()):
            y = [_value(row, column) for row in rows]
            axes.plot(curves[label][0], y, label=label, **look(index, marked=True) | style)
        axes.set_ylabel(_WORDS.get(column, f"P(> {column.removeprefix('exceedance_')})"))
        axes.ticklabel_format(axis="y", useOffset=False)
        if column not in ("mean", "std"):
            axes.set_ylim(-0.04, 1.04)
    note = ["mean and standard deviation: given that it comes"] * ("probability" in shown)
    return figure, dict(zip(shown, panels, strict=True)), note


def _label(record: Mapping[str, Any], name: str) -> str:
    return str(record.get("measure_labels", {}).get(name, name))


def sweep(records: Records, typed: str) -> Figure:
    """Over the key with the most values, with a curve for each combination of the others."""
    record = only_sweep(records)
    cases, groups = record["cases"], dict[str, list[Summary]]()
    with blaming(next(iter(records))):
        name = chosen_measure(typed, cases, record)
    values = {k: {value_label(c["parameters"].get(k)) for c in cases} for k in swept_keys(cases)}
    key = max(list(values)[::-1], key=lambda k: (k != "variant", len(values[k])))
    for case in (case for case in cases if key in case["parameters"]):
        others = ((k, value) for k, value in case["parameters"].items() if k != key)
        label = ", ".join(f"{key_label(k)} = {value_label(value)}" for k, value in others)
        groups.setdefault(label, []).append(case)
    if len(groups) > _MOST_CURVES:
        problem = f"this sweep would take {len(groups)} curves, and {_MOST_CURVES} fit a figure"
        raise refuse("--measure", typed, problem, f"Read the columns {name}_… of sweep.csv.")
    placed = {label: places_of(group, key) for label, group in groups.items()}
    style = next(iter(placed.values()))[2]
    curves = {label: (x, group) for label, (x, group, _) in placed.items()}
    figure, panels, note = _panels(curves, name, style)
    for axes in panels.values():
        key_axis(axes, key, *next(iter(curves.values())), verdicts=len(curves) == 1)
    if len(curves) > 1 and any(case["status"] != "ok" for case in cases):
        note.append("cases that stopped early are left out")
    if any(key not in case["parameters"] for case in cases):
        note.append(f"variants that do not sweep {key_label(key)} are left out")
    return finish(figure, [f"{record['name']}: {_label(record, name)}", *note])


def _over_levels(records: Records, typed: str, key: str, words: str) -> Figure:
    curves: dict[str, Curve] = {}
    for label, record in records.items():
        with blaming(label):
            name = chosen_measure(typed, record["levels"], record)
        curves[label] = [level[key] for level in record["levels"]], record["levels"]
    figure, panels, note = _panels(curves, name, {})
    for column, axes in panels.items():
        for index, record in enumerate(records.values()):
            finest = figures_of({"measures": record["reference_measures"]}, name)
            if not math.isnan(_value(finest, column)):
                style = {"color": look(index)["color"], "label": wrapped(record["reference"])}
                axes.axhline(finest[column], **GUIDE | style)
        axes.set(xlabel=words, xmargin=0.06)
        log_scale(axes, "x", [at for x, _ in curves.values() for at in x])
        if key == "cells":
            cell_ticks(axes, records)
    return finish(figure, [_label(next(iter(records.values())), name), *note])


def convergence(records: Records, typed: str) -> Figure:
    """Over the number of cells, with the value on the reference grid if there was one."""
    return _over_levels(records, typed, "cells", "cells")


def work_precision(records: Records, typed: str) -> Figure:
    """Over the solver's time."""
    return _over_levels(records, typed, "solver_seconds", "solver time (s)")
