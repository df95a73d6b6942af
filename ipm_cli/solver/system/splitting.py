"""Strang's splitting: half a step of the source, a whole one of the fluxes, and the other half."""

from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.threads import Team
from ipm_cli.closure.closures import Unsolved
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.fv.splitting import Held, advance_sources
from ipm_cli.physics.sources import SourceTerm
from ipm_cli.solver.stepper import Step
from ipm_cli.solver.subdomain import Subdomain

_COST = 400  # operations for a node


class Splitting:
    """The source's two halves of each step, on one rank."""

    def __init__(
        self, problem: SystemProblem, term: SourceTerm, subdomain: Subdomain, team: Team
    ) -> None:
        self.term, self._source, self._size = (
            term,
            term.formulas[0],
            next(iter(problem.sizes.values())),
        )
        self._first = problem.model.equation.quantities[0]
        self._is_typed = problem.config.equation.is_typed
        self._team, self._ranks, self._cells = team, subdomain.ranks, np.r_[subdomain.inner]
        self._overshoots = bool(problem.margin) or not problem.method.keeps_bounds
        self.gains = np.zeros(len(subdomain.places))  # the mean that each row has had in this step
        self.before = np.zeros(0)  # the states at its start
        self._stuck: tuple[int, int, float] | None = None
        self.failed, self._nodes = False, len(problem.points)
        self.notes: list[str] = []

    def advance(self, physics: list[Any], held: Held, step: Step, half: int, seen: Floats) -> bool:
        """Returns whether it has succeeded on all ranks."""
        if not half:
            self.gains[:], self.before = 0.0, held.states.copy()

        def advance(cells: Ints, member: int) -> tuple[int, int, float]:
            fixed = half, step.dt, self._size, self.gains
            return advance_sources(physics[member], held, cells, *fixed, seen[member])

        cells = self._cells[: None if step.number else 0]
        own = self._team.share(advance, cells, _COST * len(held.states) // len(self.gains))
        self._stuck = next((found for found in own if found[0] >= 0), None)
        self.failed = self._ranks.sums(self._stuck is not None)[0] > 0
        return not self.failed

    def unsolved(self, time: float) -> Unsolved | None:
        """This rank's part in a failure that shorter steps have not mended."""
        value = next(filter(None, self._ranks.everyones(self._stuck)))[2]
        if abs(value) > 1e9 * self._size:
            raise self._source.fault(
                f"it makes {self._first} grow without bound near t = {time:.4g}, "
                "however short the steps are",
                "End the run before that time, or limit the source.",
            )
        value = value if abs(value) > 1e-7 * self._size else 0.0
        self.notes = [
            f"{self._source.key} has no value beyond u = {value:.6g}. Give it one at every u that "
            "can occur, as sqrt(max(u, 0)) has."
            + " Galerkin, and IPM with entropy.delta_u, go beyond the true u."
            * self._overshoots
        ]
        if self._is_typed:
            self.notes = [
                f"{self._source.key} drives the state to where it has no value, or to where a "
                "quantity of equation.positive is 0."
            ]
        if not self._stuck:
            return None
        cell, node, value = self._stuck
        return Unsolved(
            cell, np.array([value]), 0.0, min(node, self._nodes - 1), self._first, value
        )
