"""A solve in which all nodes take their steps together, as they do in every method but sampling."""

import json
from pathlib import Path
from typing import Any

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.threads import Team
from ipm_cli.base.ranks import Ranks
from ipm_cli.config.problem.notes import warnings_on
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.quantities import Quantity
from ipm_cli.results.file_format import CHECKPOINT_GROUP, FIELDS, add_array
from ipm_cli.results.header import write_entropy
from ipm_cli.results.stored import Snapshots
from ipm_cli.solver.checkpoint import opened_state, refuse_other_bounds
from ipm_cli.solver.diagnostics import Diagnostics
from ipm_cli.solver.findings import Findings
from ipm_cli.solver.observers import Watched
from ipm_cli.solver.outcome import Failure, OnPhase, Progress, Stop, diagnose, run_to_the_end
from ipm_cli.solver.record import Record
from ipm_cli.solver.recorder import Recorder
from ipm_cli.solver.solve import Solve, Watch
from ipm_cli.solver.steady import simulation_of
from ipm_cli.solver.subdomain import Arrays
from ipm_cli.solver.system.sources import ACCOUNT

_NO_QUANTITY = Quantity("u", "", [], alone=True)  # for fields whose names have no prefix


class JointSolve(Solve):
    """Its checkpoint is the result so far, plus all that the next step depends on."""

    def __init__(
        self, problem: Problem, output: Path, ranks: Ranks, team: Team, on_phase: OnPhase
    ) -> None:
        problem, nodes = problem.started(ranks)
        self._simulation = simulation = simulation_of(problem, nodes, ranks, team)
        del nodes  # the stepper may exchange it for another array
        simulation.load_kernels()
        self.problem, self._ranks, self._on_phase = problem, ranks, on_phase
        self._record = Record(problem, output, ranks, on_phase)
        self._diagnostics: Diagnostics | None = None
        if problem.config.has_diagnostics:
            self._diagnostics = Diagnostics(simulation.stepper)
            simulation.observers.append(self._diagnostics)
            self._record.additions.append(self._add_entropy)
        self._recorder = Recorder(simulation, self._keep, self._diagnose)
        simulation.observers.append(self._recorder)
        self._has_concluded = False

    def _keep(self, snapshot: int, rows: slice, fields: Arrays) -> None:
        stepper = self._simulation.stepper
        for quantity, state in zip(
            self.problem.quantities, stepper.states(fields).values(), strict=True
        ):
            self._record.add(snapshot, rows, quantity, state)
        self._record.spool.add(snapshot, rows, _NO_QUANTITY, stepper.effort(fields))

    def _diagnose(self, snapshot: int) -> None:
        if not ((diagnostics := self._diagnostics) and diagnostics.stored):
            return
        stepper = self._simulation.stepper
        bounds = stepper.scalar_bounds()

        def keep(rows: slice, fields: Arrays) -> None:
            for quantity, found in diagnostics.described(fields, rows, bounds):
                self._record.spool.add(snapshot, rows, quantity, found)

        self._ranks.consume(stepper.subdomain.gather(diagnostics.fields()), keep)

    def _add_entropy(self, dataset: Any) -> None:
        assert self._diagnostics
        label = "step" if self.problem.settings.steady else self.problem.config.labels.t
        write_entropy(dataset, self._diagnostics.times, self._diagnostics.entropies, label)

    def _progress(self) -> Progress:
        simulation, clock = self._simulation, self._simulation.clock
        iterations = self._ranks.sums(simulation.stepper.iterations)[0]
        counts = clock.steps, iterations, simulation.progress, simulation.residual
        return Progress(clock.time, self.problem.settings.end, *counts)

    def run(self, watch: Watch) -> Stop:
        simulation = self._simulation
        if not self._recorder.times:
            self._on_phase("closing the initial data", None)
            if unsolved := simulation.start():
                return diagnose(simulation, unsolved, 0)
        simulation.observers.append(Watched(lambda: watch(self._progress)))
        if stop := run_to_the_end(simulation):
            return stop
        self.plans, self.needed_finest = simulation.clock.plans, simulation.stepper.needed_finest()
        simulation.stepper.release()
        return None

    def counts(self) -> Findings:
        return self._recorder.counts()

    def conclude(self, failure: Failure | None = None) -> Record:
        recorder, simulation = self._recorder, self._simulation
        findings, measures = (
            recorder.findings(),
            simulation.measures.gathered(simulation.clock.time),
        )
        self._record.conclude(findings, failure, measures, recorder.flows(), recorder.last_means)
        self._has_concluded = True
        return self._record

    @property
    def done(self) -> int:
        return self._simulation.clock.steps

    def save_checkpoint(self, path: Path, precious: bool) -> Findings:
        simulation, subdomain = self._simulation, self._simulation.stepper.subdomain
        kept, had_concluded = len(self._recorder.times), self._has_concluded
        totals, others = simulation.totals(), simulation.arrays(per_cell=False)
        arrays = simulation.stepper.arrays() | simulation.arrays(per_cell=True)
        pieces = subdomain.gather(arrays, with_ends=True)  # read only once it is written

        def add_state(dataset: Any) -> None:
            group = dataset.createGroup(CHECKPOINT_GROUP)
            group.totals = json.dumps(totals)
            for name, values in others.items():
                dimensions = tuple(f"columns_{size}" for size in values.shape)
                add_array(group, name, dimensions, values.shape)[:] = values
            for rows, arrays in pieces:
                for name, values in arrays.items():
                    if name not in group.variables:
                        shape = (subdomain.total + 2 * subdomain.ghosts, *values.shape[1:])
                        dimensions = ("row", *(f"columns_{size}" for size in shape[1:]))
                        add_array(group, name, dimensions, shape, values.dtype)
                    group[name][rows] = values

        try:
            record = self._record if had_concluded else self.conclude()
            arguments = path, "interrupted", warnings_on(self.problem), add_state
            self._ranks.while_sending(pieces, lambda: record.write(*arguments, precious=precious))
            return record.findings
        finally:
            if not had_concluded:
                del self._recorder.times[kept:], self._recorder.masses[kept:]
                self._record.spool.drop_from(kept)
                self._has_concluded = False

    def resume(self, stored: Snapshots) -> str | None:
        """Each rank reads its own rows. Format 1 has no solves for Monte Carlo's Sobol indices."""
        simulation, problem = self._simulation, self.problem
        if (
            stored.file.version == 1
            and problem.quadrature.design
            and len(problem.model.variables) > 1
        ):
            return None
        refuse_other_bounds(stored, problem)

        def read() -> dict[str, Any]:
            with opened_state(stored) as (group, totals):

                def load(name: str, array: Floats) -> None:
                    if name in group.variables or not name.startswith(
                        ACCOUNT
                    ):  # older ones lack it
                        simulation.stepper.subdomain.load(array, group[name])

                simulation.stepper.load(load, totals)
                for name, array in simulation.arrays(per_cell=True).items():
                    load(name, array)
                for name, array in simulation.arrays(per_cell=False).items():
                    array[:] = group[name][:]
                self._recorder.times = stored.times[: totals["snapshots"]].tolist()
                self._reload(group.parent)
            return totals

        simulation.restore(self._ranks.together(read))
        return f"Resumed at step {simulation.clock.steps}."

    def _reload(self, dataset: Any) -> None:
        """Take over the snapshots that a checkpoint had reached."""
        problem = self.problem
        names = [n for n in FIELDS if problem.config.output.sobol or not n.startswith("sobol")]
        quantities = [*problem.quantities, *[_NO_QUANTITY] * bool(problem.quantities[-1].prefix)]
        quantities += (q for q, _ in (self._diagnostics.stored if self._diagnostics else ()))
        by_prefix = {quantity.prefix: quantity for quantity in reversed(quantities)}
        for snapshot in range(len(self._recorder.times) * self._ranks.leads):
            for prefix, quantity in reversed(by_prefix.items()):
                own = [n for n in names if prefix + n in dataset.variables]
                self._record.spool.add_from(dataset, snapshot, quantity, own)

    def close(self) -> None:
        self._record.close()
        self._simulation.observers.clear()  # they point back at it, and would keep its arrays
        vars(self).clear()
