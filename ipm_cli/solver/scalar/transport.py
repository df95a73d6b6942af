"""The finite-volume half of a step: which cells move, their new moments, and the end fluxes."""

import math

import numpy as np

from ipm_cli.base.arrays import Ints
from ipm_cli.base.compiled.lanes import LANES, aligned_zeros
from ipm_cli.base.compiled.threads import Team
from ipm_cli.closure.closures import Closure
from ipm_cli.config.problem.scalar import BoundedProblem
from ipm_cli.fv.scalar_fluxes import build_scheme, with_own_scratch
from ipm_cli.fv.scalar_update import Turn, Update, advance_and_project, count_passed, find_busy
from ipm_cli.solver.flows import Flows
from ipm_cli.solver.scalar.free_range import FreeRange
from ipm_cli.solver.subdomain import LinePart


class Transport:
    """Drives the compiled update, and keeps the earlier states that the integrator blends in."""

    def __init__(
        self, problem: BoundedProblem, closure: Closure, subdomain: LinePart, team: Team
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
        self._free_range = (
            None if problem.method.keeps_bounds else FreeRange(problem, subdomain.ranks)
        )

    def follow_solution(self) -> float:
        """Bring the flux tables up to date, where they are not fixed. Returns the wave speed."""
        speed = self.problem.speed
        if self._free_range:
            (of_flux, of_slope), speed = self._free_range.follow(self.closure.nodes)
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
