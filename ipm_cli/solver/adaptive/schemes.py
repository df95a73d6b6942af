"""The adaptive method's stages on one rank: its grid's kernel, boundaries and threads."""

from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.lanes import LANES, aligned_zeros
from ipm_cli.base.compiled.threads import Team
from ipm_cli.config.problem.problem import Problem
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.fv import system_line, system_plane
from ipm_cli.grids.plane import SIDES
from ipm_cli.grids.tiles import Tiles, tiles_of
from ipm_cli.methods.adaptive import line, patches
from ipm_cli.methods.adaptive.levels import QuadratureLevels
from ipm_cli.methods.adaptive.pools import DT, Stencil
from ipm_cli.physics.boundaries import INNER
from ipm_cli.physics.equation import System
from ipm_cli.solver.adaptive import minimum_levels
from ipm_cli.solver.adaptive.cells import AdaptiveCells
from ipm_cli.solver.flows import Flows
from ipm_cli.solver.stepper import Step
from ipm_cli.solver.subdomain import Arrays, LinePart, PlanePart
from ipm_cli.solver.system import schemes
from ipm_cli.solver.system.boundary_values import BoundaryValues
from ipm_cli.solver.system.schemes import Found


class Batch(NamedTuple):
    """The vectors of one component that advance together on a line; the steps per adaptation."""

    vectors: int
    steps: int


OF_A_SCALAR, OF_A_SYSTEM = Batch(80, 16), Batch(400, 8)  # a system's kernel divides its vectors
_STEPS_IN_THE_PLANE = 4
_UNWATCHED = np.arange(0), np.zeros((0, 0, LANES))


def _pins(
    problem: SystemProblem, rules: QuadratureLevels, number: int, values: BoundaryValues
) -> Any:
    """The marks that a boundary's cells need, for each side or for all."""
    boundary = problem.model.boundaries[number]
    if not boundary.varies:
        return minimum_levels.of_table(problem, rules, values.during(Step(0, 0.0, 0.0, 0)))
    initial = [formula for data in problem.model.given.values() for formula in data.formulas]
    formulas = [*boundary.values.values(), *problem.boundary_rules[number].reads(initial)]
    return minimum_levels.finest_in_all(problem, rules, formulas)


class Blocks:
    """On a line, for any physics. `outside` holds a scalar's values beyond its Dirichlet ends."""

    def __init__(
        self,
        problem: Problem,
        part: LinePart,
        team: Team,
        rules: QuadratureLevels,
        physics: list[Any],
        quantities: int,
        batch: Batch,
    ) -> None:
        self._part, self._team, self._dx = part, team, problem.model.grid.dx
        own, self._copies = np.r_[part.inner], part.copies()
        near = self._copies[own[:, None] + [0, -1, 1]]
        twins, sizes = np.tile([1, 0], (len(own), 1)), np.full(len(own), self._dx)
        stencil = Stencil(np.where(near < 0, own[:, None], near), twins, sizes)
        self.cells = cells = AdaptiveCells(
            problem, part, team, rules, physics, stencil, batch.steps
        )
        self.rows = [
            row if end else -len(self._copies)
            for row, end in zip(own[[0, -1]], part.at_end, strict=True)
        ]
        self.outside = aligned_zeros(2, cells.widths[-1] * LANES)
        self.seen = aligned_zeros(team.size, quantities, 2, LANES)
        self._block = batch.vectors
        size = max(self._block, 8 * cells.widths[-1]) + 2 * part.ghosts * cells.widths[-1]
        slots = cells.components, cells.pools.kinds, cells.widths[-1] * LANES
        equation = problem.model.equation
        self._rooms = [
            line.Room(
                aligned_zeros(size * cells.components, LANES),
                aligned_zeros(size * (cells.pools.kinds + len(equation.fields)), LANES),
                aligned_zeros(size * 7, LANES),
                system_line.allocate_scratch(quantities, *slots, equation.accounts),
                spare,
                seen,
            )
            for spare, seen in zip(cells.spare, self.seen, strict=True)
        ]
        self._room_for_blocks = np.zeros((len(own), 2), dtype=np.int64)
        self._layout, self._blocks = -1, self._room_for_blocks

    def end(self, side: int, rule: int, samples: Floats, flow: Floats) -> system_line.End:
        """With the samples at the nodes of its cell."""
        if not self._part.at_end[side]:
            return system_line.End(INNER, samples[:0], self.rows[side], flow)
        rules, level = self.cells.rules, self.cells.pools.levels[self.rows[side]]
        nodes = rules.nearest[rules.columns[level] * LANES : rules.columns[level + 1] * LANES]
        return system_line.End(
            rule, samples.take(nodes, axis=2) if len(samples) else samples, self.rows[side], flow
        )

    @property
    def cost(self) -> int:
        """Of a stage, in operations."""
        return self.cells.node_count * (12 if self.cells.components == 1 else 120)

    def advance(
        self,
        ends: list[system_line.End],
        forcing: line.Forcing,
        plans: Floats,
        log: Any = _UNWATCHED,
    ) -> list[Found]:
        """Take some stages, and `log` some vectors. Threads share only a single stage."""
        cells, inner = self.cells, self._part.inner
        if self._layout != cells.layouts:
            count = line.find_blocks(
                cells.rules,
                cells.pools.levels,
                inner.start,
                inner.stop,
                self._block,
                self._room_for_blocks,
            )
            self._layout, self._blocks = cells.layouts, self._room_for_blocks[:count]
        own = line.Line(
            self._part.ghosts,
            self._copies,
            self.outside,
            ends[0],
            ends[1],
            self._dx,
            cells.sources,
            *log,
        )

        def advance(blocks: Ints, member: int) -> Found:
            speed, lost = line.advance_line(
                cells.physics[member],
                cells.rules,
                cells.pools,
                own,
                forcing,
                plans,
                blocks,
                self._rooms[member],
            )
            return Found(speed, speed, lost)

        return self._team.share(
            advance, self._blocks, self.cost // len(self._blocks) * (len(plans) == 1)
        )


class OnALine:
    """For a system."""

    def __init__(
        self,
        problem: SystemProblem,
        part: LinePart,
        team: Team,
        rules: QuadratureLevels,
        physics: list[Any],
        flows: Flows,
    ) -> None:
        self._blocks = Blocks(
            problem, part, team, rules, physics, len(problem.tracked), OF_A_SYSTEM
        )
        self.cells, self.seen, self._ends = (
            self._blocks.cells,
            self._blocks.seen,
            schemes.ends_of(problem),
        )
        self._layout, self._flows = -1, flows.latest
        self._varies = any(boundary.varies for boundary in problem.model.boundaries)
        for side, values in enumerate(self._ends):
            if part.at_end[side]:
                self.cells.minimum_marks[[self._blocks.rows[side]]] |= _pins(
                    problem, rules, side, values
                )

    def advance(
        self, forcing: line.Forcing, plans: Floats, step: Step, thorough: bool
    ) -> list[Found]:
        """Take the one stage in `plans`, if there is one."""
        if self._varies or self._layout != self.cells.layouts:
            each, self._layout = enumerate(self._ends), self.cells.layouts
            self._given = [
                self._blocks.end(side, end.rule, end.during(step)[0], self._flows[side])
                for side, end in each
            ]
        return self._blocks.advance(self._given, forcing, plans)

    def accept(self) -> None:
        """Note that the last stage stands."""

    def state(self) -> Arrays:
        """Its own arrays that later steps depend on."""
        return {}


class InThePlane:
    """The same, by patches of tiles."""

    def __init__(
        self,
        problem: SystemProblem,
        part: PlanePart,
        team: Team,
        rules: QuadratureLevels,
        physics: list[Any],
        flows: Flows,
    ) -> None:
        plane, equation, self._team = problem.model.grid, problem.model.equation, team
        self._plain = plain = schemes.Tiled(problem, part, flows)
        self._tiles = tiles_of(plane, part.share)
        rows = np.full(plane.cells, -1)
        rows[part.places] = np.arange(len(part.places))
        met, own = plane.across[part.places[part.inner]], np.arange(part.count)[:, None]
        near = np.hstack([own, np.where(met < 0, own, rows[np.maximum(met, 0) // SIDES])])
        stencil = Stencil(near, met % SIDES, plane.sizes[part.places[part.inner]])
        self._reserve = int(np.diff(self._tiles.starts[:, 0]).max() * np.diff(rules.columns)[-1])
        self.cells = cells = AdaptiveCells(
            problem,
            part,
            team,
            rules,
            physics,
            stencil,
            _STEPS_IN_THE_PLANE,
            team.size * self._reserve,
        )
        for number, values in enumerate(plain.boundaries):
            theirs = rows[plane.sides_of(number) // SIDES]
            if len(theirs):
                marks = np.broadcast_to(_pins(problem, rules, number, values), theirs.shape)
                np.bitwise_or.at(cells.minimum_marks, theirs[theirs >= 0], marks[theirs >= 0])
        if plain.settling:
            cells.extras = dict.fromkeys(("shares", "later"), np.zeros((0, LANES)))
            cells.extra_count = equation.reconstructed
        self.seen = aligned_zeros(team.size, len(problem.tracked), 2, LANES)
        # Tiles differ in their work, so the threads take them in turn.
        self._dealt = (np.arange(len(self._tiles.counts)) % team.size).argsort(kind="stable")
        self._rooms = [self._room(equation, member) for member in range(team.size)]

    def _room(self, equation: System, member: int) -> patches.Room:
        tiles, cells = self._tiles, self.cells
        members, faces, rim = np.diff(tiles.starts, axis=0).max(axis=0)
        patch = Tiles(
            np.zeros((2, 3), dtype=np.int64),
            np.zeros((1, 2), dtype=np.int64),
            np.zeros(members, dtype=np.int64),
            np.zeros((members, SIDES), dtype=np.int32),
            np.zeros((faces, 2), dtype=np.int32),
            np.zeros((rim, 3), dtype=np.int64),
            np.zeros((rim, SIDES)),
            tiles.shapes,
            np.zeros(members, dtype=np.int64),
            tiles.alike,
        )
        slots, dry = np.zeros((2, 2, members), dtype=np.int64)
        borders = np.zeros(faces, dtype=np.int64)
        scratch = system_plane.allocate_scratch(
            tiles, equation.reconstructed, cells.pools.kinds, equation.accounts
        )
        fields = aligned_zeros(self._reserve * len(equation.fields), LANES)
        return patches.Room(
            patch, slots, dry, borders, 0, fields, cells.spare[member], scratch, self.seen[member]
        )

    def advance(
        self, forcing: line.Forcing, plans: Floats, step: Step, thorough: bool
    ) -> list[Found]:
        """Take the one stage in `plans`, if there is one."""
        cells, plain, plan = self.cells, self._plain, plans[0] if len(plans) else np.zeros(5)
        shares = list(cells.extras.values()) or [np.zeros((0, LANES))] * 2
        boundaries = plain.during(step)._replace(nearest=cells.rules.nearest)
        fixed = (
            cells.rules,
            cells.pools,
            self._tiles,
            boundaries,
            plain.pacing(step, *shares),
            forcing,
            plan,
        )

        def advance(tiles: Ints, member: int) -> Found:
            room = self._rooms[member]._replace(start=int(cells.capacity + member * self._reserve))
            ratio = plan[DT] / plain.dx
            rate, lost = patches.advance_patches(
                cells.physics[member], *fixed, ratio, thorough, tiles, room
            )
            return plain.found(rate, 0.0, lost)

        work = self._dealt[: len(self._dealt) * len(plans)]
        return self._team.share(advance, work, cost=300 * cells.node_count // len(self._dealt))

    def accept(self) -> None:
        """Note that the last stage stands."""
        self._plain.accept()
        self.cells.extras = dict(
            zip(self.cells.extras, reversed(self.cells.extras.values()), strict=True)
        )
        self.cells.exchange_extras()

    def state(self) -> Arrays:
        """Its own arrays that later steps depend on."""
        return self._plain.state()


SCHEMES: dict[type, Any] = {LinePart: OnALine, PlanePart: InThePlane}
