"""Sweeps: a run for every combination of the values of some config keys."""

import itertools
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ipm_cli.base import limits
from ipm_cli.base.errors import InputError, blaming, refuse
from ipm_cli.base.machine import available_cores
from ipm_cli.base.ranks import Ranks
from ipm_cli.base.storage import ensure_writable
from ipm_cli.config import Config
from ipm_cli.results.file_format import FORMAT_VERSION
from ipm_cli.solver.run import Controls
from ipm_cli.studies.cases import Case, digest_of, run_case
from ipm_cli.studies.exact.errors import Errors
from ipm_cli.studies.measures import measure_labels, with_measures
from ipm_cli.studies.quantities import held_quantities, restated
from ipm_cli.studies.records import Sheet, keep_earlier, save_study, shown, strict_json
from ipm_cli.studies.summary import ANSWER, Summary
from ipm_cli.studies.workers import load_kernels, run_in_workers

_FIGURES = ("status", "steps", "time", "u_min", "u_max", "newton_iterations", "mass_drift")
_OF_A_QUANTITY = ("min", "max", "domain_mean", "largest_std", *Errors._fields)


def plan_cases(config: Config, varied: Mapping[str, Sequence[Any]], folder: Path) -> list[Case]:
    """A case for every combination of the values of the `varied` keys."""
    axes = {
        key: [value for i, value in enumerate(values) if value not in values[:i]]
        for key, values in _within_limit(config, dict(varied)).items()
    }
    cases = [
        Case(config, dict(zip(axes, v, strict=True)), folder)
        for v in itertools.product(*axes.values())
    ]
    # One bad case is reported in its place. If the first hundred are all bad, the sweep itself is.
    errors = []
    for case in cases[:100]:
        try:
            config.with_overrides(case.parameters)
            return cases
        except InputError as error:
            errors.append(error)
    if len(cases) > len(errors):
        return cases
    raise errors[0]


def _within_limit(config: Config, axes: dict[str, Sequence[Any]]) -> dict[str, Sequence[Any]]:
    count = math.prod(map(len, axes.values()))
    with blaming(config.source):
        if not axes or not count:
            remedy = "Add a [sweep] table, or use --tau, --delta-u or --vary KEY=A,B."
            raise refuse("sweep", None, "there is nothing to vary", remedy)
        if count > limits.SWEEP_CASES:
            problem = f"that makes {count:,} cases, over the limit of {limits.SWEEP_CASES:,}"
            raise refuse("sweep", list(axes), problem, "Vary fewer keys or values.")
    return axes


def run_sweep(
    cases: Sequence[Case],
    controls: Controls,
    jobs: int | None = None,
    on_case: Callable[[Summary], None] = lambda _: None,
    quantity: str | None = None,
) -> list[Summary]:
    """Run all cases, on worker processes or dealt out to MPI ranks, and save the tables.

    The brief tables are of `quantity`, by default the first.
    """
    ranks, folder = controls.ranks, cases[0].folder
    ranks.on_leader(lambda: ensure_writable(folder / "sweep.json"))
    filling = max(available_cores() // (controls.threads or 1), 1) if ranks.size == 1 else 1
    jobs = min(jobs or filling, len(cases))
    done: dict[int, Summary] = {}
    for index, summary in _finished_cases(cases, controls, jobs):
        done[index] = summary
        on_case(summary)
    for theirs in ranks.everyones(done):
        done |= theirs
    summaries = [done[index] for index in range(len(cases))]
    if any(summary["status"] == "interrupted" for summary in summaries):
        return summaries  # the tables of an earlier, whole sweep stay
    record: dict[str, Any] = {"name": cases[0].base.name, "quantity": quantity, "cases": summaries}
    record["measure_labels"] = measure_labels(cases[0].base)
    sheets = with_measures(_full(summaries), summaries), *overview(summaries, quantity)
    for text in ranks.on_leader(lambda: keep_earlier(folder, "sweep", partial(_repeats, cases))):
        controls.on_warning(text)
    ranks.on_leader(lambda: save_study(folder, "sweep", record, *sheets))
    return summaries


def _repeats(cases: Sequence[Case], earlier: dict[str, Any]) -> bool:
    """Whether each case of an earlier sweep is among these, which may vary further keys."""
    known: dict[str, list[dict[str, Any]]] = {"": []}
    for case in cases:
        known[""].append(parameters := json.loads(strict_json(case.parameters)))
        with suppress(InputError):
            config = case.base.with_overrides(case.parameters)
            for version in {1, FORMAT_VERSION}:
                known.setdefault(digest_of(config, version), []).append(parameters)

    def is_known(summary: Summary) -> bool:
        # A case that left no result has only its parameters to go by.
        digests = re.findall(r"_([0-9a-f]{10})\.", summary["output"] or "") or [""]
        return any(summary["parameters"].items() <= p.items() for p in known.get(digests[-1], ()))

    return all(is_known(summary) for summary in earlier["cases"] if summary["status"] != "invalid")


def _finished_cases(
    cases: Sequence[Case], controls: Controls, jobs: int
) -> Iterator[tuple[int, Summary]]:
    ranks, threads = controls.ranks, controls.threads or 1
    if jobs > 1 and ranks.size == 1:
        load_kernels(cases[0].base)  # compiled once, not by every worker
        yield from run_in_workers(cases, jobs, controls.resume, controls.should_stop, threads)
        return
    alone = replace(controls, ranks=Ranks(), threads=threads)
    for index in range(ranks.rank, len(cases), ranks.size):
        yield index, run_case(cases[index], alone)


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


def overview(summaries: Sequence[Summary], quantity: str | None = None) -> list[Sheet]:
    """One row per case; for two swept keys, after a grid of verdicts."""
    quantity = quantity or held_quantities(*summaries)[0]
    summaries = [restated(summary, quantity) for summary in summaries]
    keys = list(summaries[0]["parameters"])
    labels = [tuple(map(_value, summary["parameters"].values())) for summary in summaries]
    columns: dict[str, list[Any]] = {
        "outcome": list(map(verdict, summaries)),
        "mean" if quantity == "u" else f"mean\n{quantity}": [s["domain_mean"] for s in summaries],
        "max std": [s["largest_std"] for s in summaries],
        "xi_error": [s["xi_error"] and float(f"{s['xi_error']:.2g}") for s in summaries],
        "mean_l1": [_errors(s)[0] for s in summaries],
        "std_l1": [_errors(s)[1] for s in summaries],
        "steps": [s["steps"] for s in summaries],
        "seconds": [round(s["solver_seconds"], 3) for s in summaries],
    }
    columns = {name: v for name, v in columns.items() if any(cell is not None for cell in v)}
    rows = [[*label, *cells] for label, *cells in zip(labels, *columns.values(), strict=True)]
    sheets = [with_measures(Sheet([*keys, *columns], rows), summaries, brief=True)]
    if len(keys) == 2:
        down, across = (list(dict.fromkeys(values)) for values in zip(*labels, strict=True))
        verdicts = dict(zip(labels, columns["outcome"], strict=True))
        grid = [[row, *(verdicts[row, column] for column in across)] for row in down]
        sheets.insert(0, Sheet([" ╲ ".join(keys), *across], grid))
    return sheets


def _errors(summary: Summary) -> list[float | None]:
    return [(summary["errors"] or {}).get(name) for name in Errors._fields]


def _figures_of(summary: Summary, name: str) -> list[float | None]:
    """In the order of `_OF_A_QUANTITY`."""
    own, seen = restated(summary, name), (summary.get("ranges") or {}).get(name, (None, None))
    return [*seen, own["domain_mean"], own["largest_std"], *_errors(own)]


def _full(summaries: Sequence[Summary]) -> Sheet:
    last = ("solver_seconds", "output", "error", *ANSWER)
    held = list(held_quantities(*summaries))
    names = [] if held == ["u"] else held
    each = [f"{name}_{figure}" for name in names for figure in _OF_A_QUANTITY]
    return Sheet(
        [*summaries[0]["parameters"], *_FIGURES, *Errors._fields, "failure_step", *last, *each],
        [
            [
                *s["parameters"].values(),
                *(s[name] for name in _FIGURES),
                *_errors(s),
                (s["failure"] or {}).get("step"),
                *(s.get(name) for name in last),
                *(figure for name in names for figure in _figures_of(s, name)),
            ]
            for s in summaries
        ],
    )
