"""Figures of convergence studies. Each takes their records by label."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ipm_cli.base.errors import blaming
from ipm_cli.post.plots.style import GUIDE, finish, log_scale, look, new_figure
from ipm_cli.studies.convergence import about
from ipm_cli.studies.quantities import chosen_quantity, held_quantities

Records = Mapping[str, dict[str, Any]]

_ERRORS = {"mean_l1": "L¹ error of the mean", "std_l1": "L¹ error of the standard deviation"}


def _about(records: Records, quantity: str | None) -> Records:
    """All with the errors of one quantity, by default that of the first one's table."""
    if quantity is None:
        quantity = next(iter(records.values())).get("quantity", "u")
    found = {}
    for label, record in records.items():
        with blaming(label):
            found[label] = about(record, chosen_quantity(quantity, held_quantities(record)))
    return found


def _errors_against(records: Records, key: str, name: str) -> tuple[Figure, list[Axes]]:
    figure, panels = new_figure(len(_ERRORS))
    levels = [level for record in records.values() for level in record["levels"]]
    for axes, (error, quantity) in zip(panels, _ERRORS.items(), strict=True):
        for index, (label, record) in enumerate(records.items()):
            columns = ([level[column] for level in record["levels"]] for column in (key, error))
            axes.plot(*columns, label=label, **look(index, marked=True))
        axes.set(xlabel=name, ylabel=quantity, xmargin=0.06)
        axes.grid(color="0.92")
        log_scale(axes, "x", [level[key] for level in levels])
        log_scale(axes, "y", [level[error] for level in levels])
    return figure, panels


def _caption(records: Records) -> list[str]:
    references = dict.fromkeys(record["reference"] for record in records.values())
    first = next(iter(records.values()))
    name = first.get("quantity", "u")
    subject = "" if name == "u" else first["quantities"][name]["label"]
    return [subject, f"reference solution: {', '.join(references)}"]


def cell_ticks(axes: Axes, records: Records) -> None:
    """A tick at each grid, if they are few."""
    cells = sorted({level["cells"] for record in records.values() for level in record["levels"]})
    if len(cells) <= 8:
        axes.set_xticks(cells, map(str, cells))
        axes.set_xticks([], minor=True)


def convergence(records: Records, quantity: str | None = None) -> Figure:
    """Errors over the number of cells, with the slope of the nearest whole order."""
    records = _about(records, quantity)
    figure, panels = _errors_against(records, "cells", "cells")
    for axes in panels:
        cell_ticks(axes, records)
    axes = panels[0]
    for record in records.values():
        order = round(record["levels"][-1]["order"] or 0)
        if order > 0 and axes.get_xscale() == axes.get_yscale() == "log":
            finest = record["levels"][-3:]
            powers = [level.get("width", 1 / level["cells"]) ** order for level in finest]
            below = 0.6 * min(level["mean_l1"] / p for level, p in zip(finest, powers, strict=True))
            x, y = [level["cells"] for level in finest], [below * power for power in powers]
            axes.plot(x, y, **GUIDE)
            middle = (x[0] * x[-1]) ** 0.5, (y[0] * y[-1]) ** 0.5
            axes.text(*middle, f"order {order} ", color="0.35", size=9, ha="right", va="top")
    return finish(figure, _caption(records))


def work_precision(records: Records, quantity: str | None = None) -> Figure:
    """Errors over the solver's time."""
    records = _about(records, quantity)
    figure, _ = _errors_against(records, "solver_seconds", "solver time (s)")
    return finish(figure, _caption(records))
