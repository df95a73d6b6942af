"""One rank's part of the linear system of `fv/linearized`: when it is made, and how solved."""

from typing import Any

import numpy as np
from scipy.sparse import bsr_array
from scipy.sparse.linalg import splu

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.lanes import LANES, aligned_zeros
from ipm_cli.base.compiled.threads import Team
from ipm_cli.config.problem.system import SystemProblem
from ipm_cli.fv import linearized
from ipm_cli.grids.partition import rows_of
from ipm_cli.solver.subdomain import PlanePart
from ipm_cli.solver.system.schemes import Advance

# Of each component's size: a difference's step, the change that calls for new derivatives, and
# the depth under which water is left out
_STEP, _STALE, _THIN = 1e-8, 0.03, 1e-3
_AGGREGATE, _MOST_AGGREGATES = (
    24,
    2000,
)  # the least cells in one, and the most that are wanted
_DIFFUSION = 0.08, 0.3  # for a gas; and for water, whose flux down a slope has little of its own
_SWEEPS = 3


def _stencils(plane: Any, part: PlanePart) -> Ints:
    """Each own row with the rows of its distinct neighbours."""
    rows = np.empty(plane.cells, dtype=np.int64)
    rows[part.places] = np.arange(len(part.places))
    own = part.places[part.inner]
    cells = np.c_[own, plane.neighbours(own)]
    repeats = np.tril(cells[:, :, None] == cells[:, None], -1).any(axis=2)
    found = np.take_along_axis(
        np.where(repeats, -1, rows[cells]), repeats.argsort(kind="stable"), 1
    )
    return np.ascontiguousarray(found[:, : (~repeats).sum(axis=1).max()])


class LinearSolver:
    """Colours and aggregates do not depend on the ranks. Each rank solves for all aggregates."""

    def __init__(
        self, problem: SystemProblem, part: PlanePart, team: Team, physics: Any, sizes: Floats
    ) -> None:
        """`sizes` are those of the components."""
        plane, count = problem.model.grid, len(sizes)
        self._part, self._team, self._physics, self._sizes = part, team, physics, sizes
        self._areas, self._nodes = plane.sizes[part.places[part.inner]], len(problem.points)
        stencils, vectors = _stencils(plane, part), -(-self._nodes // LANES)
        colours, seeds = np.full(plane.cells, -1), np.full(len(part.places), -1)
        linearized.colour_cells(plane.neighbours(np.arange(plane.cells)), colours)
        self._colours = [colours[part.places] == colour for colour in range(colours.max() + 1)]
        size = max(_AGGREGATE, plane.cells // _MOST_AGGREGATES)
        linearized.aggregate(
            stencils, part.share.tiles, size, np.zeros(size, dtype=np.int64), seeds
        )
        seeds = part.places[seeds]
        part.fill_ghosts(seeds)
        known = np.unique(np.concatenate(part.ranks.everyones(np.unique(seeds))))
        aggregates, self._count = np.searchsorted(known, seeds), len(known)
        near = np.where(stencils < 0, stencils[:, :1], stencils)
        keys, pairs = np.unique(
            aggregates[part.inner, None] * len(known) + aggregates[near], return_inverse=True
        )
        self._keys = np.concatenate(part.ranks.everyones(keys))
        state, *self._room = (aligned_zeros(len(seeds), count, vectors * LANES) for _ in range(4))
        self._matrix = linearized.Matrix(
            np.zeros((vectors, *stencils.shape, count**2, LANES), dtype=np.float32),
            stencils,
            part.share.tiles,
            state,
            _THIN * sizes[0] * problem.model.domain.has_dry_ground,
            _DIFFUSION[problem.model.domain.has_dry_ground],
            np.zeros(part.count),
            aggregates,
            pairs.reshape(stencils.shape),
            aligned_zeros(part.count, vectors * LANES),
            aligned_zeros(len(keys), vectors, count**2, LANES),
        )
        self._factors: list[Any] = []  # of the coarse matrix at each node

    def _on_tiles(self, kernel: Any, tiles: Ints, *arguments: Any, by_row: bool = True) -> None:
        """Threads share whole tiles, since the rows of an aggregate add up."""

        def call(some: Ints, _: int) -> None:
            listed = rows_of(self._matrix.starts, some) if by_row else some
            kernel(self._physics, self._matrix, listed, *arguments)

        self._team.share(call, tiles, 20 * self._room[0].size // len(self._matrix.starts))

    def stale(self, state: Floats, tiles: Ints) -> Ints:
        """Those of these tiles whose derivatives no longer fit, as where a shock has moved."""
        found = np.zeros(len(self._matrix.starts), dtype=bool)
        linearized.has_moved(self._matrix, state, _STALE * self._sizes, tiles, found)
        return np.flatnonzero(found)

    def linearize(
        self, advance: Advance, state: Floats, rates: Floats, tiles: Ints, sigma: float
    ) -> None:
        """In some tiles. All cells of a colour are moved at once, one component after another."""
        matrix, (moved, base, new) = self._matrix, self._room
        rows = rows_of(matrix.starts, tiles)
        matrix.state[rows], matrix.weights[rows] = state[rows], self._areas[rows] * rates[rows]
        matrix.coarse[matrix.pairs[rows]], moved[:] = 0.0, state
        near = np.unique(matrix.stencils[rows])
        advance(moved, base, tiles)
        for is_moved in self._colours:
            some = near[is_moved[near] & (near >= 0)]
            for k, step in enumerate(_STEP * self._sizes):
                moved[some, k] += step
                advance(moved, new, tiles)
                moved[some, k] = state[some, k]
                self._on_tiles(linearized.take_differences, tiles, is_moved, k, step, base, new)
        self._on_tiles(linearized.factor, tiles, sigma)

    def begin_cycle(self) -> None:
        """Factor the coarse matrix, which then serves whatever is linearized meanwhile."""
        self._matrix.last[:] = 0.0
        order, count = self._keys.argsort(), len(self._sizes)
        blocks = np.concatenate(self._part.ranks.everyones(self._matrix.coarse))[order]
        rows, columns = np.divmod(self._keys[order], self._count)
        starts, self._factors = np.searchsorted(rows, np.arange(self._count + 1)), []
        for node in range(self._nodes):
            own = np.nan_to_num(blocks[:, node // LANES, :, node % LANES]).reshape(-1, count, count)
            own[(rows == columns) & ~own.any(axis=(1, 2))] = np.eye(count)  # a dry aggregate
            matrix = bsr_array((own, columns, starts)).tocsc()
            self._factors.append(splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0))

    def solve(self, state: Floats, data: Floats, new: Floats, tiles: Ints) -> None:
        """Turn the explicit step to `new` into the implicit one."""
        (start, before, after), sums = self._room, aligned_zeros(self._count, *state.shape[1:])
        self._on_tiles(linearized.restrict, tiles, state, new, start, sums)
        sums = sum(self._part.ranks.everyones(sums), 0 * sums)
        for node, factors in enumerate(self._factors):
            sums[..., node] = factors.solve(sums[..., node].ravel()).reshape(self._count, -1)
        sums[..., self._nodes :] = sums[..., self._nodes - 1, None]
        if len(tiles) + 1 < len(self._matrix.starts):
            before[:] = after[:] = 0.0
        self._on_tiles(linearized.prolong, tiles, sums, before)
        for _ in range(_SWEEPS):
            self._part.fill_ghosts(before)
            self._on_tiles(linearized.sweep, tiles, start, before, after, by_row=False)
            before, after = after, before
        self._on_tiles(linearized.correct, tiles, state, data, before, new)
