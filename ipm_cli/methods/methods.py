"""The methods on one rule. Each makes its closure for a run, and its ansatz for the result."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.threads import Team
from ipm_cli.base.formulas import Formula
from ipm_cli.closure.closures import (
    Closure,
    EntropyClosure,
    GalerkinClosure,
    NodalClosure,
    Optimizer,
)
from ipm_cli.closure.entropies import PHYSICAL, Entropy
from ipm_cli.closure.filters import Filter
from ipm_cli.methods.ansatz import Ansatz, Interpolant, MomentAnsatz, NearestSample
from ipm_cli.methods.projections import MomentProjection, Prepare, Projection
from ipm_cli.physics.equation import System
from ipm_cli.probability.basis import Basis
from ipm_cli.probability.rules import Rule

Bounds = tuple[float, float]


@dataclass(frozen=True)
class Method(ABC):
    """A way to hold u(ξ) on a rule."""

    rule: Rule
    title: ClassVar[str]
    keeps_bounds: ClassVar[bool] = True
    sampled: ClassVar[bool] = False  # whether it says nothing of u between its nodes

    @abstractmethod
    def closure(
        self, nodes: Floats, count: int, bounds: Bounds, stages: int, team: Team
    ) -> Closure:
        """The state of cells with these values at `count` points."""

    @abstractmethod
    def ansatz(self, bounds: Bounds) -> Ansatz:
        """u(ξ) from that state."""

    def projection(
        self, nodes: Floats, equation: System, prepared: Prepare, stages: int, team: Team
    ) -> Projection:
        """The state of a system's cells."""
        return Projection(nodes)

    def nodal_ansatz(self, bounds: Bounds) -> Ansatz:
        """A quantity from its node values. A system's ansatz can be inadmissible between them."""
        return Interpolant(self.rule, bounds)


class Collocation(Method):
    """A plain solve at each node of a tensor rule."""

    title = "collocation"

    def closure(
        self, nodes: Floats, count: int, bounds: Bounds, stages: int, team: Team
    ) -> Closure:
        return NodalClosure(nodes, count, *bounds)

    def ansatz(self, bounds: Bounds) -> Ansatz:
        return self.nodal_ansatz(bounds)


class Adaptive(Collocation):
    """Collocation on as few nodes as each cell needs. A result holds it on the finest rule."""

    title = "adaptive"


class MonteCarlo(Collocation):
    """A plain solve at each of any points."""

    title = "Monte Carlo"
    sampled = True

    def nodal_ansatz(self, bounds: Bounds) -> Ansatz:
        return NearestSample(self.rule.points)


@dataclass(frozen=True)
class MomentMethod(Method):
    """Cells hold moments, which a `filter` may damp."""

    basis: Basis
    filter: Formula | None = field(default=None, kw_only=True)

    def _filter(self) -> Filter | None:
        return Filter(self.filter, self.basis, self.rule) if self.filter else None

    def projection(
        self, nodes: Floats, equation: System, prepared: Prepare, stages: int, team: Team
    ) -> MomentProjection:
        size, offset = len(equation.quantities), equation.offset(prepared(None).data)
        return MomentProjection(nodes, self.basis, self.rule, offset, size, team, self._filter())


@dataclass(frozen=True)
class Galerkin(MomentMethod):
    """Moments, closed by their polynomial. That is admissible if it is `limited`."""

    limited: bool = False
    title = "stochastic Galerkin"

    @property
    def keeps_bounds(self) -> bool:  # type: ignore[override]
        return self.limited

    def closure(
        self, nodes: Floats, count: int, bounds: Bounds, stages: int, team: Team
    ) -> Closure:
        found = GalerkinClosure(nodes, self.basis, self.rule, bounds if self.limited else None)
        found.filter = self._filter()
        return found

    def ansatz(self, bounds: Bounds) -> Ansatz:
        return MomentAnsatz(self.basis, None, self.rule)

    def projection(
        self, nodes: Floats, equation: System, prepared: Prepare, stages: int, team: Team
    ) -> MomentProjection:
        found = super().projection(nodes, equation, prepared, stages, team)
        found.limited = self.limited
        return found


@dataclass(frozen=True)
class Ipm(MomentMethod):
    """Moments, closed by the function of least entropy. `recompute` makes it Algorithm 2."""

    entropy: Entropy
    optimizer: Optimizer
    recompute: bool = True
    title = "IPM"

    @property
    def keeps_bounds(self) -> bool:  # type: ignore[override]
        return self.entropy.confines

    def closure(
        self, nodes: Floats, count: int, bounds: Bounds, stages: int, team: Team
    ) -> EntropyClosure:
        parts = self.basis, self.rule, self.entropy, self.optimizer
        return EntropyClosure(nodes, *parts, self.recompute, stages, team, filter=self._filter())

    def ansatz(self, bounds: Bounds) -> Ansatz:
        return MomentAnsatz(self.basis, self.entropy, self.rule)

    def projection(
        self, nodes: Floats, equation: System, prepared: Prepare, stages: int, team: Team
    ) -> MomentProjection:
        found, now = super().projection(nodes, equation, prepared, stages, team), prepared(None)
        own = now.physics if self.entropy.name == PHYSICAL else None
        if now.entropy:
            own = now.entropy.compiled
            found.use_entropy(now)
        parts = self.basis, self.rule, self.entropy, self.optimizer
        scalars = (
            None if own else found.filter
        )  # which lets the solver prove that there is no ansatz
        found.dual = EntropyClosure(
            found.scaled, *parts, True, stages, team, own, equation.components, scalars
        )
        return found


def method_of(
    rule: Rule,
    basis: Basis | None,
    entropy: Entropy | None,
    optimizer: Optimizer | None = None,
    recompute: bool = True,
    filter: Formula | None = None,
    limited: bool = False,
) -> Method:
    """The method that has these parts. One that is only read needs no optimizer."""
    if basis and entropy:
        return Ipm(rule, basis, entropy, optimizer or Optimizer(0.0), recompute, filter=filter)
    if basis:
        return Galerkin(rule, basis, limited, filter=filter)
    return Collocation(rule) if rule.axes else MonteCarlo(rule)
