"""The tables of a sweep: brief ones for people, and a full one."""

from collections.abc import Sequence
from typing import Any

from ipm_cli.studies.exact.errors import Errors
from ipm_cli.studies.measures import with_measures
from ipm_cli.studies.quantities import held_quantities, restated
from ipm_cli.studies.records import Sheet, shown
from ipm_cli.studies.summary import ANSWER, Summary

_FIGURES = ("status", "steps", "time", "u_min", "u_max", "newton_iterations", "mass_drift")
_OF_A_QUANTITY = ("min", "max", "domain_mean", "largest_std", *Errors._fields)


def verdict(summary: Summary) -> str:
    """✓, or the step at which realizability was lost, or what else ended the case."""
    status: str = summary["status"]
    if status == "realizability_lost":
        return str(summary["failure"]["step"])
    return {
        "ok": "✓",
        "interrupted": "stopped",
        "optimizer_failed": "gave up",
        "not_converged": "unsettled",
    }.get(status, status)


def _value(value: Any) -> str:
    """A swept value, with all the digits that tell it from its neighbours."""
    return f"{value:.12g}" if isinstance(value, float) else shown(value)


def swept_keys(summaries: Sequence[Summary]) -> list[str]:
    """Those of any case, since a variant may sweep its own."""
    return list(dict.fromkeys(key for summary in summaries for key in summary["parameters"]))


def overview(summaries: Sequence[Summary], quantity: str | None = None) -> list[Sheet]:
    """One row per case; for a full grid of two swept keys, after a table of its verdicts."""
    quantity = quantity or held_quantities(*summaries)[0]
    summaries, keys = [restated(s, quantity) for s in summaries], swept_keys(summaries)
    labels = [tuple(_value(s["parameters"].get(key)) for key in keys) for s in summaries]
    errors = [_errors(s if s["status"] == "ok" else {}) for s in summaries]  # others ended sooner
    columns: dict[str, list[Any]] = {
        "outcome": list(map(verdict, summaries)),
        "mean" if quantity == "u" else f"mean\n{quantity}": [s["domain_mean"] for s in summaries],
        "max std": [s["largest_std"] for s in summaries],
        "xi_error": [s["xi_error"] and float(f"{s['xi_error']:.2g}") for s in summaries],
        "mean_l1": [error[0] for error in errors],
        "std_l1": [error[1] for error in errors],
        "steps": [s["steps"] for s in summaries],
        "seconds": [round(s["solver_seconds"], 3) for s in summaries],
    }
    columns = {name: v for name, v in columns.items() if any(cell is not None for cell in v)}
    rows = [[*label, *cells] for label, *cells in zip(labels, *columns.values(), strict=True)]
    sheets = [with_measures(Sheet([*keys, *columns], rows), summaries, brief=True)]
    down, *across = (list(dict.fromkeys(values)) for values in zip(*labels, strict=True))
    if len(keys) == 2 and len(down) * len(across[0]) == len(labels):
        verdicts = dict(zip(labels, columns["outcome"], strict=True))
        grid = [[row, *(verdicts[row, column] for column in across[0])] for row in down]
        sheets.insert(0, Sheet([" ╲ ".join(keys), *across[0]], grid))
    return sheets


def on_screen(summaries: Sequence[Summary], quantity: str | None) -> tuple[Sheet, int]:
    """The one table for a terminal, and how many of its columns are keys.

    Over the two keys of the paper's Table 1, it is that table.
    """
    sheets, keys = overview(summaries, quantity), swept_keys(summaries)
    if set(keys) == {"entropy.delta_u", "optimizer.tau"}:
        return sheets[0], 1
    header, rows = sheets[-1]
    if "variant" not in keys:
        return sheets[-1], len(keys)
    # Methods differ in their errors and their cost, and hardly in their answers.
    hidden = ("steps", "mean", "max") if "std_l1" in header else ("steps",)
    shown = [n for n in range(len(keys), len(header)) if header[n].split()[0] not in hidden]
    lines = []
    for summary, row in zip(summaries, rows, strict=True):
        (_, name), *others = summary["parameters"].items()
        setting = ", ".join(f"{key.rpartition('.')[2]} {_value(value)}" for key, value in others)
        lines.append([name, setting, *(row[n] for n in shown)])
    return Sheet(["variant", "setting", *(header[n] for n in shown)], lines), 2


def _errors(summary: Summary) -> list[float | None]:
    return [(summary.get("errors") or {}).get(name) for name in Errors._fields]


def _figures_of(summary: Summary, name: str) -> list[float | None]:
    """In the order of `_OF_A_QUANTITY`."""
    own, seen = restated(summary, name), (summary.get("ranges") or {}).get(name, (None, None))
    return [*seen, own["domain_mean"], own["largest_std"], *_errors(own)]


def full_table(summaries: Sequence[Summary]) -> Sheet:
    last, keys = ("solver_seconds", "output", "error", *ANSWER), swept_keys(summaries)
    added = "stored_per_cell", "fallback_share", "grid_error"
    held = list(held_quantities(*summaries))
    names = [] if held == ["u"] else held
    each = [f"{name}_{figure}" for name in names for figure in _OF_A_QUANTITY]
    each = ["quantity." * (name in _FIGURES) + name for name in each]  # a system may have a u too
    return Sheet(
        [*keys, *_FIGURES, *Errors._fields, "failure_step", *last, *each, *added],
        [
            [
                *map(s["parameters"].get, keys),
                *(s[name] for name in _FIGURES),
                *_errors(s),
                (s["failure"] or {}).get("step"),
                *(s.get(name) for name in last),
                *(figure for name in names for figure in _figures_of(s, name)),
                *map(s.get, added),
            ]
            for s in summaries
        ],
    )
