"""A system's finite-volume stage on one rank: its grid's kernel, boundaries and threads."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.lanes import LANES, aligned_zeros, pad_columns
from ipm_cli.base.compiled.threads import Team, Tickets
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.fv import system_line, system_plane
from ipm_cli.fv.faces import Boundaries
from ipm_cli.fv.patches import allocate_planes
from ipm_cli.fv.stage import Stage
from ipm_cli.fv.system_raster import advance_blocks
from ipm_cli.grids.blocks import blocks_of, positions_of
from ipm_cli.grids.tiles import tiles_of
from ipm_cli.physics.boundaries import INNER
from ipm_cli.solver.flows import Flows
from ipm_cli.solver.stepper import Step
from ipm_cli.solver.subdomain import Arrays, LinePart, PlanePart, Subdomain
from ipm_cli.solver.system.boundary_values import BoundaryValues
from ipm_cli.solver.system.wet import WetTiles

_SLOWEST = 0.05  # of the data's speed; a local step in dry or still cells is as long as at that

Advance = Callable[[Floats, Floats, Ints], object]  # a stage between two arrays, in some tiles


class Found(NamedTuple):
    """What a stage has met."""

    pace: float  # the speed that limits Δt, on cells of the width `grid.dx`
    speed: float  # of the fastest wave
    lost: int  # a row that has left the admissible states, or −1


class Scheme(ABC):
    """`cells` are the own rows that a stage may change. The others are dry, and stay so."""

    cells: Ints

    def wake(self, state: Floats, wetted: Ints) -> None:
        """Bring those up to date before a stage, in which sources act on the `wetted` rows."""
        return

    @abstractmethod
    def advance(
        self, physics: list[Any], stage: Stage, step: Step, seen: Floats, idle: bool
    ) -> list[Found]:
        """Take a stage, with each thread's physics and ranges. An `idle` one only compiles."""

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
        equation, self._team, self.cells = problem.model.equation, team, np.r_[part.inner]
        self._at_end, self._ends = part.at_end, ends_of(problem)
        self._varies = any(boundary.varies for boundary in problem.model.boundaries)
        self._given: list[system_line.End] = []
        ends = part.inner.start, part.inner.stop - 1
        self._places = list(zip(ends, flows.latest[:2], strict=True))
        self._on_sections = {row: flows.latest[k : k + 2] for row, k in flows.on_sections.tolist()}
        sizes = len(problem.tracked), equation.components, *data.shape[1:], equation.accounts
        self._scratch = [system_line.allocate_scratch(*sizes) for _ in range(team.size)]
        self._cost = 40 * equation.components * data.shape[2]

    def advance(
        self, physics: list[Any], stage: Stage, step: Step, seen: Floats, idle: bool
    ) -> list[Found]:
        if self._varies or not self._given:
            self._given = [
                system_line.End(end.rule if own else INNER, end.during(step)[0], *place)
                for end, own, place in zip(self._ends, self._at_end, self._places, strict=True)
            ]
        left, right = self._given

        def advance(cells: Ints, member: int) -> list[Found]:
            # A cell on a section goes alone, since a call keeps the fluxes at its two ends.
            cuts = [row + k - cells[0] for row in self._on_sections if row in cells for k in (0, 1)]
            room, found = self._scratch[member], []
            for some in np.split(cells, cuts) if cuts else [cells]:
                speed, lost = system_line.advance_nodes(
                    physics[member], stage, left, right, some, room, seen[member], 0
                )
                found.append(Found(speed, speed, lost))
                if cuts and len(some) and (flows := self._on_sections.get(some[0])) is not None:
                    flows[:] = room.ends[:, 0] * [[-1], [1]]
            return found

        each = self._team.share(advance, self.cells[: 0 if idle else None], self._cost)
        return [found for part in each for found in part]


class Tiled:
    """A rank's part of the plane. With local steps, Δt/dx is their Courant number."""

    def __init__(self, problem: SystemProblem, part: PlanePart, flows: Flows) -> None:
        plane = problem.model.grid
        self.dx, self._flows = plane.dx, flows
        self.boundaries = [BoundaryValues(problem, number) for number in range(len(plane.names))]
        self._varies = any(boundary.varies for boundary in problem.model.boundaries)
        self._given: tuple[Step, Boundaries] | None = None
        self._rates = np.zeros((2, len(part.places) * problem.local_steps))
        self._slowest = _SLOWEST * problem.speed or 1.0
        self.settling = problem.settings.steady and problem.settings.order == 2
        rows, starts = flows.on_sections[:, 0], part.share.tiles
        self._first_on_sections = np.searchsorted(rows, starts[: None if len(rows) else 0])
        self.on_sections = flows.on_sections.copy()  # with the slot of each, in place of its row
        self.on_sections[:, 0] -= starts[np.searchsorted(starts, rows, "right") - 1]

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
            flows = self._flows.latest, self.on_sections, self._first_on_sections
            self._given = step, Boundaries(np.array(index), table, np.arange(0), *flows)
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


class Call(NamedTuple):
    """A kernel over tiles."""

    kernel: Any
    fixed: tuple[Any, ...]  # its arguments between the stage and the tickets
    rooms: list[Any]  # one for each thread


class InThePlane(Scheme):
    """Tile by tile, as far as there is water."""

    def __init__(self, problem: SystemProblem, part: PlanePart, team: Team, flows: Flows) -> None:
        self._tiled, self._team = Tiled(problem, part, flows), team
        self._wet = WetTiles(problem, part)
        self.tiles, self.cells = self._wet.tiles, self._wet.rows

    @abstractmethod
    def _kernel(self, step: Step) -> Call:
        """For a stage of this step."""

    def wake(self, state: Floats, wetted: Ints) -> None:
        self._wet.wake(state, wetted)
        self.tiles, self.cells = self._wet.tiles, self._wet.rows

    def advance(
        self, physics: list[Any], stage: Stage, step: Step, seen: Floats, idle: bool
    ) -> list[Found]:
        if idle:
            self._wet.load_kernels()
        return self._deal(
            self._kernel(step), physics, stage, seen, self.tiles[: 0 if idle else None]
        )

    def _deal(
        self, call: Call, physics: list[Any], stage: Stage, seen: Floats, tiles: Ints
    ) -> list[Found]:
        def advance(tickets: Tickets) -> Found:
            own = tickets, call.rooms[tickets.member], seen[tickets.member]
            return self._tiled.found(
                *call.kernel(physics[tickets.member], stage, *call.fixed, *own)
            )

        return self._team.deal(
            advance, tiles, 100 * stage.state[0].size * len(self.cells) // max(len(self.tiles), 1)
        )


class ByFaces(InThePlane):
    """By the kernel that serves any cells and any equation."""

    def __init__(
        self, problem: SystemProblem, part: PlanePart, data: Floats, team: Team, flows: Flows
    ) -> None:
        super().__init__(problem, part, team, flows)
        self._tiles, equation = tiles_of(problem.model.grid, part.share), problem.model.equation
        shape = len(data) * self._tiled.settling, equation.reconstructed, data.shape[2]
        self._shares = [pad_columns(np.ones(shape)) for _ in range(2)]
        self._basic = equation.basic
        sizes = self._tiles, equation.reconstructed, data.shape[1], equation.accounts
        self._scratch = [system_plane.allocate_scratch(*sizes) for _ in range(team.size)]

    def _kernel(self, step: Step) -> Call:
        fixed = self._tiles, self._tiled.during(step), self._tiled.pacing(step, *self._shares)
        return Call(system_plane.advance_tiles, fixed, self._scratch)

    def at_first_order(
        self, physics: list[Any], stage: Stage, step: Step
    ) -> tuple[Advance, Floats]:
        """The last stage again, with no trace but its result; and the cells' rates in it."""
        nothing, boundaries = self._shares[0][:0], self._tiled.during(step)
        pacing = self._tiled.pacing(step, nothing, nothing)
        pacing = pacing._replace(rates=pacing.rates[[1, 1]])
        fixed = self._tiles, boundaries._replace(flows=boundaries.flows.copy()), pacing
        stage = stage._replace(added=np.zeros_like(stage.added), thorough=False, reconstructed=0)
        seen = aligned_zeros(len(physics), self._basic, 2, LANES)

        def advance(state: Floats, new: Floats, tiles: Ints) -> object:
            call = Call(system_plane.advance_tiles, fixed, self._scratch)
            return self._deal(call, physics, stage._replace(state=state, new=new), seen, tiles)

        return advance, pacing.rates[0]

    def accept(self) -> None:
        self._tiled.accept()
        self._shares.reverse()

    def state(self) -> Arrays:
        return self._tiled.state() | ({"shares": self._shares[0]} if self._tiled.settling else {})


class OnPixels(InThePlane):
    """By the raster kernel."""

    def __init__(
        self, problem: SystemProblem, part: PlanePart, data: Floats, team: Team, flows: Flows
    ) -> None:
        super().__init__(problem, part, team, flows)
        self._blocks, equation = blocks_of(problem.model.grid, part.share), problem.model.equation
        crossed = flows.on_sections[:, 0]
        self._tiled.on_sections[:, 0] = positions_of(problem.model.grid, part.share, crossed)
        is_single = len(problem.points) == 1 and not problem.quadrature.modes
        self._pixels = tuple(range(LANES if is_single else 1))
        sizes = equation.reconstructed, equation.components, data.shape[1]
        self._planes = [allocate_planes(*sizes) for _ in range(team.size)]

    def _kernel(self, step: Step) -> Call:
        return Call(
            advance_blocks, (self._blocks, self._tiled.during(step), self._pixels), self._planes
        )


def scheme_for(problem: SystemProblem, part: Subdomain) -> Any:
    """The class that fits."""
    if isinstance(part, LinePart):
        return OnALine
    is_built_in = problem.config.equation.module and not problem.config.equation.is_typed
    on_pixels = problem.model.grid.alike and is_built_in and not problem.settings.steady
    return OnPixels if on_pixels else ByFaces
