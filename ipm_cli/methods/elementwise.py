"""IPM and Galerkin with elements in ξ. Each element closes its own nodes, as if it were alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import kernel
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.base.compiled.threads import Team
from ipm_cli.closure.closures import Closure, EntropyClosure, NodalClosure, Unsolved
from ipm_cli.methods.cell_closure import copy_rows
from ipm_cli.methods.methods import Bounds, Collocation, Method
from ipm_cli.methods.projections import Limits, Prepare, Projection
from ipm_cli.physics.equation import System
from ipm_cli.probability.elements import Element


@kernel
def _take(whole: Floats, nodes: Ints, part: Floats, cells: Ints) -> None:
    """part ← some of the nodes. Both arrays are (rows, components, padded nodes)."""
    for cell in cells:
        for k in range(whole.shape[1]):
            for i in range(part.shape[2]):
                part[cell, k, i] = whole[cell, k, nodes[min(i, len(nodes) - 1)]]


@kernel
def _put(whole: Floats, nodes: Ints, part: Floats, cells: Ints, count: int) -> None:
    """The inverse of `_take`, for a rule of `count` nodes."""
    last = len(nodes) - 1
    for cell in cells:
        for k in range(whole.shape[1]):
            for i in range(len(nodes)):
                whole[cell, k, nodes[i]] = part[cell, k, i]
            for i in range(count, whole.shape[2] if nodes[last] == count - 1 else 0):
                whole[cell, k, i] = part[cell, k, last]


def _given(prepared: Any, _: Any) -> Any:
    return prepared


def _numbered(parts: Sequence[Closure | Projection]) -> dict[str, np.ndarray]:
    return {
        f"{name}_{n}": array for n, part in enumerate(parts) for name, array in part.state().items()
    }


class _Closures(NodalClosure):
    """For a scalar between bounds. Its node values advance, which is Algorithm 2 too."""

    compiled = False

    def __init__(
        self, nodes: Floats, count: int, bounds: Bounds, parts: list[tuple[Ints, Closure]]
    ) -> None:
        super().__init__(nodes, count, *bounds)
        self._parts, self.filter, self._filtered_step = parts, parts[0][1].filter, 0.0

    def apply_filter(self, cells: Ints, step: int, dt: float) -> None:
        """It waits until `close` has the moments of each element."""
        self._filtered_step = dt

    def close(self, cells: Ints, step: int, stage: int = 0) -> Unsolved | None:  # type: ignore[override]
        dt, self._filtered_step = self._filtered_step, 0.0
        for nodes, part in self._parts:
            values = part.nodes[cells]  # they stand if the moments have moved by less than τ
            _take(self.moments[:, None], nodes, part.nodes[:, None], cells)
            part.project(cells)
            part.nodes[cells] = values
            if dt:
                part.apply_filter(cells, step, dt)
            if unsolved := part.close(cells, step, stage):
                return replace(unsolved, node=int(nodes[0]))
            _put(self.moments[:, None], nodes, part.nodes[:, None], cells, self._count)
            np.maximum(self.changed_at, part.changed_at, out=self.changed_at)
        self.iterations = self.iterations + sum(self._taken(part) for _, part in self._parts)
        return super().close(cells, step, stage)

    def dual_closures(self) -> list[EntropyClosure]:
        return [dual for _, part in self._parts for dual in part.dual_closures()]

    def projector_for(self, unsolved: Unsolved) -> Floats:
        return next(part.projector for nodes, part in self._parts if nodes[0] == unsolved.node)

    def copy_cells(self, sources: Ints, targets: Ints) -> None:
        super().copy_cells(sources, targets)
        for dual in self.dual_closures():
            dual.cell_iterations[targets] = dual.cell_iterations[sources]

    @staticmethod
    def _taken(part: Closure) -> int:
        count, part.iterations = part.iterations, 0
        return count

    def state(self) -> dict[str, np.ndarray]:
        return super().state() | _numbered([part for _, part in self._parts])


class _Projections(Projection):
    """For a system."""

    closes = True

    def __init__(
        self, nodes: Floats, count: int, parts: list[tuple[Ints, Projection, Any]]
    ) -> None:
        super().__init__(nodes)
        self.older, self._count, self._parts = self._spare_nodes, count, parts

    def remember(self, cells: Ints) -> None:
        copy_rows(self.nodes, self.older, cells)

    def refresh(self, prepare: Prepare) -> None:
        self._parts = [(nodes, part, prepare(nodes)) for nodes, part, _ in self._parts]
        for _, part, prepared in self._parts:
            part.refresh(partial(_given, prepared))

    def release(self) -> None:
        super().release()
        for _, part, _ in self._parts:
            part.release()

    def close(
        self, cells: Ints, step: int, stage: int, physics: Any, data: Floats, limits: Limits
    ) -> int | None:
        lost = []
        for nodes, part, prepared in self._parts:
            _take(self.nodes, nodes, part.nodes, cells)
            _take(self.new, nodes, part.new, cells)
            lost.append(part.close(cells, step, stage, prepared[0], prepared[1], limits))
            _put(self.nodes, nodes, part.nodes, cells, self._count)
            self.counts += part.counts
            part.counts[:] = 0
        return min((cell for cell in lost if cell is not None), default=None)

    def dual_closures(self) -> list[EntropyClosure]:
        return [dual for _, part, _ in self._parts for dual in part.dual_closures()]

    def state(self) -> dict[str, np.ndarray]:
        for _, part, _ in self._parts:
            part.may_lag = self.may_lag
        parts = _numbered([part for _, part, _ in self._parts])
        return super().state() | {n: a for n, a in parts.items() if not n.startswith("nodes")}


@dataclass(frozen=True)
class Elementwise(Collocation):
    """A result holds the node values, as collocation's does."""

    parts: tuple[tuple[Ints, Method], ...]

    @staticmethod
    def of(rule: Any, elements: Sequence[Element], method: Callable[..., Method]) -> "Elementwise":
        """With the method that `method` makes of each element's rule and basis."""
        return Elementwise(rule, tuple((e.nodes, method(e.rule, e.basis)) for e in elements))

    @property
    def title(self) -> str:  # type: ignore[override]
        return f"{self.parts[0][1].title} on {len(self.parts):,} elements"

    @property
    def keeps_bounds(self) -> bool:  # type: ignore[override]
        return self.parts[0][1].keeps_bounds

    def closure(
        self, nodes: Floats, count: int, bounds: Bounds, stages: int, team: Team
    ) -> Closure:
        parts = [
            (own, part.closure(pad_columns(nodes[:, own]), len(own), bounds, stages, team))
            for own, part in self.parts
        ]
        return _Closures(nodes, count, bounds, parts)

    def ansatz(self, bounds: Bounds) -> Any:
        return self.nodal_ansatz(bounds if self.keeps_bounds else (-np.inf, np.inf))

    def projection(
        self, nodes: Floats, equation: System, prepared: Prepare, stages: int, team: Team
    ) -> Projection:
        parts = []
        for own, part in self.parts:
            its = prepared(own)
            found = part.projection(
                pad_columns(nodes[..., own]), equation, partial(_given, its), stages, team
            )
            parts.append((own, found, its))
        return _Projections(nodes, len(self.rule), parts)
