"""A result in the making: the statistics of its snapshots and measures, and their file."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.ranks import Ranks
from ipm_cli.config.loading.gauges import folded
from ipm_cli.config.problem.notes import notes_on
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quantities import Quantity
from ipm_cli.results.failures import explained
from ipm_cli.results.file_format import creating, set_text
from ipm_cli.results.header import write_header, write_history, write_measure
from ipm_cli.results.spool import TIMELESS, Spool
from ipm_cli.results.statistics import Statistics, statistics_of
from ipm_cli.solver.boundary_warnings import (
    boundary_notes,
    boundary_warnings,
    unbalanced,
    unheld_pond,
    unmet_demands,
)
from ipm_cli.solver.findings import Findings
from ipm_cli.solver.measures.accumulators import Accumulator
from ipm_cli.solver.measures.outcomes import MeasureOutcome
from ipm_cli.solver.outcome import Failure, OnPhase
from ipm_cli.solver.subdomain import Arrays, Pieces

AddToFile = Callable[[Any], None]  # is given the open dataset


class Record:
    """The leading rank alone computes statistics and writes."""

    findings: Findings  # once it has concluded

    def __init__(self, problem: Problem, output: Path, ranks: Ranks, on_phase: OnPhase) -> None:
        self.problem, self._ranks, self._on_phase = problem, ranks, on_phase
        self.spool = Spool(output, problem.model.grid, problem.config.placed.crs)
        self.outcomes: list[MeasureOutcome] = []  # of the measures that have a value
        self.failure: Failure | None = None
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.additions: list[AddToFile] = []

    @cached_property
    def statistics(self) -> dict[str, Statistics]:
        """For each saved quantity."""
        return {each.name: statistics_of(self.problem, each) for each in self.problem.quantities}

    def add(self, snapshot: int, rows: slice, quantity: Quantity, state: Arrays) -> None:
        """Keep a quantity's state in some cells, with its statistics."""
        self._on_phase("statistics", rows.start / self.problem.model.grid.cells)
        statistics = self.statistics[quantity.name]
        fields = statistics(state[statistics.ansatz.field]) | state
        if "node_values" in state:
            fields["node_values"] = state["node_values"][:, : len(statistics.rule)]
        else:
            fields["mean"] = state["moments"][:, 0]  # conserved; the ansatz is within τ of it
        self.spool.add(snapshot, rows, quantity, fields)

    def conclude(
        self,
        findings: Findings,
        failure: Failure | None,
        measures: Iterable[tuple[Accumulator, Pieces]],
        flows: Floats,
        last_means: Callable[[], Floats],
    ) -> None:
        """After the last snapshot: take the measures, and put the findings into words."""
        problem, outcomes = self.problem, []
        for accumulator, pieces in measures:
            outcomes.append(outcome := MeasureOutcome(problem, accumulator, findings))
            if outcome.defined:
                self._ranks.consume(pieces, partial(self._describe, outcome))
        self.findings, self.failure = findings, failure
        self.outcomes = [measure for measure in outcomes if measure.defined]
        notes, warnings = self._ranks.on_leader(
            lambda: (
                [note for measure in self.outcomes for note in measure.accumulator.notes()],
                [warning for measure in outcomes for warning in measure.warnings()],
            )
        )
        why = [" ".join(explained(asdict(failure), problem.config))] if failure else []
        self.notes = [*findings.notes, *boundary_notes(problem, flows), *why]
        self.notes += folded(notes, problem.config.gauges)
        self.notes += unmet_demands(problem, findings)
        self.warnings = [
            *findings.warnings,
            *boundary_warnings(problem, findings.misuse),
            *(() if failure else unbalanced(problem, flows, findings.source_rates)),
            *(() if failure else unheld_pond(problem, flows, findings.drift, last_means)),
            *problem.warnings(findings.seen, last_means),
            *warnings,
        ]

    def _describe(self, measure: MeasureOutcome, rows: slice, nodes: Arrays) -> None:
        if measure.table.shape == "field":
            self._on_phase("statistics", rows.start / self.problem.model.grid.cells)
            self.spool.add(TIMELESS, rows, measure.quantity, measure.described(nodes))
        else:
            measure.fields = measure.described(nodes)

    def measures(self) -> dict[str, dict[str, Any]]:
        """The statistics of those that are one number. For the leading rank."""
        return {a.name: a.record() for a in self.outcomes if a.table.shape == "number"}

    def write(
        self, path: Path, status: str, warnings: Sequence[str], *more: AddToFile, **keeping: Any
    ) -> None:
        """Write the result, and whatever `more` adds to it. For the leading rank."""
        problem, found = self.problem, self.findings
        self._on_phase("saving", None)
        ranges = {quantity.name: found.seen[quantity.name] for quantity in problem.quantities}
        summary = {
            "steps": found.steps,
            "ranges": ranges,
            "mass_drift": None if problem.settings.steady else abs(found.drift),
            "balance": found.balance,
            "residual": found.residual,
            "fallback_share": found.fallback_share,
            "failure": self.failure and asdict(self.failure),
            "notes": [*notes_on(problem), *self.notes],
            "measures": self.measures(),
            "multilevel": found.multilevel,
            "gauges": {
                gauge.measure: problem.config.measure[gauge.measure].settings()
                for gauges in problem.config.gauges.values()
                for gauge in gauges.each
            },
            "measure_errors": {measure.name: measure.xi_error for measure in self.outcomes},
            "measure_grid_errors": {measure.name: measure.grid_error for measure in self.outcomes},
        }
        with creating(path, **keeping) as dataset:
            write_header(dataset, problem, found.times, ranges)
            dataset.status = status
            if warnings:
                set_text(dataset, "warnings", "\n".join(warnings))
            write_history(dataset, found.history)
            set_text(dataset, "summary", json.dumps(summary))
            if self.outcomes:
                set_text(dataset, "measures", " ".join(measure.name for measure in self.outcomes))
            for measure in self.outcomes:
                write_measure(
                    dataset, measure.quantity, measure.fields, measure.times, problem.config
                )
            self.spool.copy_to(dataset)
            for add in (*self.additions, *more):
                add(dataset)

    def overall(self, quantity: Quantity) -> tuple[float, float]:
        """In the last snapshot: its mean over the domain, and its largest std."""
        last = len(self.findings.times) - 1
        means, stds = (self.spool.read(last, quantity, name) for name in ("mean", "std"))
        return float(np.average(means, weights=self.problem.model.grid.sizes)), float(stds.max())

    def close(self) -> None:
        """Remove what waits on disk."""
        self.spool.close()
