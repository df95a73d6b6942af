"""Takes snapshots of a simulation, and writes them as a result."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from ipm_cli.results.file_format import creating, set_text
from ipm_cli.results.header import units_in, write_header
from ipm_cli.results.spool import Spool
from ipm_cli.results.statistics import Statistics, statistics_of
from ipm_cli.solver.outcome import OnPhase
from ipm_cli.solver.simulation import Simulation
from ipm_cli.solver.subdomain import Pieces


class Recorder:
    """Every rank calls each method; the leading rank alone computes statistics and writes."""

    def __init__(self, simulation: Simulation, spool: Spool, on_phase: OnPhase) -> None:
        self.simulation, self.spool, self._on_phase = simulation, spool, on_phase
        self.times: list[float] = []
        self.masses: list[float] = []
        self.largest_std = 0.0  # in the last snapshot
        self._subdomain = simulation.stepper.subdomain
        problem = simulation.problem
        self.ansatz = problem.method.ansatz(problem.bounds)

    @cached_property
    def statistics(self) -> Statistics:
        """Those that the config asks for."""
        return statistics_of(self.simulation.problem, self.ansatz)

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
            self.largest_std = 0.0
            for rows, state in pieces:
                self._on_phase("statistics", rows.start / self._subdomain.total)
                fields = self.statistics(state[self.ansatz.field]) | state
                if "moments" in state:  # what the scheme conserves; the ansatz is within τ of it
                    fields["mean"] = state["moments"][:, 0]
                else:
                    fields["node_values"] = state["node_values"][:, : len(self.statistics.rule)]
                self.largest_std = max(self.largest_std, fields["std"].max())
                sums.append(fields["mean"].sum())
                self.spool.add(len(self.times), rows, fields)

        self.consume(pieces, store)
        self.times.append(self.simulation.clock.time)
        self.masses.append(math.fsum(sums) * self.simulation.problem.model.grid.dx)

    def keep_only(self, count: int) -> None:
        """Forget all snapshots but the first `count`."""
        del self.times[count:], self.masses[count:]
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
            write_header(dataset, problem, self.times)
            dataset.status = status
            if warnings:
                set_text(dataset, "warnings", "\n".join(warnings))
            self.spool.copy_to(dataset, units_in(problem.config.labels.u))
            more(dataset)

    def overall(self) -> tuple[float, float]:
        """The mean over the domain, and the largest std, in the last snapshot."""
        mean = self.masses[-1] / self.simulation.problem.model.grid.length
        return self._subdomain.ranks.everyones((mean, float(self.largest_std)))[0]

    def mass_drift(self) -> float:
        """How far ∫ E u dx has moved, other than by what crossed the two ends."""
        entered, left = self.simulation.at_the_ends(self.simulation.stepper.transport.passed[0])
        drift = abs(self.masses[-1] - self.masses[0] - float(entered - left))
        return self._subdomain.ranks.everyones(drift)[0]
