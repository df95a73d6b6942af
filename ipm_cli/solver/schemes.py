"""A system's finite-volume stage on one rank: its grid's kernel, boundaries and threads."""

import math
from abc import ABC, abstractmethod
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.arrays import Floats, Ints
from ipm_cli.compiled.lanes import pad_columns
from ipm_cli.compiled.threads import Team
from ipm_cli.finite_volume import nodal, planar
from ipm_cli.finite_volume.faces import Boundaries
from ipm_cli.grids.plane import SIDES
from ipm_cli.grids.tiles import tiles_of
from ipm_cli.problem.free import FreeProblem
from ipm_cli.solver.boundary_values import BoundaryValues
from ipm_cli.solver.stepper import Step
from ipm_cli.solver.subdomain import Arrays, LinePart, PlanePart

_SLOWEST = 0.05  # of the data's speed; a local step in dry or still cells is as long as at that


class Found(NamedTuple):
    """What a stage has met."""

    pace: float  # the speed that limits Δt, on cells of the width `grid.dx`
    speed: float  # of the fastest wave
    lost: int  # a row that has left the admissible states, or −1


class Scheme(ABC):
    """`work` lists what threads can share."""

    work: Ints

    @abstractmethod
    def advance(
        self, physics: list[Any], stage: nodal.Stage, step: Step, work: Ints, seen: Floats
    ) -> list[Found]:
        """Take a stage, with each thread's physics and ranges."""

    def accept(self) -> None:
        """Note that the last stage stands."""
        return

    def state(self) -> Arrays:
        """Its own arrays that later steps depend on."""
        return {}


class OnALine(Scheme):
    """By the stencil kernel."""

    def __init__(self, problem: FreeProblem, part: LinePart, data: Floats, team: Team) -> None:
        equation, self._team, self.work = problem.model.equation, team, np.r_[part.inner]
        cells = np.array([[0], [problem.model.grid.cells - 1]])
        self._at_end, self._ends = (
            part.at_end,
            [
                BoundaryValues(problem, end, partial(problem.initial_quantities, cell), None)
                for end, cell in zip(problem.model.boundaries, cells, strict=True)
            ],
        )
        sizes = len(equation.quantities), equation.components, data.shape[2]
        self._scratch = [nodal.allocate_scratch(*sizes) for _ in range(team.size)]

    def advance(
        self, physics: list[Any], stage: nodal.Stage, step: Step, work: Ints, seen: Floats
    ) -> list[Found]:
        left, right = (
            nodal.End(end.rule if own else nodal.INNER, end.during(step)[0])
            for end, own in zip(self._ends, self._at_end, strict=True)
        )

        def advance(cells: Ints, member: int) -> Found:
            speed, lost = nodal.advance_nodes(
                physics[member], stage, left, right, cells, self._scratch[member], seen[member]
            )
            return Found(speed, speed, lost)

        return self._team.share(advance, work, cost=40 * stage.state[0].size)


class InThePlane(Scheme):
    """By the kernel over tiles of faces. With local steps, Δt/dx is their Courant number."""

    def __init__(self, problem: FreeProblem, part: PlanePart, data: Floats, team: Team) -> None:
        self._plane = plane = problem.model.grid
        self._team, self._tiles = team, tiles_of(plane, part.share)
        self.work, self._boundaries = np.arange(len(self._tiles.counts)), []
        for number, boundary in enumerate(problem.model.boundaries):
            sides = plane.sides_of(number)
            initial = partial(problem.initial_quantities, sides // SIDES)
            lengths = plane.measure_sides(sides)[2]
            self._boundaries.append(BoundaryValues(problem, boundary, initial, lengths))
        self._varies = any(boundary.varies for boundary in problem.model.boundaries)
        self._given: tuple[Step, Boundaries] | None = None
        rates = np.zeros((2, len(data) * problem.local_steps))
        settling = problem.settings.steady and problem.settings.order == 2
        shape = len(data) * settling, problem.model.equation.reconstructed, data.shape[2]
        shares = (pad_columns(np.ones(shape)) for _ in "ab")
        self._pacing = planar.Pacing(
            rates, _SLOWEST * problem.speed or 1.0, next(shares), next(shares), 0.0
        )
        sizes = self._tiles, problem.model.equation.reconstructed, data.shape[1]
        self._scratch = [planar.allocate_scratch(*sizes) for _ in range(team.size)]

    def _during(self, step: Step) -> Boundaries:
        if self._given is None or (self._varies and self._given[0] != step):
            tables, index, first = [end.during(step) for end in self._boundaries], [], 0
            for end, (sides, samples, *_) in zip(
                self._boundaries, map(np.shape, tables), strict=True
            ):
                index.append((end.rule, first, samples * (sides > 1), samples))
                first += sides * samples
            table = np.concatenate([table.reshape(-1, *table.shape[2:]) for table in tables])
            self._given = step, Boundaries(np.array(index), table)
        return self._given[1]

    def advance(
        self, physics: list[Any], stage: nodal.Stage, step: Step, work: Ints, seen: Floats
    ) -> list[Found]:
        fixed = (
            stage,
            self._tiles,
            self._during(step),
            self._pacing._replace(recovery=min(step.residual, 0.1)),
        )

        def advance(tiles: Ints, member: int) -> Found:
            rate, speed, lost = planar.advance_tiles(
                physics[member], *fixed, tiles, self._scratch[member], seen[member]
            )
            pace = 1.0 if self._pacing.rates.size else rate * self._plane.dx
            return Found(pace if rate < math.inf and lost < 0 else math.inf, speed, lost)

        return self._team.share(advance, work, cost=100 * stage.state.size // len(self.work))

    def accept(self) -> None:
        self._pacing.rates[0] = self._pacing.rates[1]
        self._pacing = self._pacing._replace(shares=self._pacing.later, later=self._pacing.shares)

    def state(self) -> Arrays:
        arrays = {"rates": self._pacing.rates[0], "shares": self._pacing.shares}
        return {name: array for name, array in arrays.items() if array.size}


SCHEMES: dict[type, Any] = {LinePart: OnALine, PlanePart: InThePlane}
