"""Takes the snapshots of a simulation, and at its end the findings."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.config.problem.states import CELLS
from ipm_cli.solver.boundary_warnings import misuse_of
from ipm_cli.solver.findings import Findings
from ipm_cli.solver.observers import Observer
from ipm_cli.solver.simulation import Simulation
from ipm_cli.solver.subdomain import Arrays

# Is given a snapshot's number, some cells, and what the stepper holds of those
Keep = Callable[[int, slice, Arrays], None]


class Recorder(Observer):
    """The leading rank alone gets the pieces of a snapshot to `keep`."""

    def __init__(
        self, simulation: Simulation, keep: Keep, keep_more: Callable[[int], None] = lambda _: None
    ) -> None:
        """All ranks call `keep_more` with the number of each new snapshot."""
        self.simulation, self._keep, self._keep_more = simulation, keep, keep_more
        self.times: list[float] = []
        self.masses: list[float] = []
        self._subdomain = simulation.stepper.subdomain

    def each_piece(self, use: Callable[[slice, Arrays], None]) -> None:
        """Pass the present fields to a function on the leading rank."""
        self._subdomain.ranks.consume(self._subdomain.gather(self.simulation.stepper.fields()), use)

    def snapshot(self) -> None:
        """Keep the present state, unless the last snapshot has it."""
        simulation, masses = self.simulation, []
        if self.times and self.times[-1] == simulation.clock.time:
            return

        def keep(rows: slice, fields: Arrays) -> None:
            sizes = simulation.problem.model.grid.sizes[rows]
            masses.append((simulation.stepper.masses(fields) * sizes).sum())
            self._keep(len(self.times), rows, fields)

        self.each_piece(keep)
        self._keep_more(len(self.times))
        self.times.append(simulation.clock.time)
        self.masses.append(math.fsum(masses))

    start = at_output_time = snapshot

    def totals(self) -> dict[str, Any]:
        return {"snapshots": len(self.times), "masses": list(self.masses)}

    def restore(self, totals: dict[str, Any]) -> None:
        self.masses = totals["masses"]

    def counts(self) -> Findings:
        """Those findings that need no snapshot."""
        simulation, ranks = self.simulation, self._subdomain.ranks
        stepper, clock = simulation.stepper, simulation.clock
        updates, iterations = ranks.sums(stepper.node_updates, stepper.iterations)
        seconds = max(ranks.everyones(clock.solver_seconds))
        shares = simulation.residual, stepper.fallback_share()
        return Findings(
            clock.steps, clock.time, stepper.seen(), updates, iterations, seconds, *shares
        )

    def findings(self, is_thorough: bool = True) -> Findings:
        """After a last snapshot. A check's solves need none of those that only lead to warnings."""
        self.snapshot()
        simulation, stepper, ranks = self.simulation, self.simulation.stepper, self._subdomain.ranks
        largest, undefined_at = {}, {}
        for accumulator in simulation.measures.accumulators(simulation.clock.time):
            name = accumulator.measure.name
            values = accumulator.at_nodes(simulation.clock.time)["node_values"][accumulator.rows]
            own = np.abs(values).max(where=np.isfinite(values), initial=0.0)
            (largest[name],) = ranks.greatest(float(own))
            if accumulator.undefined_at < math.inf:
                undefined_at[name] = accumulator.undefined_at
        found = replace(
            self.counts(),
            times=list(self.times),
            shortfall=simulation.shortfall,
            undefined_at=undefined_at,
        )
        if not is_thorough:
            return found
        return replace(
            found,
            history=simulation.history(),
            drift=ranks.everyones(self.masses[-1] - self.masses[0] - stepper.passed())[0],
            balance=self._balance(),
            source_rates=stepper.source_rates() if simulation.problem.settings.steady else [],
            misuse=misuse_of(simulation),
            largest=largest,
            warnings=[*stepper.warnings(), *self._faults_of_formulas()],
            notes=stepper.notes(),
        )

    def flows(self) -> Floats:
        """For each side on a boundary, its mean flow outward so far and its present one."""
        simulation = self.simulation
        if simulation.problem.model.is_paper_case:  # whose boundaries have no notes
            return np.zeros((0, 2))
        time = math.inf if simulation.problem.settings.steady else simulation.clock.time
        return simulation.stepper.flows.mean_and_last(time)

    def last_means(self) -> Floats:
        """Of the first component in each cell, on all ranks."""
        stepper, means = self.simulation.stepper, np.zeros(self._subdomain.total)

        def keep(rows: slice, fields: Arrays) -> None:
            means[rows] = stepper.masses(fields | {"added": np.zeros(1)})

        self.each_piece(keep)
        return self._subdomain.ranks.on_leader(lambda: means)

    def _faults_of_formulas(self) -> list[str]:
        """A typed system is tested again, since the run may have come to states of a new kind."""
        simulation, problem = self.simulation, self.simulation.problem
        if not problem.config.equation.is_typed:
            return []
        cells, nodes = problem.model.domain.scattered(CELLS), []

        def keep(rows: slice, fields: Arrays) -> None:
            nodes.append(
                fields["nodes"][cells[(rows.start <= cells) & (cells < rows.stop)] - rows.start]
            )

        self.each_piece(keep)
        time = simulation.clock.time
        dt = 0.0 if problem.settings.steady else time / max(simulation.clock.steps, 1)
        return self._subdomain.ranks.on_leader(
            lambda: problem.faults_at(cells, np.vstack(nodes), time, dt)
        )

    def _balance(self) -> dict[str, Any] | None:
        """Of the first conserved quantity up to the last snapshot. What enters is positive."""
        problem, entered = self.simulation.problem, self.simulation.stepper.entered()
        if problem.settings.steady or entered is None:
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
