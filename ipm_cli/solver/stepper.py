"""One time step of every method: Algorithm 2 of the paper, and its relatives."""

import math
from dataclasses import replace

import numpy as np

from ipm_cli.arrays import Floats, Ints, distinct_runs
from ipm_cli.closure.closures import (
    Closure,
    EntropyClosure,
    GalerkinClosure,
    NodalClosure,
    Optimizer,
    Unsolved,
)
from ipm_cli.compiled.lanes import LANES, aligned_zeros
from ipm_cli.compiled.threads import Team
from ipm_cli.finite_volume.integrators import Stage
from ipm_cli.finite_volume.scheme import build_scheme, with_own_scratch
from ipm_cli.problem.problem import Problem
from ipm_cli.solver.advance import Update, advance_and_project, find_busy
from ipm_cli.solver.edge_condition import EdgeCondition
from ipm_cli.solver.free_range import FreeRange
from ipm_cli.solver.ghost_values import GhostValues
from ipm_cli.solver.subdomain import Subdomain


def _closure(problem: Problem, nodes: Floats, team: Team) -> Closure:
    config = problem.config
    if problem.basis is None:
        return NodalClosure(nodes, len(problem.rule), *problem.bounds)
    if problem.entropy is None:
        return GalerkinClosure(nodes, problem.basis, problem.rule)
    return EntropyClosure(
        nodes,
        problem.basis,
        problem.rule,
        problem.entropy,
        Optimizer(problem.tau, config.optimizer.max_iterations, problem.gamma, config.scheme.zeta),
        recompute=config.scheme.realizability == "recompute_moments",
        stages=problem.integrator.most_stages,
        team=team,
    )


class Stepper:
    """One rank's state, and the maps that carry it through a step."""

    def __init__(self, problem: Problem, nodes: Floats, subdomain: Subdomain, team: Team) -> None:
        self.problem, self.subdomain, self._team = problem, subdomain, team
        self.closure = closure = _closure(problem, nodes, team)
        self.history = aligned_zeros(problem.integrator.history, *closure.moments.shape)
        self.end_fluxes = np.zeros(2)
        # ∫⟨g⟩dt at the two ends: now, then at the start of each remembered step
        self.passed = np.zeros((1 + len(self.history), 2))
        self.extremes = aligned_zeros(team.size, 2, LANES) + np.array([[math.inf], [-math.inf]])
        self.speed = problem.speed

        settings = problem.config.scheme
        self._schemes = {
            0: build_scheme(
                problem.model.equation,
                problem.xi,
                settings.order,
                settings.limiter,
                problem.config.equation.numerical_flux,
                problem.bounds,
            )
        }
        self._weights = np.zeros((1, nodes.shape[1]))
        self._weights[0, : len(problem.rule)] = problem.rule.weights
        self._busy = np.zeros(len(nodes), dtype=np.int64)
        self._ghost_values = GhostValues(problem, closure, subdomain)
        self._free_range = FreeRange(problem, subdomain.ranks) if problem.galerkin else None
        self._edge_condition = None
        if isinstance(closure, EntropyClosure) and problem.gamma and settings.order == 2:
            self._edge_condition = EdgeCondition(problem, closure, subdomain)

    def step(self, number: int, time: float, dt: float, equal_steps: int) -> Unsolved | None:
        """Take step `number`, which follows `equal_steps` steps of the same size."""
        if equal_steps == 0:
            self.closure.changed_at[:] = number  # rest under one Δt says nothing about another
        for index, stage in enumerate(self.problem.integrator.stages_after(equal_steps)):
            cells = self._busy_cells(number)
            self._advance_and_project(cells, number, index, stage, dt)
            ghosts = self._ghost_values.update(number, time + stage.time * dt)
            if unsolved := self._close(cells, ghosts, number, index):
                self.closure.undo(number, self.history[number % len(self.history)])
                self.passed[0] = self.passed[1 + number % len(self.history)]
                return unsolved
        return None

    def load_kernels(self) -> None:
        """Compile or load every kernel that the steps will call, by calling it on no cells."""
        nothing = self._busy_cells(1)
        self._advance_and_project(nothing, 0, 1, Stage(), 0.0)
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

    def follow_solution(self) -> None:
        """Bring the flux tables and the wave speed up to date, where they are not fixed."""
        if self._free_range:
            turns, self.speed = self._free_range.follow(self.closure.nodes)
            self._schemes = {
                member: scheme._replace(turns=turns, lower=-math.inf, upper=math.inf)
                for member, scheme in self._schemes.items()
            }

    def _busy_cells(self, number: int) -> Ints:
        """The cells that can change. Any other would repeat its last update bit for bit."""
        since = number - len(self.history)
        count = find_busy(self.closure.changed_at, since, self.subdomain.ghosts, self._busy)
        return self._busy[:count]

    def _advance_and_project(
        self, cells: Ints, number: int, index: int, stage: Stage, dt: float
    ) -> None:
        closure, history = self.closure, self.history
        now, older = number % len(history), (number - stage.lag) % len(history)
        update = Update(
            closure.nodes,
            closure.carried,
            closure.moments,
            history[older],
            history[now] if index == 0 else history[now, :0],
            closure.changed_at,
            closure.projector,
            self._weights,
            self.end_fluxes,
            self.subdomain.ghosts,
            number,
            stage.length * dt / self.problem.model.grid.dx,
            stage.keep,
        )

        def advance(part: Ints, member: int) -> None:
            if member not in self._schemes:
                self._schemes[member] = with_own_scratch(self._schemes[0])
            advance_and_project(self._schemes[member], update, part, self.extremes[member])

        self._team.share(advance, cells, cost=closure.nodes.shape[1] * 12 * self.subdomain.ghosts)
        if index == 0:
            self.passed[1 + now] = self.passed[0]
        euler = self.passed[0] + stage.length * dt * self.end_fluxes
        self.passed[0] = euler + stage.keep * (self.passed[1 + older] - euler)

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
            self.follow_solution()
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
