"""Convergence studies: the errors on a series of grids, and the orders that they show."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import refuse
from ipm_cli.base.storage import ensure_writable
from ipm_cli.config import Config
from ipm_cli.config.problem.build import build_problem
from ipm_cli.config.problem.notes import on_fifth_order
from ipm_cli.config.problem.quantities import saved_quantities
from ipm_cli.config.problem.scalar import ScalarProblem
from ipm_cli.results.statistics import mean_and_std
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.destination import what_differs
from ipm_cli.solver.run import Controls, run
from ipm_cli.studies.measures import measure_labels, with_measures
from ipm_cli.studies.quantities import by_quantity, quantity_of
from ipm_cli.studies.records import Sheet, keep_earlier, save_study
from ipm_cli.studies.summary import Summary, summarise

REFINEMENT = 4  # of the reference grid, over the finest level
_COLUMNS = ("cells", "mean_l1", "order", "std_l1", "solver_seconds")


def _refined(config: Config, cells: Any) -> tuple[int, Config]:
    """The number of cells along x, and the config with them. A rectangle keeps its proportions."""
    own, shape = config.domain.cells, config.domain.shape
    if not own:
        remedy = f"Compare runs on finer {shape} files, for instance with `ipm sweep`."
        raise refuse(f"domain.{shape}", None, f"ipm cannot refine a {shape}", remedy)
    if isinstance(own, list) and isinstance(cells, int | float):
        cells = [cells, max(1, round(cells * own[1] / own[0]))]
    level = config.with_overrides({"domain.cells": cells, "output.reference": None})
    return int(np.ravel(level.domain.cells or 0)[0]), level


def converge(
    config: Config,
    cells: Sequence[Any],
    folder: Path,
    controls: Controls,
    on_level: Callable[[int], None] = lambda _: None,
    quantity: str | None = None,
) -> dict[str, Any]:
    """Run every grid and save the tables. An unfinished run ends the study as `stopped`.

    Every saved quantity is measured. `levels` and the tables are of `quantity`, or of the first.
    """
    quantity, saved = quantity_of(config, quantity), saved_quantities(config)
    configs = dict(_refined(config, count) for count in cells)
    if not configs:
        raise refuse("--cells", None, "no grid is given", "Write, for example, --cells 40,80,160.")
    ranks, controls = controls.ranks, replace(controls, checkpoints=False)  # nothing resumes it
    ranks.together(lambda: build_problem(configs[max(configs)], ranks))  # refuse before any work

    def is_repeated(earlier: dict[str, Any]) -> bool:
        files = {n: folder / f"cells_{n}.nc" for n in (row["cells"] for row in earlier["levels"])}
        return all(
            n in configs and file.is_file() and not what_differs(file, configs[n])
            for n, file in files.items()
        )

    # Before the runs, which replace the results that tell what the earlier study was.
    ranks.on_leader(lambda: ensure_writable(folder / "converge.json"))
    for text in ranks.on_leader(lambda: keep_earlier(folder, "converge", is_repeated)):
        controls.on_warning(text)

    def solve(count: int, level: Config) -> Summary:
        on_level(count)
        outcome, finest = run(level, folder / f"cells_{count}.nc", controls), count == max(configs)
        for text in outcome.warnings * finest:
            controls.on_warning(text)
        if finest and isinstance(outcome.problem, ScalarProblem):
            record["notes"] = list(on_fifth_order(outcome.problem))
        controls.on_phase("measuring errors", None)
        return ranks.on_leader(lambda: summarise(outcome, quick=False))

    record: dict[str, Any] = {
        "name": config.name,
        "reference": "exact",
        "quantity": quantity,
        "levels": [],
        "quantities": {},
        "stopped": None,
        "notes": [],
        "measure_labels": measure_labels(config),
        "reference_measures": {},
    }
    runs = {}
    for count in sorted(configs):
        if (summary := solve(count, configs[count]))["status"] != "ok":
            record["stopped"] = summary
            break
        runs[count] = summary
    measured = ranks.on_leader(
        lambda: [by_quantity(summary, quick=False) for summary in runs.values()]
    )
    errors = {q.name: [level[q.name]["errors"] for level in measured] for q in saved}
    if not all(map(all, errors.values())) and not record["stopped"]:
        finest = REFINEMENT * max(configs)
        record["reference"] = f"{finest} cells"
        if (reference := solve(*_refined(config, finest)))["status"] == "ok":
            record["reference_measures"] = reference["measures"]
            errors = ranks.on_leader(
                lambda: {q.name: _against(reference, list(runs.values()), q.name) for q in saved}
            )
        else:
            record["stopped"] = reference
    if not runs or not all(map(all, errors.values())):
        return record

    record["quantities"] = {
        q.name: {"label": q.label, "levels": _levels(runs, errors[q.name])} for q in saved
    }
    record = about(record, quantity)
    sheets = level_sheet(record, brief=False), level_sheet(record)
    ranks.on_leader(lambda: save_study(folder, "converge", record, *sheets))
    return record


def about(record: dict[str, Any], quantity: str) -> dict[str, Any]:
    """The record with the `levels` of this quantity. One that names no quantities is of u."""
    levels = (
        record["quantities"][quantity]["levels"] if "quantities" in record else record["levels"]
    )
    return record | {"quantity": quantity, "levels": levels}


def _levels(runs: dict[int, Summary], errors: list[dict[str, float]]) -> list[dict[str, Any]]:
    levels: list[dict[str, Any]] = []
    for (count, summary), error in zip(runs.items(), errors, strict=True):
        level = {"cells": count, "mean_l1": error["mean_l1"], "std_l1": error["std_l1"]}
        order = _order(levels[-1], level) if levels else None
        levels.append(
            level | {"order": order} | {k: summary[k] for k in ("solver_seconds", "measures")}
        )
    return levels


def has_stalled(record: dict[str, Any]) -> bool:
    """Whether the last refinement gained less than any scheme does at a jump."""
    order = record["levels"][-1]["order"]
    return order is not None and order < 0.25


def level_sheet(record: dict[str, Any], brief: bool = True) -> Sheet:
    """One row per grid."""
    rows = [[level[name] for name in _COLUMNS] for level in record["levels"]]
    return with_measures(Sheet(_COLUMNS, rows), record["levels"], brief)


def _order(coarse: dict[str, Any], fine: dict[str, Any]) -> float | None:
    if not (coarse["mean_l1"] and fine["mean_l1"]):
        return None
    return math.log(coarse["mean_l1"] / fine["mean_l1"]) / math.log(fine["cells"] / coarse["cells"])


def _coarsened(values: Floats, cells: int) -> Floats:
    """Averages over fewer cells: exact if they divide the rows, else from a spline of the sums."""
    if len(values) % cells == 0:
        return values.reshape(cells, -1, *values.shape[1:]).mean(axis=1)
    from scipy.interpolate import CubicSpline

    sums = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)]) / len(values)
    primitive = CubicSpline(np.linspace(0, 1, len(sums)), sums)
    return np.diff(primitive(np.linspace(0, 1, cells + 1)), axis=0) * cells


def _against(reference: Summary, runs: list[Summary], quantity: str) -> list[dict[str, float]]:
    fine = Snapshots(Path(reference["output"]), quantity)
    rule = fine.header.rule
    values = fine.ansatz.on_rule(rule)(fine.states())
    errors = []
    for summary in runs:
        coarse = Snapshots(Path(summary["output"]), quantity)
        grid, counts = coarse.model.grid, coarse.shaped(coarse.field("std")).shape

        def averaged(values: Floats, counts: tuple[int, ...] = counts) -> Floats:
            values = fine.shaped(values)
            for axis, count in enumerate(counts):
                values = _coarsened(values.swapaxes(0, axis), count).swapaxes(0, axis)
            return values.reshape(-1, *values.shape[len(counts) :])

        expected = mean_and_std(averaged(values), rule.weights)
        expected["mean"] = averaged(fine.field("mean"))
        distances = {name: np.abs(coarse.field(name) - at) for name, at in expected.items()}
        errors.append({f"{name}_l1": float(d @ grid.sizes) for name, d in distances.items()})
    return errors
