"""The plain solve of one group of points, which sends its values as they arise."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.threads import Team
from ipm_cli.base.errors import InputError
from ipm_cli.base.ranks import Ranks
from ipm_cli.config.problem.problem import Problem
from ipm_cli.probability.rules import Rule
from ipm_cli.solver.ensemble.solutions import FLOWS, LAST_MEANS, Piece, Refusal, Report, key_of
from ipm_cli.solver.observers import Watched
from ipm_cli.solver.outcome import diagnose, run_to_the_end
from ipm_cli.solver.recorder import Recorder
from ipm_cli.solver.simulation import Simulation
from ipm_cli.solver.steady import simulation_of
from ipm_cli.solver.subdomain import Arrays


class Group(NamedTuple):
    """So many of its points are `wanted`, the first ones. The others only fill it."""

    number: int
    points: Floats
    wanted: int


class GroupSolver(NamedTuple):
    """For groups on one level. Only the leading rank has anything to `send`."""

    level: Problem
    plans: Sequence[list[float]]
    is_thorough: bool  # whether it looks for what a result's warnings need
    ranks: Ranks
    team: Team
    send: Callable[[Piece], None]
    may_go_on: Callable[[Group, float], bool]  # is told the share of the solve that is done

    def solve(self, group: Group) -> Report | Refusal:
        """A point that only fills the group cannot make it fail."""
        try:
            report = self._solved(group)
            ending: Report | Refusal = report
            if report.is_finished or report.stop == "interrupted":
                return report
        except InputError as error:
            ending = Refusal(group.number, InputError(*error.faults, file=error.file))  # no frames
        if group.wanted == len(group.points):
            return ending
        return self.solve(group._replace(points=group.points[: group.wanted]))

    def _solved(self, group: Group) -> Report:
        rule = Rule(group.points, (np.arange(len(group.points)) < group.wanted) / group.wanted)
        problem, nodes = self.ranks.together(lambda: self.level.plain_at(rule)).started(self.ranks)
        simulation = simulation_of(problem, nodes, self.ranks, self.team, self.plans)
        del nodes  # the stepper may exchange it for another array
        try:
            return self._followed(simulation, group)
        finally:
            simulation.observers.clear()  # they point back at it, and would keep its arrays

    def _followed(self, simulation: Simulation, group: Group) -> Report:
        def keep(snapshot: int, rows: slice, fields: Arrays) -> None:
            each = simulation.stepper.states(fields).items()
            self._send(group, {key_of(name, snapshot): s["node_values"] for name, s in each}, rows)

        simulation.load_kernels()
        recorder = Recorder(simulation, keep)
        simulation.observers += [
            recorder,
            Watched(lambda: self.may_go_on(group, simulation.progress)),
        ]
        if unsolved := simulation.start():
            return Report(group.number, recorder.counts(), diagnose(simulation, unsolved, 0))
        stop = run_to_the_end(simulation)
        findings = recorder.findings(self.is_thorough)
        self._send_measures(simulation, group)
        if self.is_thorough and not simulation.problem.model.is_paper_case:
            means = {FLOWS: recorder.flows()[..., None], LAST_MEANS: recorder.last_means()[:, None]}
            self.ranks.together(lambda: self._send(group, means))
        return Report(group.number, findings, stop)

    def _send_measures(self, simulation: Simulation, group: Group) -> None:
        """A map's values at the nodes, and of any other measure its accumulator too."""

        def send(name: str, rows: slice | None, arrays: Arrays) -> None:
            self._send(group, {key_of(name, part): array for part, array in arrays.items()}, rows)

        time = simulation.clock.time
        for accumulator, pieces in simulation.measures.gathered(time):
            name = accumulator.measure.name
            if accumulator.measure.table.shape == "field":
                self.ranks.consume(pieces, partial(send, name))
            else:
                arrays = accumulator.at_nodes(time) | accumulator.arrays(0)
                self.ranks.together(partial(send, name, None, arrays))

    def _send(self, group: Group, arrays: Arrays, cells: slice | None = None) -> None:
        """Whole arrays, or the rows of some cells."""
        for key, values in arrays.items() if self.ranks.leads else ():
            first, total = (cells.start, self.level.model.grid.cells) if cells else (0, len(values))
            if total:
                self.send(
                    Piece(group.number, key, first, total, values[..., : group.wanted].copy())
                )
