"""One time step of every method: Algorithm 2 of the paper, and its relatives."""

from dataclasses import replace

import numpy as np

from ipm_cli.arrays import Floats, Ints, distinct_runs
from ipm_cli.closure.closures import (
    EntropyClosure,
    Unsolved,
)
from ipm_cli.compiled.threads import Team
from ipm_cli.finite_volume.integrators import Stage
from ipm_cli.problem.problem import Problem
from ipm_cli.solver.boundary_data import BoundaryData
from ipm_cli.solver.edge_condition import EdgeCondition
from ipm_cli.solver.ghost_values import GhostValues
from ipm_cli.solver.subdomain import Subdomain
from ipm_cli.solver.transport import Transport


class Stepper:
    """One rank's state, and the maps that carry it through a step."""

    def __init__(self, problem: Problem, nodes: Floats, subdomain: Subdomain, team: Team) -> None:
        self.problem, self.subdomain = problem, subdomain
        self.closure = closure = problem.method.closure(
            nodes,
            len(problem.points),
            problem.bounds,
            problem.settings.integrator.most_stages,
            team,
        )
        self.transport = Transport(problem, closure, subdomain, team)
        self._ghost_values = GhostValues(problem, closure, subdomain)
        self._boundary_data = BoundaryData(problem, subdomain)
        self._edge_condition = None
        if isinstance(closure, EntropyClosure) and problem.gamma and problem.settings.order == 2:
            self._edge_condition = EdgeCondition(problem, closure, subdomain)

    def step(self, number: int, origin: float, dt: float, equal_steps: int) -> Unsolved | None:
        """Take step `number`, which follows `equal_steps` steps of its size since time `origin`.

        A step starts and ends closed, so the two loops of Algorithm 2 come in the other order:

            uⱼ ← ūⱼ − Δt/Δx ⟨(g(uⱼ(ξ), uⱼ₊₁(ξ)) − g(uⱼ₋₁(ξ), uⱼ(ξ))) φ⟩     advance and project
            λⱼ ← argmin ⟨s*(λᵀφ)⟩ − λᵀuⱼ,   uⱼ(ξ) ← u(λⱼᵀφ),   ūⱼ ← ⟨uⱼ(ξ) φ⟩     close

        Algorithm 1 starts the first line from uⱼ instead of ūⱼ.
        """
        if equal_steps == 0:
            self.closure.changed_at[:] = number  # rest under one Δt says nothing about another
        for index, stage in enumerate(self.problem.settings.integrator.stages_after(equal_steps)):
            cells = self.transport.busy_cells(number)
            ends = self._boundary_data.during(origin, dt, equal_steps, stage)
            self.transport.advance_and_project(cells, number, index, stage, dt, ends)
            ghosts = self._ghost_values.update(number, origin + (equal_steps + stage.time) * dt)
            if unsolved := self._close(cells, ghosts, number, index):
                self.transport.undo(number)
                return unsolved
        return None

    def load_kernels(self) -> None:
        """Compile or load every kernel that the steps will call, by calling it on no cells."""
        nothing = self.transport.busy_cells(1)[:0]
        self.transport.advance_and_project(nothing, 0, 1, Stage(), 0.0, self._boundary_data.none)
        self.closure.project(nothing)
        self.closure.close(nothing, 0)
        if self._edge_condition:
            self._edge_condition.violations()

    def start(self) -> Unsolved | None:
        """Project the initial node values, and close the moments."""
        closure, cells = self.closure, np.r_[self.subdomain.inner]
        closure.project(cells)
        # Cells with equal moments have equal solutions, so a plateau is solved once.
        firsts, runs = distinct_runs(closure.moments[self.subdomain.inner])
        copies = np.flatnonzero(firsts[runs] + cells[0] != cells)
        unsolved = closure.close(cells[firsts], 0)
        closure.copy_cells(cells[firsts[runs[copies]]], cells[copies])
        return self._close(cells[:0], self._ghost_values.update(0, 0.0), 0, 0, unsolved)

    def _close(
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
            self.transport.follow_solution()
        return unsolved

    def _first_on_any_rank(self, unsolved: Unsolved | None) -> Unsolved | None:
        """The leftmost failure, with its cell counted over the whole domain."""
        subdomain = self.subdomain
        if not subdomain.ranks.sums(unsolved is not None)[0]:
            return None
        if unsolved:
            cell = unsolved.cell - subdomain.ghosts + subdomain.first
            unsolved = replace(unsolved, cell=min(max(cell, 0), subdomain.total - 1))
        return next(filter(None, subdomain.ranks.everyones(unsolved)))
