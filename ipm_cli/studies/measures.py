"""The measures of a study's runs, as columns. Only those that are one number fit a table."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ipm_cli.base.errors import refuse, suggestion
from ipm_cli.base.text import spelled
from ipm_cli.config import Config
from ipm_cli.config.problem.quantities import measured_quantity
from ipm_cli.results.export.tables import measure_row
from ipm_cli.results.wording import figure
from ipm_cli.studies.records import Sheet

Run = Mapping[str, Any]  # a case of a sweep, or a level of a convergence study

_CHECKS = ("xi_error", "grid_error", "mean_error")
_BRIEF = ("mean", "std", "probability")  # the mean of an arrival says little without the last


def measure_labels(config: Config) -> dict[str, str]:
    """Of all its measures, by name."""
    return {name: measured_quantity(config, name).label for name in config.measure}


def _finished(run: Run) -> dict[str, Any]:
    """The measures of a run that stopped early cover only a part of it. Older runs have none."""
    return run.get("measures", {}) if run.get("status", "ok") == "ok" else {}


def _held(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(name for run in runs for name in _finished(run)))


def figures_of(run: Run, name: str) -> dict[str, float]:
    """Those of one measure, by column; none if the run lacks it."""
    record = _finished(run).get(name)
    return measure_row(record) | {key: record.get(key) for key in _CHECKS} if record else {}


def _columns(runs: Sequence[Run], taken: Collection[str], brief: bool) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    for name in _held(runs):
        rows = [figures_of(run, name) for run in runs]
        keys = [
            k for k in dict.fromkeys(k for row in rows for k in row) if k in _BRIEF or not brief
        ]
        clashes = any(f"{name}_{key}" in taken for key in keys)  # as "domain" does, in domain_mean
        for key in keys:
            columns["measure." * clashes + f"{name}_{key}"] = [row.get(key) for row in rows]
    return columns


def with_measures(sheet: Sheet, runs: Sequence[Run], brief: bool = False) -> Sheet:
    """A sheet with a row per run, and after its own columns those of the measures."""
    columns = _columns(runs, sheet.header, brief)
    rows = [
        [*row, *(figure(value) if brief and value == math.inf else value for value in values)]
        for row, *values in zip(sheet.rows, *columns.values(), strict=True)
    ]
    return Sheet([*sheet.header, *columns], rows)


def chosen_measure(typed: str, runs: Sequence[Run], record: Mapping[str, Any]) -> str:
    """The one that --measure means, among those of a study's runs."""
    held, named = _held(runs), record.get("measure_labels", ())
    name = typed if typed in (*held, *named) else spelled(typed, [*held, *named])
    if name in held:
        return name
    problem = "the study holds no such measure"
    remedy = "Add a table [measure.NAME] to the config, and run the study again."
    if name in named:
        problem = "a study shows a measure that is one number, and no finished run gave that"
        remedy = "For a series or a map, plot the .nc results in the study's folder."
    elif named or held:
        remedy = suggestion(typed, named or held)
    raise refuse("--measure", typed, problem, remedy)
