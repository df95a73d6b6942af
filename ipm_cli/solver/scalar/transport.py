"""The finite-volume half of a step: which cells move, their new moments, and the end fluxes."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import call_at, kernel
from ipm_cli.base.compiled.lanes import LANES, aligned_zeros, copy, pad_columns, rows
from ipm_cli.base.compiled.threads import Team
from ipm_cli.base.errors import InputError
from ipm_cli.base.ranks import Ranks
from ipm_cli.closure.closures import Closure
from ipm_cli.closure.dual_solver import Dual, Task, solve_cells
from ipm_cli.closure.projection import copy_nodes
from ipm_cli.config.problem.scalar import ScalarProblem
from ipm_cli.fv.integrators import Stage
from ipm_cli.fv.scalar_fluxes import Scheme, build_scheme, with_own_scratch
from ipm_cli.fv.scalar_update import Turn, Update, advance_and_project, count_passed, find_busy
from ipm_cli.physics.scalar.convexity import turning_points
from ipm_cli.solver.flows import Flows
from ipm_cli.solver.subdomain import LinePart


class GalerkinRange:
    """Stochastic Galerkin leaves the bounds, so its flux tables and wave speed follow u."""

    def __init__(self, problem: ScalarProblem, ranks: Ranks) -> None:
        self._problem, self._ranks = problem, ranks
        self._tables: dict[int, list[Floats]] = {}
        self._room = math.inf, -math.inf  # of u, within which `time.max_dt` sets the step
        self._speed_in_room = 0.0

    def follow(self, nodes: Floats) -> tuple[list[Floats], float]:
        """The two tables, and max |f′| over the range of the node values.

        That is slow to find, so a bound on it serves while it would not shorten the step.
        """
        problem, (above, high) = self._problem, self._ranks.greatest(-nodes.min(), nodes.max())
        low, longest = -above, problem.settings.max_dt
        if self._room[0] <= low and high <= self._room[1]:
            return self._covering(low, high), self._speed_in_room
        found, margin = self._over(low, high), 0.02 * (high - low)
        if problem.step_limit(1.1 * found[1]) == longest:
            with suppress(InputError):
                speed = self._over(low - margin, high + margin)[1]
                if problem.step_limit(speed) == longest:
                    self._room, self._speed_in_room = (low - margin, high + margin), speed
        return found

    def _over(self, low: float, high: float) -> tuple[list[Floats], float]:
        problem, equation = self._problem, self._problem.waves.equation
        at_ends = equation.slope.unchecked(problem.xi | {"u": np.array([[low], [high]])})
        if not np.isfinite(at_ends + equation.flux.unchecked(problem.xi | {"u": low})).all():
            raise equation.flux.fault(
                "the solution has left the values of u that the flux allows",
                'Use an entropy with bounds, such as "bounded_barrier".',
            )
        tables = self._covering(low, high)
        places, slopes = tables[1]
        inside = slopes[(low < places) & (places < high)]
        return tables, float(max(np.abs(at_ends).max(), np.abs(inside).max(initial=0)))

    def _covering(self, low: float, high: float) -> list[Floats]:
        # The margin comes in fixed doublings, so that a resumed run builds the same tables.
        problem, (lower, upper) = self._problem, self._problem.bounds
        width = upper - lower or 1.0
        doublings = math.ceil(math.log2(max(lower - low, high - upper, width / 2) / width)) + 1
        if doublings not in self._tables:
            span = lower - width * 2.0**doublings, upper + width * 2.0**doublings
            equation = problem.waves.equation
            self._tables[doublings] = [
                pad_columns(turning_points(formula, problem.xi, *span))
                for formula in (equation.flux, equation.slope)
            ]
        return self._tables[doublings]


class Transport:
    """Drives the compiled update, and keeps the earlier states that the integrator blends in."""

    def __init__(
        self, problem: ScalarProblem, closure: Closure, subdomain: LinePart, team: Team
    ) -> None:
        self.problem, self.closure, self._team = problem, closure, team
        nodes = closure.nodes
        self.history = aligned_zeros(problem.settings.integrator.history, *closure.moments.shape)
        self.end_fluxes = np.zeros(2)
        self.passed = np.zeros((1 + len(self.history), 2))
        self.extremes = aligned_zeros(team.size, 2, LANES) + np.array([[math.inf], [-math.inf]])

        settings = problem.settings
        self.schemes = {
            0: build_scheme(
                problem.waves.equation,
                problem.xi,
                settings.order,
                settings.limiter,
                settings.numerical_flux,
                problem.bounds,
                problem.jumps,
            )
        }
        weights = np.zeros((1, nodes.shape[1]))
        weights[0, : len(problem.rule)] = problem.rule.weights
        self.flows = Flows(problem, subdomain, weights[0])
        self.update = Update(
            nodes,
            closure.carried,
            closure.moments,
            self.history,
            closure.changed_at,
            closure.projector,
            weights,
            self.end_fluxes,
            self.flows.latest,
            self.passed,
            subdomain.ghosts,
            problem.model.grid.dx,
        )
        self.cost = 12 * nodes.shape[1] * subdomain.ghosts  # the operations for a cell
        self._busy = np.zeros(len(nodes), dtype=np.int64)
        self._galerkin_range = (
            None if problem.method.keeps_bounds else GalerkinRange(problem, subdomain.ranks)
        )

    def follow_solution(self) -> float:
        """Bring the flux tables up to date, where they are not fixed. Returns the wave speed."""
        speed = self.problem.speed
        if self._galerkin_range:
            (of_flux, of_slope), speed = self._galerkin_range.follow(self.closure.nodes)
        if self._galerkin_range and of_flux is not self.schemes[0].flux_turns:
            self.schemes = {
                member: scheme._replace(
                    flux_turns=of_flux, slope_turns=of_slope, lower=-math.inf, upper=math.inf
                )
                for member, scheme in self.schemes.items()
            }
        return speed

    def busy_cells(self, number: int) -> Ints:
        """The cells that can change in a step."""
        return self._busy[: find_busy(self.update, number, self._busy)]

    def advance_and_project(self, cells: Ints, turn: Turn) -> None:
        """Set the cells' moments by one stage."""

        def advance(part: Ints, member: int) -> None:
            if member not in self.schemes:
                self.schemes[member] = with_own_scratch(self.schemes[0])
            scheme, extremes = self.schemes[member], self.extremes[member]
            advance_and_project(scheme, self.update, turn, part, extremes)

        self._team.share(advance, cells, self.cost)
        count_passed(self.update, turn)

    def undo(self, number: int) -> None:
        """Go back to the start of a step that failed."""
        slot = number % len(self.history)
        self.closure.undo(number, self.history[slot])
        self.passed[0] = self.passed[1 + slot]


class Loop(NamedTuple):
    """What stays the same from call to call."""

    scheme: Scheme
    update: Update
    stages: Floats  # a row for each `Stage`
    starter: Floats
    copies: Ints  # a row for each ghost cell that copies another: its row, and the other's
    unvarying: Floats  # boundary data with no rows
    busy: Ints
    extremes: Floats
    advance_and_project: int  # the addresses of those kernels
    solve_cells: int


@kernel
def take_steps(
    loop: Loop,
    dual: Dual | None,
    first: int,
    span: int,
    equal_steps: int,
    dt: float,
    watched: Ints,
    log: Floats,
) -> tuple[int, int, int, int, int]:
    """Take `span` steps, and `log` the `watched` rows after each. Collocation has no `dual`.

    It is `Stepper.step` again for one thread, with the same kernels and the same bits.

    Returns the steps that stand, the cell that failed in the next or −1, the cell updates, the
    Newton steps, and the number of cells that were `busy` last.
    """
    scheme, update = loop.scheme, loop.update
    width = update.nodes.shape[1] // LANES
    updates = iterations = count = 0
    for done in range(span):
        step, starting = first + done, equal_steps + done < len(update.history) - 1
        stages = loop.starter if starting else loop.stages
        for index in range(len(stages)):
            stage = Stage(stages[index, 0], stages[index, 1], int(stages[index, 2]), 0.0)
            turn = Turn(step, index, stage, dt, loop.unvarying, loop.unvarying)
            count = find_busy(update, step, loop.busy)
            cells, updates = loop.busy[:count], updates + count
            advancing = scheme, update, turn, cells, loop.extremes
            call_at(loop.advance_and_project, advance_and_project, advancing)
            count_passed(update, turn)
            if dual is None:
                copy_nodes(update.moments, update.nodes, cells, scheme.lower, scheme.upper)
            else:
                solving = dual, cells, Task(step, index, False)
                taken, failed = call_at(loop.solve_cells, solve_cells, solving)
                iterations += taken
                if failed >= 0:
                    return done, failed, updates, iterations, count
            for ghost in range(len(loop.copies)):
                row, source = loop.copies[ghost, 0], loop.copies[ghost, 1]
                copy(rows(update.nodes[source]), rows(update.nodes[row]), width)
                update.changed_at[row] = update.changed_at[source]
        for i in range(len(watched)):
            copy(rows(update.nodes[watched[i]]), rows(log[done, i]), width)
    return span, -1, updates, iterations, count
