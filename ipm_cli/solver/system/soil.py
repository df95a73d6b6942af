"""The ground under one rank's cells, into which water soaks after each step."""

import math
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.lanes import aligned_zeros
from ipm_cli.base.compiled.threads import Team
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.physics.water.sources.infiltration import soak, withhold
from ipm_cli.solver.stepper import Step
from ipm_cli.solver.subdomain import Subdomain
from ipm_cli.solver.system.schemes import Found
from ipm_cli.solver.system.sources import Sources


class Soil:
    """`infiltrated` is (rows, 1, nodes). IPM and Galerkin leave it at the nodes, unprojected."""

    def __init__(
        self, problem: SystemProblem, part: Subdomain, team: Team, sources: Sources, weights: Floats
    ) -> None:
        self._problem, self._part, self._team, self._sources = problem, part, team, sources
        self.infiltrated, self._weights = aligned_zeros(len(part.places), 1, len(weights)), weights
        self._has_begun = False
        self.waves = Found(0.0, 0.0, -1)  # that limit the step, besides those of its stages

    def reached(self, states: Floats) -> Floats:
        """Those states; but at first, as after a resume, ground that has dried counts as wet."""
        if self._has_begun:
            return states
        self._has_begun, found = True, aligned_zeros(*self.infiltrated.shape)
        return np.add(states[:, :1], self.infiltrated, out=found)

    def _fields(self, step: Step) -> tuple[Floats, int, int]:
        """With the place of its own, and that of the rain if some is withheld."""
        sources, name = self._sources, self._problem.model.equation.soil.name
        rain = sources.first_fields["rain"] if self._problem.withholds_rain else -1
        return sources.fields(step), sources.first_fields[name], rain

    def begin(self, physics: Any, states: Floats, cells: Ints, step: Step) -> None:
        """Before the first stage of a step. Rain that is withheld may yet pond, and make waves."""
        if self._problem.withholds_rain:
            fixed = physics, states, self.infiltrated, *self._fields(step)
            cost = 4 * states.shape[2]
            heaviest = max(self._team.share(lambda some, _: withhold(*fixed, some), cells, cost))
            self.waves = Found(math.sqrt(heaviest * step.dt), 0.0, -1)

    def advance(self, physics: Any, states: Floats, cells: Ints, step: Step) -> None:
        """Take from these cells what soaks in during a step."""
        booked, term = self._sources.accounts, self._problem.model.equation.soil
        own, given = booked[term.name], (bool(term.rain), step.dt, self._weights)
        fixed = physics, states, self.infiltrated, *self._fields(step), *given
        failed = self._team.share(
            lambda some, _: soak(*fixed, (own, booked.get("rain", own)), some),
            cells,
            20 * states.shape[2],
        )
        self._part.ranks.together(lambda: self._refuse(max(failed), states, step))

    def _refuse(self, failure: tuple[int, int], states: Floats, step: Step) -> None:
        problem, (row, node) = self._problem, failure
        if row < 0:
            return
        formula, node = problem.model.equation.soil.formulas[0], min(node, len(problem.points) - 1)
        at = {name: values[node] for name, values in problem.xi.items() if name in formula.names}
        at |= {a: v[0, 0] for a, v in problem.model.grid.places(self._part.places[[row]]).items()}
        at |= {"t": np.float64(step.time(0.0)), "depth": states[row, 0, node]}
        at["infiltrated"] = self.infiltrated[row, 0, node]
        place = ", ".join(f"{name} = {value:.8g}" for name, value in at.items())
        raise formula.fault(
            f"it is negative, infinite or no number in the step from {place}",
            "Keep it at least 0 and finite, as with max(infiltrated, 1e-4) in a denominator.",
        )

    def range(self) -> tuple[float, float]:
        """On all ranks. It starts at 0, and only grows."""
        return 0.0, self._part.ranks.greatest(float(self.infiltrated[self._part.inner].max()))[0]
