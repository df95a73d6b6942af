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
from ipm_cli.config.validation.cases import own_axes, unknown_variants
from ipm_cli.results.file_format import FORMAT_VERSION
from ipm_cli.solver.run import Controls
from ipm_cli.studies.cases import Case, digest_of, keep_record, run_case
from ipm_cli.studies.measures import measure_labels, with_measures
from ipm_cli.studies.records import keep_earlier, save_study, strict_json
from ipm_cli.studies.reference import add_reference_errors, plain_config
from ipm_cli.studies.summary import Summary
from ipm_cli.studies.sweep_tables import full_table, overview
from ipm_cli.studies.workers import load_kernels, run_in_workers


def plan_cases(config: Config, varied: Mapping[str, Sequence[Any]], folder: Path) -> list[Case]:
    """A case for every combination of the values of the `varied` keys.

    A variant with a sweep of its own takes that in place of the config's other axes.
    """
    axes = _within_limit(config, dict(varied))
    if faults := unknown_variants(axes.get("variant", []), config.variant):
        raise InputError(*faults, file=config.source)
    combinations = [] if "variant" in axes else _combinations(axes)
    for name in dict.fromkeys(map(str, axes.pop("variant", ()))):
        if own := own_axes(config.variant[name]):
            own |= {key: values for key, values in axes.items() if key not in config.sweep}
        combinations += _combinations(_within_limit(config, {"variant": [name]} | (own or axes)))
    cases = [Case(config, parameters, folder) for parameters in combinations]
    # One bad case is reported in its place. If the first hundred are all bad, the sweep itself is.
    errors = []
    for case in cases[:100]:
        try:
            case.config()
            return cases
        except InputError as error:
            errors.append(error)
    if len(cases) > len(errors):
        return cases
    raise errors[0]


def _combinations(axes: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    distinct = (
        [v for i, v in enumerate(values) if v not in values[:i]] for values in axes.values()
    )
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*distinct)]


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
    if not any(summary["status"] == "interrupted" for summary in summaries):
        summaries = ranks.on_leader(partial(_against_references, cases, summaries, controls))
    if any(summary["status"] == "interrupted" for summary in summaries):
        return summaries  # the tables of an earlier, whole sweep stay
    record: dict[str, Any] = {"name": cases[0].base.name, "quantity": quantity, "cases": summaries}
    record["measure_labels"] = measure_labels(cases[0].base)
    sheets = with_measures(full_table(summaries), summaries), *overview(summaries, quantity)
    for text in ranks.on_leader(lambda: keep_earlier(folder, "sweep", partial(_repeats, cases))):
        controls.on_warning(text)
    ranks.on_leader(lambda: save_study(folder, "sweep", record, *sheets))
    return summaries


def _against_references(
    cases: Sequence[Case], summaries: list[Summary], controls: Controls
) -> list[Summary]:
    """Add the errors against collocation, from one reference for all cases that share it."""
    groups: dict[str, list[tuple[Config, Summary]]] = {}
    for case, summary in zip(cases, summaries, strict=True):
        unmeasured = summary["status"] == "ok" and not summary["errors"]
        if unmeasured and (config := case.config()).output.wants_collocation:
            digest = digest_of(plain_config(config), FORMAT_VERSION)
            groups.setdefault(digest, []).append((config, summary))
    for digest, group in groups.items():
        path = cases[0].folder / "references" / f"{digest}.nc"
        if controls.resume and path.exists():  # the cases that finished earlier name that one
            later = (path.with_stem(f"{digest}_{n}") for n in itertools.count(2))
            path = next(name for name in later if not name.exists())
        finished = add_reference_errors(group[0][0], [s for _, s in group], path, controls)
        for _, summary in group:
            if finished:
                keep_record(summary, Path(summary["output"]).with_suffix(".json"))
            else:
                summary["status"] = "interrupted"
    return summaries


def _repeats(cases: Sequence[Case], earlier: dict[str, Any]) -> bool:
    """Whether each case of an earlier sweep is among these, which may vary further keys."""
    known: dict[str, list[dict[str, Any]]] = {"": []}
    for case in cases:
        known[""].append(parameters := json.loads(strict_json(case.parameters)))
        with suppress(InputError):
            config = case.config()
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
