"""Takes snapshots of a simulation, and writes them as a result."""

import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from ipm_cli.results.ansatz import choose_ansatz
from ipm_cli.results.file_format import writing
from ipm_cli.results.spool import Spool
from ipm_cli.results.statistics import Statistics
from ipm_cli.solver.simulation import Simulation
from ipm_cli.solver.subdomain import Pieces


class Recorder:
    """Every rank calls each method; the leading rank alone computes statistics and writes."""

    def __init__(self, simulation: Simulation, spool: Spool) -> None:
        self.simulation, self.spool = simulation, spool
        self.times: list[float] = []
        self.masses: list[float] = []
        self._subdomain = simulation.stepper.subdomain
        problem = simulation.problem
        self._ansatz = choose_ansatz(problem.rule, problem.basis, problem.entropy, problem.bounds)

    @cached_property
    def _statistics(self) -> Statistics:
        problem = self.simulation.problem
        return Statistics(
            self._ansatz,
            problem.model.variables.laws,
            problem.rule,
            problem.config.output.quantiles,
            problem.config.output.thresholds,
            noise=max(1e3 * problem.round_off, 10 * problem.tau if problem.entropy else 0),
        )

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
        if self.times and self.times[-1] == self.simulation.clock.time:
            return
        pieces, sums = self._subdomain.gather(self.simulation.stepper.closure.fields()), []

        def store() -> None:
            for rows, state in pieces:
                fields = self._statistics(state[self._ansatz.field]) | state
                if "moments" in state:  # what the scheme conserves; the ansatz is within τ of it
                    fields["mean"] = state["moments"][:, 0]
                sums.append(fields["mean"].sum())
                self.spool.add(len(self.times), rows, fields)

        self.consume(pieces, store)
        self.times.append(self.simulation.clock.time)
        self.masses.append(math.fsum(sums) * self.simulation.problem.model.grid.dx)

    def keep_only(self, count: int) -> None:
        """Forget all snapshots but the first `count`."""
        del self.times[count:], self.masses[count:]
        self.spool.drop_from(count)

    def write(self, path: Path, status: str, more: Callable[[Any], None] | None = None) -> None:
        """Write the snapshots, and whatever `more` adds to the dataset. For the leading rank."""
        with writing(path, self.simulation.problem, self.times, status) as dataset:
            self.spool.copy_to(dataset)
            if more:
                more(dataset)

    def mass_drift(self) -> float:
        """How far ∫ E u dx has moved, other than by what crossed the two ends."""
        entered, left = self.simulation.at_the_ends(self.simulation.stepper.transport.passed[0])
        drift = abs(self.masses[-1] - self.masses[0] - float(entered - left))
        return self._subdomain.ranks.everyones(drift)[0]
