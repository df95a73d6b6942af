"""Takes snapshots of a simulation, and writes them as a result."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.config.problem.notes import notes_on
from ipm_cli.config.problem.quantities import Quantity
from ipm_cli.config.problem.states import CELLS
from ipm_cli.results.failures import explained
from ipm_cli.results.file_format import FIELDS, creating, set_text
from ipm_cli.results.header import write_entropy, write_header, write_history, write_measure
from ipm_cli.results.spool import TIMELESS, Spool
from ipm_cli.results.statistics import Statistics, statistics_of
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.boundary_warnings import boundary_notes, boundary_warnings
from ipm_cli.solver.diagnostics import Diagnostics
from ipm_cli.solver.measure_outcomes import MeasureOutcome, outcomes_of
from ipm_cli.solver.observers import Observer
from ipm_cli.solver.outcome import Failure, OnPhase
from ipm_cli.solver.simulation import Simulation
from ipm_cli.solver.stepper import Ranges
from ipm_cli.solver.subdomain import Arrays, Pieces

NO_QUANTITY = Quantity("u", "", [], alone=True)  # for fields whose names have no prefix


class Recorder(Observer):
    """The leading rank alone computes statistics and writes."""

    def __init__(self, simulation: Simulation, spool: Spool, on_phase: OnPhase) -> None:
        self.simulation, self.spool, self._on_phase = simulation, spool, on_phase
        self.times: list[float] = []
        self.masses: list[float] = []
        self._subdomain = simulation.stepper.subdomain
        self._ranges: Ranges = {}  # at the last snapshot
        self.balance: dict[str, Any] | None = None  # once it has concluded
        self.outcomes: list[MeasureOutcome] = []
        self._reported: dict[str, Any] = {}
        self.diagnostics: Diagnostics | None = None
        if simulation.problem.config.has_diagnostics:
            self.diagnostics = Diagnostics(simulation.stepper)
            simulation.observers.append(self.diagnostics)

    @cached_property
    def statistics(self) -> dict[str, Statistics]:
        """For each saved quantity."""
        problem = self.simulation.problem
        return {quantity.name: statistics_of(problem, quantity) for quantity in problem.quantities}

    def consume(self, pieces: Pieces, store: Callable[[], None]) -> None:
        """Run `store`, which reads the pieces, on the leading rank, while the others send them."""

        def store_or_send() -> None:
            try:
                if self._subdomain.ranks.leads:
                    store()
            finally:
                for _ in pieces:  # also after a full disk, so that no rank is left waiting
                    pass

        self._subdomain.ranks.together(store_or_send)

    def snapshot(self) -> None:
        """Keep the present state and its statistics, unless the last snapshot has them."""
        stepper, problem = self.simulation.stepper, self.simulation.problem
        self._ranges = stepper.ranges()
        if self.times and self.times[-1] == self.simulation.clock.time:
            return
        pieces, masses = self._subdomain.gather(stepper.fields()), []

        def store() -> None:
            for rows, fields in pieces:
                self._on_phase("statistics", rows.start / self._subdomain.total)
                masses.append((stepper.masses(fields) * problem.model.grid.sizes[rows]).sum())
                for quantity, state in zip(
                    problem.quantities, stepper.states(fields).values(), strict=True
                ):
                    self.spool.add(
                        len(self.times), rows, quantity, self._described(quantity, state)
                    )
                self.spool.add(len(self.times), rows, NO_QUANTITY, stepper.effort(fields))

        self.consume(pieces, store)
        if self.diagnostics and self.diagnostics.stored:
            self._diagnose(self.diagnostics)
        self.times.append(self.simulation.clock.time)
        self.masses.append(math.fsum(masses))

    start = at_output_time = snapshot

    def _diagnose(self, diagnostics: Diagnostics) -> None:
        bounds = self.simulation.stepper.scalar_bounds()
        pieces = self._subdomain.gather(diagnostics.fields())

        def store() -> None:
            for rows, fields in pieces:
                for quantity, found in diagnostics.described(fields, rows, bounds):
                    self.spool.add(len(self.times), rows, quantity, found)

        self.consume(pieces, store)

    def totals(self) -> dict[str, Any]:
        return {"snapshots": len(self.times), "masses": list(self.masses)}

    def reload(self, stored: Snapshots, dataset: Any, count: int) -> None:
        """Take over the first snapshots of a checkpoint, whose file is open."""
        problem, self.times = self.simulation.problem, stored.times[:count].tolist()
        names = [n for n in FIELDS if problem.config.output.sobol or not n.startswith("sobol")]
        unnamed = [NO_QUANTITY] * bool(problem.quantities[-1].prefix)
        quantities = [*problem.quantities, *unnamed]
        quantities += (q for q, _ in (self.diagnostics.stored if self.diagnostics else ()))
        by_prefix = {quantity.prefix: quantity for quantity in reversed(quantities)}
        for snapshot in range(count * self._subdomain.ranks.leads):
            for prefix, quantity in reversed(by_prefix.items()):
                own = [n for n in names if prefix + n in dataset.variables]
                self.spool.add_from(dataset, snapshot, quantity, own)

    def restore(self, totals: dict[str, Any]) -> None:
        self.masses = totals["masses"]

    def _described(self, quantity: Quantity, state: Arrays) -> Arrays:
        statistics = self.statistics[quantity.name]
        fields = statistics(state[statistics.ansatz.field]) | state
        if "node_values" in state:
            return fields | {"node_values": state["node_values"][:, : len(statistics.rule)]}
        return fields | {"mean": state["moments"][:, 0]}  # conserved; the ansatz is within τ of it

    def conclude(self, failure: Failure | None = None) -> list[str]:
        """Take the last snapshot and the measures, before writing. Returns any warnings."""
        self.snapshot()
        simulation = self.simulation
        outcomes = outcomes_of(simulation)
        self.outcomes = [measure for measure in outcomes if measure.defined]
        for measure in self.outcomes:
            self._describe(measure)
        self.balance = self._balance()
        self._reported = {
            "steps": simulation.clock.steps,
            "ranges": self._ranges,
            "mass_drift": None if simulation.problem.settings.steady else self.mass_drift(),
            "balance": self.balance,
            "residual": simulation.residual,
            "fallback_share": simulation.stepper.fallback_share(),
            "failure": failure and asdict(failure),
            "notes": [*notes_on(simulation.problem), *self.notes(failure)],
        }
        warnings = [
            *simulation.stepper.warnings(),
            *boundary_warnings(simulation),
            *self._faults_of_formulas(),
            *simulation.problem.warnings(simulation.stepper.seen(), self._last_means),
        ]
        return warnings + [warning for measure in outcomes for warning in measure.warnings()]

    def _faults_of_formulas(self) -> list[str]:
        """A typed system is tested again, since the run may have come to states of a new kind."""
        simulation, problem = self.simulation, self.simulation.problem
        if not problem.config.equation.is_typed:
            return []
        cells, nodes = problem.model.domain.scattered(CELLS), []
        pieces = self._subdomain.gather(simulation.stepper.fields())

        def store() -> None:
            for rows, fields in pieces:
                nodes.append(
                    fields["nodes"][cells[(rows.start <= cells) & (cells < rows.stop)] - rows.start]
                )

        self.consume(pieces, store)
        time = simulation.clock.time
        dt = 0.0 if problem.settings.steady else time / max(simulation.clock.steps, 1)
        return self._subdomain.ranks.on_leader(
            lambda: problem.faults_at(cells, np.vstack(nodes), time, dt)
        )

    def _last_means(self) -> Floats:
        """Of the first component in each cell, on all ranks."""
        stepper, means = self.simulation.stepper, np.zeros(self._subdomain.total)
        pieces = self._subdomain.gather(stepper.fields())

        def store() -> None:
            for rows, fields in pieces:
                means[rows] = stepper.masses(fields | {"added": 0 * fields["added"]})

        self.consume(pieces, store)
        return self._subdomain.ranks.on_leader(lambda: means)

    def notes(self, failure: Failure | None) -> list[str]:
        """On the steps and the measures."""
        own = [*self.simulation.stepper.notes(), *boundary_notes(self.simulation)]
        if failure:
            own.append(" ".join(explained(asdict(failure), self.simulation.problem.config)))
        return own + [note for measure in self.outcomes for note in measure.accumulator.notes()]

    def _describe(self, measure: MeasureOutcome) -> None:
        pieces = measure.pieces()

        def store() -> None:
            for rows, nodes in pieces:
                if measure.table.shape == "field":
                    self._on_phase("statistics", rows.start / self._subdomain.total)
                    self.spool.add(TIMELESS, rows, measure.quantity, measure.described(nodes))
                else:
                    measure.fields = measure.described(nodes)

        self.consume(pieces, store)

    def measures(self) -> dict[str, dict[str, Any]]:
        """The statistics of those that are one number. For the leading rank."""
        return {a.name: a.record() for a in self.outcomes if a.table.shape == "number"}

    def keep_only(self, count: int) -> None:
        """Forget all snapshots but the first `count`."""
        del self.times[count:], self.masses[count:], self.outcomes[:]
        self.spool.drop_from(count)

    def write(
        self,
        path: Path,
        status: str,
        warnings: Sequence[str],
        more: Callable[[Any], None] = lambda _: None,
        **keeping: Any,
    ) -> None:
        """Write the snapshots, and whatever `more` adds to the dataset. For the leading rank."""
        problem = self.simulation.problem
        self._on_phase("saving", None)
        with creating(path, **keeping) as dataset:
            write_header(dataset, problem, self.times, self._ranges)
            dataset.status = status
            if warnings:
                set_text(dataset, "warnings", "\n".join(warnings))
            write_history(dataset, self.simulation.history())
            if found := self.diagnostics:
                label = "step" if problem.settings.steady else problem.config.labels.t
                write_entropy(dataset, found.times, found.entropies, label)
            errors = {measure.name: measure.xi_error for measure in self.outcomes}
            summary = self._reported | {"measures": self.measures(), "measure_errors": errors}
            set_text(dataset, "summary", json.dumps(summary))
            if errors:
                set_text(dataset, "measures", " ".join(errors))
            for measure in self.outcomes:
                label = problem.config.labels.t
                write_measure(dataset, measure.quantity, measure.fields, measure.times, label)
            self.spool.copy_to(dataset)
            more(dataset)

    def overall(self) -> list[tuple[float, float]]:
        """For each quantity in the last snapshot: its mean over the domain, and its largest std."""

        def found(quantity: Quantity) -> tuple[float, float]:
            means, stds = (
                np.concatenate(list(self.spool.read(len(self.times) - 1, quantity, name)))
                for name in ("mean", "std")
            )
            sizes = self.simulation.problem.model.grid.sizes
            return float(np.average(means, weights=sizes)), float(stds.max())

        return self._subdomain.ranks.on_leader(
            lambda: list(map(found, self.simulation.problem.quantities))
        )

    def mass_drift(self) -> float:
        """How far ∫ E u dx has moved, other than by sources and what crossed the boundaries."""
        drift = abs(self.masses[-1] - self.masses[0] - self.simulation.stepper.passed())
        return self._subdomain.ranks.everyones(drift)[0]

    def _balance(self) -> dict[str, Any] | None:
        """Of the first conserved quantity up to the last snapshot. What enters is positive."""
        problem, entered = self.simulation.problem, self.simulation.stepper.entered()
        if problem.settings.steady or entered is None or not self.masses:
            return None
        model, part = problem.model, self._subdomain
        booked, sources = self.simulation.stepper.added()
        initial, unbooked = part.ranks.everyones((self.masses[0], self.masses[-1]))[0]
        each = zip(model.grid.names, model.boundaries, entered, strict=True)
        sides = {name or "unnamed": total for name, end, total in each if end.kind != "periodic"}
        return {
            "initial": initial,
            "final": unbooked + booked,
            "sources": sources,
            "boundaries": sides,
        }
