"""Methods side by side: the errors of a sweep's variants, against what each has cost."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ipm_cli.post.plots.naming import key_label, value_label
from ipm_cli.post.plots.style import Look, finish, log_scale, look, new_figure
from ipm_cli.studies.summary import Summary

_ERRORS = {"mean_l1": "L¹ error of the mean", "std_l1": "L¹ error of the std"}
_FAILED: Look = {"marker": "x", "markersize": 7, "markeredgewidth": 1.8, "linestyle": "none"}
_ROW = 0.045  # of a panel's height, for the marks of one curve's failed cases

Reading = Callable[[Summary], Any]


def _leading_key(cases: Sequence[Summary]) -> str:
    """The degree if it is swept, or else the key of numbers that the most cases have."""
    numeric = [
        key for case in cases for key, v in case["parameters"].items() if type(v) in (int, float)
    ]
    return (
        "moments.degree"
        if "moments.degree" in numeric
        else max(numeric, key=numeric.count, default="")
    )


def _curves(cases: Sequence[Summary], leading: str) -> dict[str, list[Summary]]:
    """One for each variant and each value of a further key. It runs along the leading key."""
    curves: dict[str, list[Summary]] = {}
    for case in cases:
        name, *keys = case["parameters"]
        along = leading if leading in keys else next(iter(keys), "")
        others = (
            f"{key_label(k)} = {value_label(case['parameters'][k])}" for k in keys if k != along
        )
        curves.setdefault(", ".join([case["parameters"][name], *others]), []).append(case)
    return curves


def _error(key: str, case: Summary) -> float | None:
    return (case["errors"] or {}).get(key)


def _measured(cases: Sequence[Summary]) -> dict[str, Reading]:
    """Without a reference, the error in ξ is the one that each run has estimated."""
    if any(case["status"] == "ok" and case["errors"] for case in cases):
        return {name: partial(_error, key) for key, name in _ERRORS.items()}
    return {"xi_error": lambda case: case["xi_error"]}


def _draw(axes: Axes, curves: dict[str, list[Summary]], cost: Reading, error: Reading) -> None:
    xs, ys, rows = list[float](), list[float](), 0
    for index, cases in enumerate(curves.values()):
        placed = [case for case in cases if cost(case) is not None and case["status"] != "invalid"]
        x = [cost(case) for case in placed]
        y = [(case["status"] == "ok" and error(case)) or math.nan for case in placed]
        axes.plot(x, y, linewidth=1.5, **look(index, marked=True))
        if failed := [at for at, case in zip(x, placed, strict=True) if case["status"] != "ok"]:
            rows += 1
            style: Look = _FAILED | {
                "color": look(index)["color"],
                "transform": axes.get_xaxis_transform(),
            }
            axes.plot(failed, [1 + _ROW * rows] * len(failed), clip_on=False, **style)
        xs, ys = xs + x, ys + [value for value in y if value > 0]
    axes.update_datalim([(at, 1) for at in xs], updatey=False)
    if max(xs, default=0) >= 8 * min(xs, default=0):
        log_scale(axes, "x", xs)
    log_scale(axes, "y", ys)
    axes.margins(0.06)
    axes.autoscale()
    axes.grid(color="0.92")


def variants(name: str, cases: Sequence[Summary], subject: str) -> Figure:
    """Each error against the degree, the solver's time, and the numbers stored per cell."""
    leading, errors = _leading_key(cases), _measured(cases)
    costs: dict[str, Reading] = (
        {key_label(leading): lambda case: case["parameters"].get(leading)} if leading else {}
    )
    costs["solver time (s)"] = lambda case: case["solver_seconds"] or None
    costs["numbers stored per cell"] = lambda case: case.get("stored_per_cell")
    curves = _curves(cases, leading)
    figure, panels = new_figure(len(errors) * len(costs), len(costs), sharex="col", sharey="row")
    for place, (axes, (error, cost)) in enumerate(zip(panels, product(errors, costs), strict=True)):
        _draw(axes, curves, costs[cost], errors[error])
        axes.set(xlabel=cost, ylabel=error * (place % len(costs) == 0))
    values = sorted(
        {case["parameters"][leading] for case in cases if leading in case["parameters"]}
    )
    if 0 < len(values) <= 10:
        panels[0].set_xticks(values, map(value_label, values))
        panels[0].set_xticks([], minor=True)
    handles = []
    for index, (label, own) in enumerate(curves.items()):
        failed = sum(case["status"] != "ok" for case in own)
        label += f" ({failed} of {len(own)} failed)" * bool(failed)
        handles.append(Line2D([], [], label=label, **look(index, marked=True)))
    if any(case["status"] != "ok" for case in cases):
        handles.append(Line2D([], [], label="failed, above the panel", color="0.3", **_FAILED))
    return finish(figure, [", ".join(filter(None, [name, subject]))], handles)
