"""The two halves of `Stepper.step` in the paper's case."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, distinct_runs
from ipm_cli.base.compiled.jit import address_of
from ipm_cli.base.compiled.threads import Team
from ipm_cli.closure.closures import (
    EntropyClosure,
    Unsolved,
)
from ipm_cli.closure.dual_solver import Task, solve_cells
from ipm_cli.closure.realizability import distance_outside
from ipm_cli.config.problem.scalar import ScalarProblem
from ipm_cli.fv.integrators import Stage
from ipm_cli.fv.scalar_update import Turn, advance_and_project
from ipm_cli.solver.probes import EvenProbe, Probe, Rows, scalar_values
from ipm_cli.solver.scalar.boundary_values import GhostValues, samples_at
from ipm_cli.solver.scalar.edge_condition import EdgeCondition
from ipm_cli.solver.scalar.transport import Loop, Transport, take_steps
from ipm_cli.solver.stepper import Ranges, Step, Stepper
from ipm_cli.solver.subdomain import Arrays, LinePart

# One call takes so many steps and operations at most, so that signals are soon answered.
_MOST_STEPS, _MOST_WORK = 128, 10**8


class ScalarStepper(Stepper):
    """Cells hold moments, and only those whose neighbours have changed take part in a stage."""

    problem: ScalarProblem
    subdomain: LinePart

    def __init__(
        self, problem: ScalarProblem, nodes: Floats, subdomain: LinePart, team: Team
    ) -> None:
        super().__init__(problem, subdomain)
        self.closure = closure = problem.method.closure(
            nodes,
            len(problem.points),
            problem.bounds,
            problem.settings.integrator.most_stages,
            team,
        )
        self.transport = Transport(problem, closure, subdomain, team)
        if any(measure.reads_flow for measure in problem.model.measures):
            self.flows = self.transport.flows
        self._ghost_values = GhostValues(problem, closure, subdomain)
        self.speed, self.follows_speed = problem.speed, not problem.method.keeps_bounds
        self._unvarying = np.zeros((0, 3, nodes.shape[1]))
        self._samples = [samples_at(problem, side) for side in (0, 1)]
        self._edge_condition = None
        if isinstance(closure, EntropyClosure) and problem.gamma and problem.settings.order == 2:
            self._edge_condition = EdgeCondition(problem, closure, subdomain)
        self._team, self._busy, self._last_busy = team, np.zeros(0, np.int64), subdomain.count
        self._unwatched = self._busy, np.zeros((0, 0, nodes.shape[1]))
        self._loop = self._compiled_loop()

    def _compiled_loop(self) -> Loop | None:
        """Unless every stage needs Python."""
        transport = self.transport
        between = self._edge_condition or any(self._samples) or self.follows_speed or self.flows
        between = between or self.closure.filter
        if between or self.subdomain.ranks.size > 1 or not self.closure.compiled:
            return None
        integrator, copies = self.problem.settings.integrator, self.subdomain.copies()
        ghosts = np.flatnonzero((copies >= 0) & (copies != np.arange(len(copies))))
        scheme, extremes, dual = transport.schemes[0], transport.extremes[0], self.closure.dual()
        turn = Turn(0, 0, Stage(), 0.0, self._unvarying, self._unvarying)
        return Loop(
            scheme,
            transport.update,
            np.array(integrator.stages, dtype=float),
            np.array(integrator.starter or integrator.stages, dtype=float),
            np.c_[ghosts, copies[ghosts]],
            self._unvarying,
            np.zeros(self.subdomain.count, np.int64),
            extremes,
            address_of(advance_and_project, scheme, transport.update, turn, self._busy, extremes),
            address_of(solve_cells, dual, self._busy, Task(0, 0, False)) if dual else 0,
        )

    def _loop_for(self, cells: int) -> Loop | None:
        """If so many busy cells are not worth a second thread."""
        cost = cells * max(self.closure.cost, self.transport.cost)
        return None if self._team.would_share(cost) else self._loop

    def _expected(self, equal_steps: int) -> int:
        """The number of busy cells. Rest under one Δt says nothing about another."""
        return self._last_busy if equal_steps else self.subdomain.count

    def steps_at_once(self, number: int, equal_steps: int, most: int) -> int:
        if not self._loop_for(cells := self._expected(equal_steps)):
            return 1
        work = cells * (self.closure.cost + self.transport.cost)
        return min(most, _MOST_STEPS, _MOST_WORK // (work + 1) + 1)

    def step(self, step: Step) -> Unsolved | Literal["too long"] | None:
        if not step.equal_steps:
            self.closure.changed_at.fill(step.number)
        loop = self._loop if step.span > 1 else self._loop_for(self._expected(step.equal_steps))
        return self._take_steps(loop, step) if loop else super().step(step)

    def _take_steps(self, loop: Loop, step: Step) -> Unsolved | None:
        closure, probe = self.closure, self.watched if step.span > 1 else None
        watched, log = self._unwatched
        if probe:
            watched, log = probe.rows, np.empty((step.span, len(probe.rows), log.shape[2]))
        done, failed, updates, iterations, busy = take_steps(
            loop, closure.dual(), step.number, step.span, step.equal_steps, step.dt, watched, log
        )
        self._last_busy = busy
        self.node_updates += updates * len(self.problem.points)
        closure.iterations += iterations
        if probe:  # it takes the state after the last step itself
            probe.add(log[: min(done, step.span - 1)])
        if failed < 0:
            return None
        unsolved = self._first_on_any_rank(replace(closure.unsolved(failed), after=done))
        self.transport.undo(step.number + done)
        return unsolved

    def _advance(self, step: Step, index: int, stage: Stage) -> None:
        self._busy = self.transport.busy_cells(step.number)
        self._last_busy = len(self._busy)
        self.node_updates += self._last_busy * len(self.problem.points)
        self._take_stage(self._busy, step, index, stage)

    def _take_stage(self, cells: Ints, step: Step, index: int, stage: Stage) -> None:
        ends = [self._unvarying, self._unvarying]
        for side, samples in enumerate(self._samples):
            if samples:
                table = samples.during(step, stage)
                ends[side] = table if self.subdomain.at_end[side] else self._unvarying
        self.transport.advance_and_project(cells, Turn(step.number, index, stage, step.dt, *ends))

    def _close(self, step: Step, index: int, stage: Stage) -> Unsolved | None:
        if index + 1 == len(self._integrator.stages_after(step.equal_steps)):
            self.closure.apply_filter(self._busy, step.number, step.dt)
        ghosts = self._ghost_values.update(step.number, step.time(stage.time))
        return self._close_cells(self._busy, ghosts, step.number, index)

    def _undo(self, step: Step) -> None:
        self.transport.undo(step.number)

    def load_kernels(self) -> None:
        nothing, unvarying = self._busy[:0], self._unvarying
        if self._loop:
            take_steps(self._loop, self.closure.dual(), 0, 0, 0, 0.0, *self._unwatched)
        if not self._loop_for(self.subdomain.count):
            self.transport.busy_cells(0)
            self.transport.advance_and_project(
                nothing, Turn(0, 1, Stage(), 0.0, unvarying, unvarying)
            )
        self.closure.project(nothing)
        self.closure.apply_filter(nothing, 0, self.problem.step_limit(self.speed or 1.0))
        self.closure.close(nothing, 0)
        if self._edge_condition:
            self._edge_condition.violations()

    def start(self) -> Unsolved | None:
        closure, cells = self.closure, np.r_[self.subdomain.inner]
        closure.project(cells)
        # Cells with equal moments have equal solutions, so a plateau is solved once.
        firsts, runs = distinct_runs(closure.moments[self.subdomain.inner])
        copies = np.flatnonzero(firsts[runs] + cells[0] != cells)
        unsolved = closure.close(cells[firsts], 0)
        closure.copy_cells(cells[firsts[runs[copies]]], cells[copies])
        unsolved = self._close_cells(cells[:0], self._ghost_values.update(0, 0.0), 0, 0, unsolved)
        if self.flows and not unsolved:  # a stage of no length finds them
            ends, kept = np.unique(cells[[0, -1]]), closure.moments.copy()
            self._take_stage(ends, Step(0, 0.0, 0.0, 0), 1, Stage())
            closure.moments[:] = kept
            self.flows.take(0, Stage())
            self.flows.accept(0.0)
        return unsolved

    def _close_cells(
        self, cells: Ints, ghosts: Ints, number: int, index: int, unsolved: Unsolved | None = None
    ) -> Unsolved | None:
        closure = self.closure
        unsolved = unsolved or closure.close(cells, number, index)
        if len(ghosts):
            unsolved = unsolved or closure.close(ghosts, number, index)
        unsolved = self._first_on_any_rank(unsolved)
        if self._edge_condition and not unsolved:
            unsolved = self._first_on_any_rank(self._edge_condition.enforce(number, index))
        if not unsolved:
            self.subdomain.fill_ghosts(closure.nodes, closure.changed_at)
            self.speed = self.transport.follow_solution()
        return unsolved

    def fields(self) -> Arrays:
        return self.closure.fields()

    def states(self, fields: Arrays) -> dict[str, Arrays]:
        return {"u": fields}

    def masses(self, fields: Arrays) -> Floats:
        if "moments" in fields:
            return fields["moments"][:, 0]
        return fields["node_values"][:, : len(self.problem.rule)] @ self.problem.rule.weights

    def probe(self, rows: Rows, names: list[str]) -> Probe:
        return EvenProbe(lambda: self.closure.nodes, rows, np.zeros(0), scalar_values(names))

    def entered(self) -> list[float]:
        return (self._at_the_ends(self.transport.passed[0]) * [1, -1] + 0.0).tolist()

    def passed(self) -> float:
        return sum(self.entered())

    def _at_the_ends(self, array: np.ndarray) -> np.ndarray:
        """An array whose last axis is (left, right), with each side from the rank at that end."""
        each = self.subdomain.ranks.everyones(array)
        return np.stack([each[0][..., 0], each[-1][..., 1]], axis=-1)

    def ranges(self) -> Ranges:
        seen, inner = self.transport.extremes, self.closure.nodes[self.subdomain.inner]
        low, high = min(seen[:, 0].min(), inner.min()), max(seen[:, 1].max(), inner.max())
        lows, highs = zip(*self.subdomain.ranks.everyones((float(low), float(high))), strict=True)
        return {"u": (min(lows), max(highs))}

    @property
    def iterations(self) -> int:
        return self.closure.iterations

    def arrays(self) -> dict[str, np.ndarray]:
        history = {f"history_{slot}": past for slot, past in enumerate(self.transport.history)}
        return self.closure.state() | history

    def totals(self) -> dict[str, Any]:
        return {
            "extremes": self.ranges()["u"],
            "newton_iterations": self.subdomain.ranks.sums(self.iterations)[0],
            "end_fluxes": self._at_the_ends(self.transport.end_fluxes).tolist(),
            "passed": self._at_the_ends(self.transport.passed).tolist(),
        } | (self.flows.totals() if self.flows else {})

    def restore(self, totals: dict[str, Any]) -> None:
        transport = self.transport
        transport.extremes[:] = np.array(totals["extremes"])[:, None]
        self.closure.iterations = totals["newton_iterations"] if self.subdomain.ranks.leads else 0
        transport.end_fluxes[:], transport.passed[:] = totals["end_fluxes"], totals["passed"]
        transport.flows.restore(totals)
        self.speed = transport.follow_solution()

    def excess(self, unsolved: Unsolved) -> float:
        """By a linear program."""
        projector = self.closure.projector_for(unsolved)
        return distance_outside(unsolved.moments, projector, *self.problem.bounds)

    def dual_closures(self) -> list[EntropyClosure]:
        return self.closure.dual_closures()
