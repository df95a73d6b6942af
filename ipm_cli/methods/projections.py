"""Project and close for a `System`, whose cells hold node values between the steps.

A cell is scaled to its own frame, projected, closed there, and scaled back. It keeps its node
values instead if they are certain, if the equation says so, or if no usable ansatz is found.
That is conservative and admissible too, since the moments are the same.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.lanes import (
    LANES,
    aligned_zeros,
    pad_columns,
)
from ipm_cli.base.compiled.threads import Team
from ipm_cli.closure.closures import EntropyClosure, projector_of
from ipm_cli.closure.dual_solver import SOLVED
from ipm_cli.closure.filters import Filter, filter_nodes
from ipm_cli.closure.projection import project, sum_series
from ipm_cli.methods.cell_closure import (
    Cells,
    Limits,
    copy_rows,
    finish_cells,
    limit_cells,
    nudge_cells,
    open_cells,
    project_changes,
    regularize_cells,
)
from ipm_cli.probability.basis import Basis
from ipm_cli.probability.rules import Rule

# The `counts` of a projection: Newton steps; closures of cells that are uncertain and wet; and
# those of them for which no usable ansatz was found
COUNTS = "newton_iterations", "uncertain", "kept"
ITERATIONS, UNCERTAIN, KEPT = range(3)


class Prepared(NamedTuple):
    """An equation at some nodes, during a step."""

    physics: Any
    data: Floats
    entropy: Any  # one that is typed for a system
    constants: Floats  # of that


Prepare = Callable[[Ints | None], Prepared]  # at these nodes, or at all


class Projection:
    """For a sampling method there is nothing to project: each node is a problem of its own."""

    may_lag = False
    closes = False  # whether it changes any value

    def __init__(self, nodes: Floats) -> None:
        self.nodes, self.new, self._spare_nodes = (
            nodes,
            *(aligned_zeros(*nodes.shape) for _ in "ab"),
        )
        self.older, self.counts = nodes, np.zeros(len(COUNTS), dtype=np.int64)

    def remember(self, cells: Ints) -> None:
        """older ← nodes, at the start of a step. The three arrays change roles, not contents."""
        self.older = self.nodes

    def refresh(self, prepare: Prepare) -> None:
        """Take in an equation's new data, if they vary in time."""

    def project_change(self, cells: Ints) -> None:
        """Take out of new − nodes what closing would, which is all but its polynomial part."""

    def undo(self, cells: Ints) -> None:
        """nodes ← older."""
        self.nodes[cells] = self.older[cells]

    def release(self) -> None:
        """Free all but the `state`, once the last step is taken."""
        self.new = self.older = self._spare_nodes = self.nodes[:0]

    def close(
        self,
        cells: Ints,
        step: int,
        stage: int,
        physics: Any,
        data: Floats,
        limits: Limits,
    ) -> int | None:
        """nodes ← the closure of `new`. Returns a cell whose closure is inadmissible, if any."""
        if len(cells):
            self.nodes, self.new = self.new, self.nodes
        if self.new is self.older:
            self.new, self._spare_nodes = self._spare_nodes, self.new
        return None

    def dual_closures(self) -> list[EntropyClosure]:
        """Those that solve its dual problems, one for each element."""
        return []

    def state(self) -> dict[str, np.ndarray]:
        """Every array that the next step depends on."""
        return {"nodes": self.nodes}


class MomentProjection(Projection):
    """Stochastic Galerkin; or IPM, once it is given a `dual` solver for its `scaled` values."""

    closes = True
    limited = False  # whether the polynomial is drawn toward its mean until it is admissible

    def __init__(
        self,
        nodes: Floats,
        basis: Basis,
        rule: Rule,
        offset: Floats | None,
        quantities: int,
        team: Team,
        filter: Filter | None,
    ) -> None:
        super().__init__(nodes)
        self._entropy: Any = None
        self.older = self._spare_nodes
        count, components, width = nodes.shape
        self._team, self._spare = team, aligned_zeros(team.size, quantities, width)
        self._projector, self._phi = (
            projector_of(basis, rule),
            pad_columns(basis.on_grid(rule.axes).T),
        )
        self.filter, self._filtered = filter, aligned_zeros(count * bool(filter), components, width)
        self._detail, self._offsets = aligned_zeros(count, 0), np.zeros((count, 0))
        if offset is not None:
            self._detail, smooth = pad_columns(offset), aligned_zeros(count, width)
            self._offsets, each = np.zeros((count, len(basis))), np.arange(count)
            project(self._projector, self._detail, self._offsets, each)
            sum_series(self._phi, self._offsets, smooth, each)
            self._detail -= smooth
        self.scaled = aligned_zeros(count, components * width + self._detail.shape[1])
        self.dual: EntropyClosure | None = None
        self._frames, self._is_open = aligned_zeros(count, LANES), np.zeros(count, dtype=np.int64)
        self._moments = np.zeros((count, components * len(basis)))
        self._verdicts = np.full(count, SOLVED, dtype=np.int64)
        self._left: dict[str, np.ndarray] = {}

    def use_entropy(self, prepared: Prepared) -> None:
        """A typed one, which has a frame of its own, and keeps more for each cell."""
        count, components, width = self.nodes.shape
        self._entropy = prepared.entropy
        self.scaled = aligned_zeros(count, components * width + self._entropy.extras(width))
        self.refresh(lambda _: prepared)

    def refresh(self, prepare: Prepare) -> None:
        if self._entropy:
            self._detail = pad_columns(prepare(None).constants).reshape(len(self.nodes), -1)

    def remember(self, cells: Ints) -> None:
        copy_rows(self.nodes, self.older, cells)

    def project_change(self, cells: Ints) -> None:
        fixed = self._projector, self._phi, self.nodes, self.new, self._moments
        cost = 2 * self._moments.shape[1] * self.nodes.shape[2]
        self._team.share(
            lambda part, _: project_changes(*fixed, part), cells[self._is_open[cells] > 0], cost
        )

    def release(self) -> None:
        super().release()
        self._left, self.dual, self.scaled = self.state(), None, self.new

    def close(
        self,
        cells: Ints,
        step: int,
        stage: int,
        physics: Any,
        data: Floats,
        limits: Limits,
    ) -> int | None:
        dual, team, cost = self.dual, self._team, 4 * self._moments.shape[1] * self.nodes.shape[2]
        own = self._moments, np.empty((len(data), 0)), self._verdicts
        solver: tuple[Floats, Floats, Ints] = (
            (dual.moments, dual.realized, dual.verdicts) if dual else own
        )
        arrays = Cells(
            self.nodes,
            self.new,
            self._apply_filter(cells, limits.dt),
            data,
            self._detail,
            self.scaled,
            *solver,
            self._frames,
            self._is_open,
            self._projector,
            self._phi,
        )
        frame = self._entropy.compiled if self._entropy else physics
        is_system = self.nodes.shape[1] > 1
        paced = dual or (self.limited and is_system)
        fastest = limits.fastest if paced and limits.speed else math.inf
        anew = step == 0 or bool(dual and dual.regularization)  # which moves an ansatz too
        if dual and limits.lagging:
            team.share(
                lambda part, n: nudge_cells(physics, arrays, part, fastest, self._spare[n]),
                cells,
                cost,
            )
            self.counts[UNCERTAIN] += self._is_open[cells].sum()
            cells = cells[self._is_open[cells] == 0]
        self.counts[UNCERTAIN] += sum(
            team.share(
                lambda part, _: open_cells(physics, frame, arrays, part, *limits[:3], anew),
                cells,
                cost,
            )
        )
        opened, matched = cells[self._is_open[cells] > 0], len(self._phi)
        if dual:
            self._regularize(dual, frame, arrays, opened, limits)
            before = dual.iterations
            dual.close(opened, step, stage)
            self.counts[ITERATIONS] += dual.iterations - before
            # A system's balance closes to round-off. That could put a scalar beyond its bounds.
            matched = (1 if dual.regularization else matched) * is_system
        finish = limit_cells if self.limited else finish_cells
        outcomes = team.share(
            lambda part, n: finish(physics, frame, arrays, part, matched, fastest, self._spare[n]),
            opened,
            cost,
        )
        self.counts[KEPT] += sum(kept for kept, _ in outcomes)
        return next((lost for _, lost in outcomes if lost >= 0), None)

    def _apply_filter(self, cells: Ints, dt: float) -> Floats:
        """The new node values with filtered moments. A cell without an ansatz keeps the others."""
        if not (self.filter and dt):
            return self.new
        fixed = self.filter.during(dt), self._projector, self._phi, self._offsets
        self._team.share(
            lambda part, n: filter_nodes(*fixed, self.new, self._filtered, part, self._spare[n]),
            cells,
            2 * self._moments.shape[1] * self.nodes.shape[2],
        )
        return self._filtered

    def _regularize(
        self, dual: EntropyClosure, frame: Any, arrays: Cells, cells: Ints, limits: Limits
    ) -> None:
        """η is for the multipliers of the unscaled state, so each frame has its own."""
        if (eta := dual.regularization) and self.nodes.shape[1] > 1:
            regularize_cells(frame, arrays, cells, eta, self._offsets, dual.penalties)
        elif eta:
            entropy = replace(dual.entropy, lower=limits.lower, upper=limits.upper)
            dual.penalties[:] = entropy.penalty(eta)

    def dual_closures(self) -> list[EntropyClosure]:
        return [self.dual] if self.dual else []

    def state(self) -> dict[str, np.ndarray]:
        found = self.dual.state() if self.dual else self._left
        found = {n: a for n, a in found.items() if n.startswith(("mult", "trend"))}
        return super().state() | found | ({"is_open": self._is_open} if self.may_lag else {})
