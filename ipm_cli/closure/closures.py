"""The three ways to close a state: by an entropy (IPM), by its series (SG), or not at all."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, chunks
from ipm_cli.base.compiled.lanes import aligned_zeros, pad_columns, padded
from ipm_cli.base.compiled.threads import Team
from ipm_cli.closure.dual_solver import SOLVED, Cells, Dual, Task, solve_cells
from ipm_cli.closure.entropies import Entropy
from ipm_cli.closure.filters import Filter, filter_moments
from ipm_cli.closure.newton import DualProblem, allocate_work, lanes_worth_waiting
from ipm_cli.closure.projection import copy_nodes, limit_series, project, sum_series
from ipm_cli.closure.realizability import provable_excess
from ipm_cli.closure.transforms import build_transforms, tensor_size
from ipm_cli.probability.basis import Basis
from ipm_cli.probability.rules import Rule


@dataclass(frozen=True)
class Optimizer:
    """When the dual solver stops: at the distance τ, and with the ratio γ if that is given.

    A cell that is slow to get there may stop at the distance `slack`.
    """

    tau: float
    max_iterations: int = 1000
    gamma: float | None = None
    zeta: float = 5.0
    slack: float = 0.0
    regularization: float = 0.0  # η


@dataclass(frozen=True)
class Unsolved:
    """A dual problem for which no multipliers were found; or a node with no admissible state."""

    cell: int
    moments: Floats
    residual: float
    node: int | None = None
    quantity: str = ""
    value: float = 0.0
    after: int = 0  # of several steps that were taken at once, those that stand


class Closure(ABC):
    """The state of a set of cells, one row each.

    `nodes` holds u at the quadrature nodes, padded to whole vectors. A time step writes `moments`
    and starts from `carried`. `changed_at` is the last step in which a cell changed.
    """

    cost = 0  # the operations that close a cell
    compiled = False  # whether closing is just `solve_cells` on its `dual`, or else `copy_nodes`

    filter: Filter | None = None

    def __init__(self, nodes: Floats, projector: Floats, unknowns: int) -> None:
        self.nodes = nodes
        self.projector = projector
        self.moments = aligned_zeros(len(nodes), unknowns)
        self.carried = self.moments
        self.changed_at = np.zeros(len(nodes), dtype=np.int64)
        self.iterations = 0

    def project(self, cells: Ints) -> None:
        """Set the cells' moments from their node values."""
        project(self.projector, self.nodes, self.moments, cells)

    def apply_filter(self, cells: Ints, step: int, dt: float) -> None:
        """Between a step and `close`, if there is a `filter`."""
        if self.filter:
            filter_moments(self.filter.during(dt), self.moments, cells, self.changed_at, step)

    @abstractmethod
    def close(self, cells: Ints, step: int, stage: int = 0) -> Unsolved | None:
        """Set the cells' node values from their moments."""

    def dual(self) -> Dual | None:
        """Its dual problems, if it has any."""
        return None

    def dual_closures(self) -> list["EntropyClosure"]:
        """Those that solve its dual problems, one for each element."""
        return []

    def projector_for(self, unsolved: Unsolved) -> Floats:
        """That of the moments of a failure."""
        return self.projector

    def unsolved(self, cell: int) -> Unsolved:
        """The failure of a cell."""
        return Unsolved(cell, self.moments[cell].copy(), 0.0)

    @abstractmethod
    def fields(self) -> dict[str, Floats]:
        """What a result stores of the state."""

    def state(self) -> dict[str, np.ndarray]:
        """Every array that the next step depends on."""
        return {"nodes": self.nodes, "carried": self.carried, "changed_at": self.changed_at}

    def copy_cells(self, sources: Ints, targets: Ints) -> None:
        """Give each target cell the state of its source."""
        for array in self.state().values():
            for part in chunks(len(targets), array[0].size):
                array[targets[part]] = array[sources[part]]

    def undo(self, step: int, carried: Floats) -> None:
        """Return `fields` to the start of a step that failed."""
        self.carried[:] = carried


def projector_of(basis: Basis, rule: Rule) -> Floats:
    """wₖ φᵢ(ξₖ), with a row per mode."""
    projector = aligned_zeros(len(basis), padded(len(rule)))
    projector[:, : len(rule)] = basis.on_grid(rule.axes).T * rule.weights
    return projector


class NodalClosure(Closure):
    """Collocation and Monte Carlo: each node is a deterministic problem of its own.

    Its "moments" are the node values themselves, which a projector with no rows stands for.
    """

    compiled = True

    def __init__(self, nodes: Floats, count: int, lower: float, upper: float) -> None:
        super().__init__(nodes, np.zeros((0, nodes.shape[1])), nodes.shape[1])
        self._count, self._bounds = count, (lower, upper)

    def project(self, cells: Ints) -> None:
        copy_nodes(self.nodes, self.moments, cells, *self._bounds)

    def close(self, cells: Ints, step: int, stage: int = 0) -> None:
        copy_nodes(self.moments, self.nodes, cells, *self._bounds)

    def fields(self) -> dict[str, Floats]:
        return {"node_values": self.carried[:, : self._count]}


class GalerkinClosure(Closure):
    """Stochastic Galerkin: for the entropy u²/2 the ansatz is uᵀφ, and λ = u.

    It is limited to the `bounds`, if they are given.
    """

    def __init__(
        self, nodes: Floats, basis: Basis, rule: Rule, bounds: tuple[float, float] | None = None
    ) -> None:
        super().__init__(nodes, projector_of(basis, rule), len(basis))
        self._phi, self._bounds = pad_columns(basis.on_grid(rule.axes).T), bounds

    def close(self, cells: Ints, step: int, stage: int = 0) -> None:
        sum_series(self._phi, self.moments, self.nodes, cells)
        if self._bounds:
            limit_series(self.moments, self.nodes, cells, *self._bounds)

    def fields(self) -> dict[str, Floats]:
        return {"moments": self.moments, "multipliers": self.moments}


class EntropyClosure(Closure):
    """IPM. With `recompute`, a step starts from the ansatz's own moments (Algorithm 2)."""

    compiled = True

    def __init__(
        self,
        nodes: Floats,
        basis: Basis,
        rule: Rule,
        entropy: Entropy,
        optimizer: Optimizer,
        recompute: bool = True,
        stages: int = 1,
        team: Team | None = None,
        physics: Any = None,
        components: int = 1,
        filter: Filter | None = None,
    ) -> None:
        """The `physics` of a system brings its own entropy, for values that are scaled already."""
        super().__init__(nodes, projector_of(basis, rule), components * len(basis))
        self.entropy, self._components, self.filter = entropy, components, filter
        self.regularization = optimizer.regularization
        # Only then can moments be unrealizable, and the dual problem have no solution.
        watched = (filter or not recompute) and entropy.confines and not self.regularization
        self._team, self.cost = team or Team(), 12 * components * len(basis) * len(rule)
        self._transforms = build_transforms(basis, rule.axes)
        self._solvers: dict[int, Dual] = {}
        self._problem = DualProblem(
            physics or entropy.barrier,
            components * len(basis),
            len(rule),
            float(entropy.lower),
            float(entropy.upper),
            optimizer.tau / entropy.width if entropy.width else np.inf,
            max(optimizer.slack, optimizer.tau) / entropy.width if entropy.width else np.inf,
            float(optimizer.gamma or 0),
            float(optimizer.zeta),
            provable_excess(entropy.lower, entropy.upper) if watched else np.inf,
            optimizer.max_iterations,
            self.regularization > 0,
            lanes_worth_waiting(
                self._transforms.layout, len(rule), self.moments.shape[1], components
            )
            if recompute and not optimizer.gamma
            else np.inf,
        )
        shape = self.moments.shape
        self.realized = np.full(shape, np.inf)
        self.multipliers = np.zeros(shape)
        self.newton_steps = np.zeros(shape if optimizer.gamma else (0, 0))
        self._earlier = np.zeros(shape)
        self._solved_at = np.zeros(len(nodes), dtype=np.int64)
        self.verdicts = np.full(len(nodes), SOLVED, dtype=np.int64)
        self._residuals = np.zeros(len(nodes))
        self.cell_iterations = np.zeros(len(nodes), dtype=np.int64)
        framed = len(nodes) if components > 1 and self.regularization else 1
        self.penalties = np.full((framed, components**2), entropy.penalty(self.regularization))
        self._data = Cells(
            self.moments,
            self.realized,
            self.multipliers,
            np.zeros((stages, *shape)),
            self._earlier,
            self.newton_steps,
            self.nodes,
            self._solved_at,
            self.changed_at,
            self.verdicts,
            self._residuals,
            self.cell_iterations,
            self.penalties,
        )
        if recompute:
            self.carried = self.realized

    def close(
        self, cells: Ints, step: int, stage: int = 0, polish: bool = False
    ) -> Unsolved | None:
        """With `polish`, every cell takes at least one Newton step."""
        task, failure = Task(step, stage, polish), None
        for iterations, cell in self._team.share(
            lambda part, member: solve_cells(self.dual(member), part, task), cells, self.cost
        ):
            self.iterations += iterations
            failure = failure or (self.unsolved(cell) if cell >= 0 else None)
        return failure

    def dual(self, member: int = 0) -> Dual:
        """Each `member` of the team has its own room to work in."""
        if member not in self._solvers:
            problem, size = self._problem, tensor_size(self._transforms.layout)
            work = allocate_work(
                problem.modes, problem.nodes, size, self._components, self.nodes.shape[1]
            )
            self._solvers[member] = Dual(
                problem, self._transforms, self.projector, self._data, work
            )
        return self._solvers[member]

    def unsolved(self, cell: int) -> Unsolved:
        residual = float(self._residuals[cell]) * self.entropy.width
        return replace(super().unsolved(cell), residual=residual)

    def fields(self) -> dict[str, Floats]:
        return {"moments": self.carried, "multipliers": self.entropy.to_paper(self.multipliers)}

    def dual_closures(self) -> list["EntropyClosure"]:
        return [self]

    def copy_cells(self, sources: Ints, targets: Ints) -> None:
        super().copy_cells(sources, targets)
        self.cell_iterations[targets] = self.cell_iterations[sources]

    def state(self) -> dict[str, np.ndarray]:
        trends = {f"trend_{stage}": trend for stage, trend in enumerate(self._data.trends)}
        steps = {"newton_steps": self.newton_steps} if self.newton_steps.size else {}
        own = {"realized": self.realized, "multipliers": self.multipliers}
        return super().state() | own | trends | steps

    def undo(self, step: int, carried: Floats) -> None:
        super().undo(step, carried)
        solved = self._solved_at == step
        self.multipliers[solved] = self._earlier[solved]
