"""The stages of a step between fixed bounds, where advancing and projecting are one kernel."""

from typing import Any

import numpy as np

from ipm_cli.arrays import Floats, Ints, distinct_runs
from ipm_cli.closure.closures import (
    EntropyClosure,
    Unsolved,
)
from ipm_cli.closure.realizability import distance_outside
from ipm_cli.compiled.threads import Team
from ipm_cli.finite_volume.integrators import Stage
from ipm_cli.problem.bounded import BoundedProblem
from ipm_cli.stepping.edge_condition import EdgeCondition
from ipm_cli.stepping.ghost_values import GhostValues, samples_at
from ipm_cli.stepping.probes import EvenProbe, Probe, Rows, scalar_values
from ipm_cli.stepping.stepper import Ranges, Step, Stepper
from ipm_cli.stepping.subdomain import Arrays, LinePart
from ipm_cli.stepping.transport import Transport


class BoundedStepper(Stepper):
    """Cells hold moments, and only those whose neighbours have changed take part in a stage."""

    problem: BoundedProblem
    subdomain: LinePart

    def __init__(
        self, problem: BoundedProblem, nodes: Floats, subdomain: LinePart, team: Team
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
        self._ghost_values = GhostValues(problem, closure, subdomain)
        self.speed, self.follows_speed = problem.speed, not problem.method.keeps_bounds
        self._unvarying = np.zeros((0, 3, nodes.shape[1]))
        self._samples = [samples_at(problem, side) for side in (0, 1)]
        self._busy = self.transport.busy_cells(1)[:0]
        self._edge_condition = None
        if isinstance(closure, EntropyClosure) and problem.gamma and problem.settings.order == 2:
            self._edge_condition = EdgeCondition(problem, closure, subdomain)

    def _advance(self, step: Step, index: int, stage: Stage) -> None:
        if step.equal_steps == index == 0:  # rest under one Δt says nothing about another
            self.closure.changed_at[:] = step.number
        self._busy = self.transport.busy_cells(step.number)
        self.node_updates += len(self._busy) * len(self.problem.points)
        ends = [self._unvarying, self._unvarying]
        for side, samples in enumerate(self._samples):
            if samples:
                table = samples.during(step, stage)
                ends[side] = table if self.subdomain.at_end[side] else self._unvarying
        self.transport.advance_and_project(self._busy, step.number, index, stage, step.dt, ends)

    def _close(self, step: Step, index: int, stage: Stage) -> Unsolved | None:
        ghosts = self._ghost_values.update(step.number, step.time(stage.time))
        return self._close_cells(self._busy, ghosts, step.number, index)

    def _undo(self, step: Step) -> None:
        self.transport.undo(step.number)

    def load_kernels(self) -> None:
        nothing = self.transport.busy_cells(1)[:0]
        self.transport.advance_and_project(nothing, 0, 1, Stage(), 0.0, [self._unvarying] * 2)
        self.closure.project(nothing)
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
        return self._close_cells(cells[:0], self._ghost_values.update(0, 0.0), 0, 0, unsolved)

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

    def passed(self) -> float:
        entered, left = self._at_the_ends(self.transport.passed[0])
        return float(entered - left)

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
        }

    def restore(self, totals: dict[str, Any]) -> None:
        transport = self.transport
        transport.extremes[:] = np.array(totals["extremes"])[:, None]
        self.closure.iterations = totals["newton_iterations"] if self.subdomain.ranks.leads else 0
        transport.end_fluxes[:], transport.passed[:] = totals["end_fluxes"], totals["passed"]
        self.speed = transport.follow_solution()

    def excess(self, unsolved: Unsolved) -> float:
        """By a linear program, unless the moments are an element's."""
        if unsolved.node is not None:
            return 0.0
        return distance_outside(unsolved.moments, self.closure.projector, *self.problem.bounds)
