"""The finite-volume half of a step: which cells move, their new moments, and the end fluxes."""

import math

import numpy as np

from ipm_cli.arrays import Floats, Ints
from ipm_cli.closure.closures import Closure
from ipm_cli.compiled.lanes import LANES, aligned_zeros
from ipm_cli.compiled.threads import Team
from ipm_cli.finite_volume.integrators import Stage
from ipm_cli.finite_volume.moments import Update, advance_and_project, find_busy
from ipm_cli.finite_volume.scheme import build_scheme, with_own_scratch
from ipm_cli.problem.bounded import BoundedProblem
from ipm_cli.stepping.free_range import FreeRange
from ipm_cli.stepping.subdomain import LinePart


class Transport:
    """Drives the compiled update, and keeps the earlier states that the integrator blends in."""

    def __init__(
        self, problem: BoundedProblem, closure: Closure, subdomain: LinePart, team: Team
    ) -> None:
        self.problem, self.closure, self.subdomain, self._team = problem, closure, subdomain, team
        nodes = closure.nodes
        self.history = aligned_zeros(problem.settings.integrator.history, *closure.moments.shape)
        self.end_fluxes = np.zeros(2)
        # ∫⟨g⟩dt at the two ends: now, then at the start of each remembered step
        self.passed = np.zeros((1 + len(self.history), 2))
        self.extremes = aligned_zeros(team.size, 2, LANES) + np.array([[math.inf], [-math.inf]])

        settings = problem.settings
        self._schemes = {
            0: build_scheme(
                problem.waves.equation,
                problem.xi,
                settings.order,
                settings.limiter,
                settings.numerical_flux,
                problem.bounds,
            )
        }
        self._weights = np.zeros((1, nodes.shape[1]))
        self._weights[0, : len(problem.rule)] = problem.rule.weights
        self._busy = np.zeros(len(nodes), dtype=np.int64)
        self._free_range = (
            None if problem.method.keeps_bounds else FreeRange(problem, subdomain.ranks)
        )

    def follow_solution(self) -> float:
        """Bring the flux tables up to date, where they are not fixed. Returns the wave speed."""
        speed = self.problem.speed
        if self._free_range:
            (of_flux, of_slope), speed = self._free_range.follow(self.closure.nodes)
            self._schemes = {
                member: scheme._replace(
                    flux_turns=of_flux, slope_turns=of_slope, lower=-math.inf, upper=math.inf
                )
                for member, scheme in self._schemes.items()
            }
        return speed

    def busy_cells(self, number: int) -> Ints:
        """The cells that can change. Any other would repeat its last update bit for bit."""
        since = number - len(self.history)
        count = find_busy(self.closure.changed_at, since, self.subdomain.ghosts, self._busy)
        return self._busy[:count]

    def advance_and_project(
        self, cells: Ints, number: int, index: int, stage: Stage, dt: float, ends: list[Floats]
    ) -> None:
        """Set the cells' moments by stage `index` of step `number`."""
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
            ends[0],
            ends[1],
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
        self.passed[0] = (
            euler + stage.keep * (self.passed[1 + older] - euler) if stage.keep else euler
        )

    def undo(self, number: int) -> None:
        """Go back to the start of a step that failed."""
        slot = number % len(self.history)
        self.closure.undo(number, self.history[slot])
        self.passed[0] = self.passed[1 + slot]
