"""A system's finite-volume stage on one rank: its grid's kernel, boundaries and threads."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.base.compiled.threads import Team
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.fv import system_line, system_plane
from ipm_cli.fv.faces import Boundaries
from ipm_cli.fv.stage import Stage
from ipm_cli.grids.tiles import tiles_of
from ipm_cli.physics.boundaries import INNER
from ipm_cli.solver.flows import Flows
from ipm_cli.solver.stepper import Step
from ipm_cli.solver.subdomain import Arrays, LinePart, PlanePart
from ipm_cli.solver.system.boundary_values import BoundaryValues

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
        self, physics: list[Any], stage: Stage, step: Step, work: Ints, seen: Floats
    ) -> list[Found]:
        """Take a stage, with each thread's physics and ranges."""

    def accept(self) -> None:
        """Note that the last stage stands."""
        return

    def state(self) -> Arrays:
        """Its own arrays that later steps depend on."""
        return {}


def ends_of(problem: SystemProblem) -> list[BoundaryValues]:
    """Those of a line."""
    return [BoundaryValues(problem, side) for side in (0, 1)]


class OnALine(Scheme):
    """By the stencil kernel."""

    def __init__(
        self, problem: SystemProblem, part: LinePart, data: Floats, team: Team, flows: Flows
    ) -> None:
        equation, self._team, self.work = problem.model.equation, team, np.r_[part.inner]
        self._at_end, self._ends = part.at_end, ends_of(problem)
        self._varies = any(boundary.varies for boundary in problem.model.boundaries)
        self._given: list[system_line.End] = []
        self._places = list(zip((part.inner.start, part.inner.stop - 1), flows.latest, strict=True))
        sizes = len(problem.tracked), equation.components, *data.shape[1:], equation.accounts
        self._scratch = [system_line.allocate_scratch(*sizes) for _ in range(team.size)]
        self._cost = 40 * equation.components * data.shape[2]

    def advance(
        self, physics: list[Any], stage: Stage, step: Step, work: Ints, seen: Floats
    ) -> list[Found]:
        if self._varies or not self._given:
            self._given = [
                system_line.End(end.rule if own else INNER, end.during(step)[0], *place)
                for end, own, place in zip(self._ends, self._at_end, self._places, strict=True)
            ]
        left, right = self._given

        def advance(cells: Ints, member: int) -> Found:
            speed, lost = system_line.advance_nodes(
                physics[member], stage, left, right, cells, self._scratch[member], seen[member], 0
            )
            return Found(speed, speed, lost)

        return self._team.share(advance, work, self._cost)


class Tiled:
    """A rank's part of the plane. With local steps, Δt/dx is their Courant number."""

    def __init__(self, problem: SystemProblem, part: PlanePart, flows: Flows) -> None:
        plane = problem.model.grid
        self.tiles, self.dx, self._flows = tiles_of(plane, part.share), plane.dx, flows
        self.work = np.arange(len(self.tiles.counts))
        self.boundaries = [BoundaryValues(problem, number) for number in range(len(plane.names))]
        self._varies = any(boundary.varies for boundary in problem.model.boundaries)
        self._given: tuple[Step, Boundaries] | None = None
        self._rates = np.zeros((2, len(part.places) * problem.local_steps))
        self._slowest = _SLOWEST * problem.speed or 1.0
        self.settling = problem.settings.steady and problem.settings.order == 2

    def during(self, step: Step) -> Boundaries:
        """All boundaries in one table."""
        if self._given is None or (self._varies and self._given[0] != step):
            tables, index, first = [end.during(step) for end in self.boundaries], [], 0
            for end, (sides, samples, *_), start in zip(
                self.boundaries, map(np.shape, tables), self._flows.starts, strict=False
            ):
                index.append((end.rule, first, samples * (sides > 1), samples, start))
                first += sides * samples
            table = np.concatenate([table.reshape(-1, *table.shape[2:]) for table in tables])
            self._given = (
                step,
                Boundaries(np.array(index), table, self.work[:0], self._flows.latest),
            )
        return self._given[1]

    def pacing(self, step: Step, *shares: Floats) -> system_plane.Pacing:
        """With the limiter's shares before the stage, and room for those after it."""
        return system_plane.Pacing(
            self._rates, self._slowest, shares[0], shares[1], min(step.residual, 0.1)
        )

    def found(self, rate: float, speed: float, lost: int) -> Found:
        """From what a kernel returns."""
        pace = 1.0 if self._rates.size else rate * self.dx
        return Found(pace if rate < math.inf and lost < 0 else math.inf, speed, lost)

    def accept(self) -> None:
        """Note that the last stage stands."""
        self._rates[0] = self._rates[1]

    def state(self) -> Arrays:
        """Its arrays that later steps depend on."""
        return {"rates": self._rates[0]} if self._rates.size else {}


class InThePlane(Scheme):
    """By the kernel over tiles of faces."""

    def __init__(
        self, problem: SystemProblem, part: PlanePart, data: Floats, team: Team, flows: Flows
    ) -> None:
        self._tiled, self._team, reconstructed = (
            Tiled(problem, part, flows),
            team,
            problem.model.equation.reconstructed,
        )
        self.work, shape = (
            self._tiled.work,
            (len(data) * self._tiled.settling, reconstructed, data.shape[2]),
        )
        self._shares = [pad_columns(np.ones(shape)) for _ in range(2)]
        sizes = self._tiled.tiles, reconstructed, data.shape[1], problem.model.equation.accounts
        self._scratch = [system_plane.allocate_scratch(*sizes) for _ in range(team.size)]

    def advance(
        self, physics: list[Any], stage: Stage, step: Step, work: Ints, seen: Floats
    ) -> list[Found]:
        tiled = self._tiled
        fixed = stage, tiled.tiles, tiled.during(step), tiled.pacing(step, *self._shares)

        def advance(tiles: Ints, member: int) -> Found:
            room = self._scratch[member], seen[member]
            return tiled.found(*system_plane.advance_tiles(physics[member], *fixed, tiles, *room))

        return self._team.share(advance, work, cost=100 * stage.state.size // len(self.work))

    def accept(self) -> None:
        self._tiled.accept()
        self._shares.reverse()

    def state(self) -> Arrays:
        return self._tiled.state() | ({"shares": self._shares[0]} if self._tiled.settling else {})


SCHEMES: dict[type, Any] = {LinePart: OnALine, PlanePart: InThePlane}
