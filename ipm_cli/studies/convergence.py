"""Convergence studies: the errors on a series of grids, and the orders that they show."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.errors import blaming, refuse
from ipm_cli.base.storage import ensure_writable
from ipm_cli.config import Config
from ipm_cli.config.problem.build import build_problem
from ipm_cli.config.problem.domains import domain_of
from ipm_cli.config.problem.notes import on_fifth_order
from ipm_cli.config.problem.quantities import saved_quantities
from ipm_cli.config.problem.scalar import ScalarProblem
from ipm_cli.grids.levels import Transfer
from ipm_cli.results.statistics import mean_and_std
from ipm_cli.results.stored import Snapshots
from ipm_cli.results.wording import sampling_error
from ipm_cli.solver.checks.richardson import extrapolated, order_of
from ipm_cli.solver.destination import what_differs
from ipm_cli.solver.run import Controls, run
from ipm_cli.studies.measures import measure_labels, with_measures
from ipm_cli.studies.quantities import by_quantity, quantity_of
from ipm_cli.studies.records import Sheet, keep_earlier, save_study
from ipm_cli.studies.summary import Summary, summarise

REFINEMENT = 4  # of the reference grid, over the finest that is given by its cells
USUAL_FACTORS = (0.25, 0.5, 1)
_COLUMNS = ("cells", "mean_l1", "order", "std_l1", "solver_seconds")


class _Level(NamedTuple):
    """One grid of a study."""

    cells: int  # as the study names it
    config: Config
    width: float  # of a cell, in any unit


def _level(config: Config, keys: dict[str, Any]) -> _Level:
    config = config.with_overrides(keys | {"output.reference": None, "output.grid_check": False})
    with blaming(config.source):
        domain = domain_of(config)
    width = 1 / (math.sqrt(domain.count) if config.domain.mesh else domain.count)
    return _Level(domain.count, config, width)


def _levels_of(
    config: Config, cells: Sequence[Any] | None, factors: Sequence[Any] | None
) -> tuple[list[_Level], dict[str, Any]]:
    """From the coarsest on, and the overrides for a reference."""
    if cells is not None and factors is not None:
        raise refuse("--refine", None, "--cells is given too", "Keep one of the two.")
    if cells is None:
        factors = USUAL_FACTORS if factors is None else factors
        for factor in (f for f in factors if isinstance(f, bool) or not isinstance(f, int | float)):
            raise refuse("--refine", factor, "this is no number", "Write, for example, 0.5,1,2.")
        each = [{"domain.refine": factor * config.domain.refine} for factor in factors]
    else:
        with blaming(config.source):
            domain = domain_of(config)
        each = [domain.with_count(config, count) for count in cells]
    levels = sorted({(level := _level(config, keys)).cells: level for keys in each}.values())
    if not levels:
        raise refuse("--cells", None, "no grid is given", "Write, for example, --cells 40,80,160.")
    if cells is not None and config.domain.cells:
        return levels, domain.with_count(config, REFINEMENT * levels[-1].cells)
    # Twice as fine costs eight times as much in the plane. A mesh can only be split.
    finest = levels[-1].config.domain.refine
    return levels, {
        "domain.refine": 2 ** math.ceil(math.log2(2 * finest) - 0.05)
        if config.domain.mesh
        else 2 * finest
    }


def converge(
    config: Config,
    cells: Sequence[Any] | None,
    folder: Path,
    controls: Controls,
    on_level: Callable[[int], None] = lambda _: None,
    quantity: str | None = None,
    factors: Sequence[Any] | None = None,
) -> dict[str, Any]:
    """Run every grid and save the tables. An unfinished run ends the study as `stopped`.

    Every saved quantity is measured. `levels` and the tables are of `quantity`, or of the first.
    """
    quantity, saved = quantity_of(config, quantity), saved_quantities(config)
    levels, of_reference = _levels_of(config, cells, factors)
    configs, widths = {each.cells: each.config for each in levels}, [each.width for each in levels]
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
        "extrapolated": {},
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
        finest = _level(config, of_reference)
        record["reference"] = f"{finest.cells} cells"
        if (reference := solve(finest.cells, finest.config))["status"] == "ok":
            record["reference_measures"] = reference["measures"]
            widths.append(finest.width)
            errors = ranks.on_leader(
                lambda: {q.name: _against(reference, list(runs.values()), q.name) for q in saved}
            )
        else:
            record["stopped"] = reference
    if not runs or not all(map(all, errors.values())):
        return record

    record["quantities"] = {
        q.name: {"label": q.label, "levels": _rows(runs, errors[q.name], widths)} for q in saved
    }
    measures = [*(summary["measures"] for summary in runs.values()), record["reference_measures"]]
    record["extrapolated"] = (
        _limits(widths, measures[: len(widths)], config.scheme.order)
        if not record["stopped"]
        else {}
    )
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


def _rows(
    runs: dict[int, Summary], errors: list[dict[str, float]], widths: list[float]
) -> list[dict[str, Any]]:
    """`widths` are those of the runs, and last that of any reference."""
    rows: list[dict[str, Any]] = []
    # A reference that is hardly finer has much of the same error, which the order allows for.
    is_near = len(widths) > len(runs) and 3 * widths[-1] > widths[len(runs) - 1]
    for index, ((count, summary), error) in enumerate(zip(runs.items(), errors, strict=True)):
        row: dict[str, Any] = {
            "cells": count,
            "mean_l1": error["mean_l1"],
            "std_l1": error["std_l1"],
            "order": None,
        }
        if rows and rows[-1]["mean_l1"] and row["mean_l1"]:
            ratio, pair = rows[-1]["mean_l1"] / row["mean_l1"], widths[index - 1 : index + 1]
            row["order"] = (
                order_of([*pair, widths[-1]], ratio)
                if is_near
                else math.log(ratio, pair[0] / pair[1])
            )
        row["order"] = row["order"] if row["order"] != math.inf else None
        row |= {key: summary[key] for key in ("solver_seconds", "measures")}
        rows.append(row | {"width": widths[index] / widths[0]})
    return rows


def _limits(widths: list[float], measures: list[dict[str, Any]], order: int) -> dict[str, Any]:
    """Richardson's extrapolation of each measure that is one number, and comes on all grids."""
    found = {}
    for name in measures[-1] if measures[1:] else ():
        each = [own.get(name, {"mean": math.inf}) for own in measures[-4:]]
        each = each if math.isfinite(each[0]["mean"]) else each[-3:]
        if all(math.isfinite(own["mean"]) for own in each):
            mean, std = (
                extrapolated(widths, [own[key] for own in each], order) for key in ("mean", "std")
            )
            found[name] = {
                "mean": mean.value,
                "mean_error": math.hypot(mean.error, max(map(sampling_error, each[-3:]))),
                "order": mean.order,
                "std": max(std.value, 0.0),
            }
    return found


def has_stalled(record: dict[str, Any]) -> bool:
    """Whether the last refinement gained less than any scheme does at a jump."""
    coarse, fine = record["levels"][-2:][0], record["levels"][-1]
    return bool(fine["mean_l1"] > coarse["mean_l1"] * (fine["width"] / coarse["width"]) ** 0.25)


def level_sheet(record: dict[str, Any], brief: bool = True) -> Sheet:
    """One row per grid."""
    rows = [[level[name] for name in _COLUMNS] for level in record["levels"]]
    return with_measures(Sheet(_COLUMNS, rows), record["levels"], brief)


def _against(reference: Summary, runs: list[Summary], quantity: str) -> list[dict[str, float]]:
    fine = Snapshots(Path(reference["output"]), quantity)
    rule = fine.header.rule
    values = fine.ansatz.on_rule(rule)(fine.states())
    errors = []
    for summary in runs:
        coarse = Snapshots(Path(summary["output"]), quantity)
        grid = coarse.model.grid
        averaged = Transfer(fine.model.grid, grid).restrict
        expected = mean_and_std(averaged(values), rule.weights)
        expected["mean"] = averaged(fine.field("mean")[:, None])[:, 0]
        distances = {name: np.abs(coarse.field(name) - at) for name, at in expected.items()}
        errors.append({f"{name}_l1": float(d @ grid.sizes) for name, d in distances.items()})
    return errors
