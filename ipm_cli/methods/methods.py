"""The methods on one rule. Each makes its closure for a run, and its ansatz for the result."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.threads import Team
from ipm_cli.closure.closures import (
    Closure,
    EntropyClosure,
    GalerkinClosure,
    NodalClosure,
    Optimizer,
)
from ipm_cli.closure.entropies import PHYSICAL, Entropy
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
class Galerkin(Method):
    """Moments, closed by their polynomial."""

    basis: Basis
    title = "stochastic Galerkin (quadratic entropy)"
    keeps_bounds = False

    def closure(
        self, nodes: Floats, count: int, bounds: Bounds, stages: int, team: Team
    ) -> Closure:
        return GalerkinClosure(nodes, self.basis, self.rule)

    def ansatz(self, bounds: Bounds) -> Ansatz:
        return MomentAnsatz(self.basis, None, self.rule)

    def projection(
        self, nodes: Floats, equation: System, prepared: Prepare, stages: int, team: Team
    ) -> MomentProjection:
        size, data = len(equation.quantities), prepared(None).data
        return MomentProjection(nodes, self.basis, self.rule, equation.offset(data), size, team)


@dataclass(frozen=True)
class Ipm(Method):
    """Moments, closed by the function of least entropy. `recompute` makes it Algorithm 2."""

    basis: Basis
    entropy: Entropy
    optimizer: Optimizer
    recompute: bool = True
    title = "IPM"

    @property
    def keeps_bounds(self) -> bool:  # type: ignore[override]
        return self.entropy.confines

    def closure(
        self, nodes: Floats, count: int, bounds: Bounds, stages: int, team: Team
    ) -> Closure:
        parts = self.basis, self.rule, self.entropy, self.optimizer
        return EntropyClosure(nodes, *parts, self.recompute, stages, team)

    def ansatz(self, bounds: Bounds) -> Ansatz:
        return MomentAnsatz(self.basis, self.entropy, self.rule)

    def projection(
        self, nodes: Floats, equation: System, prepared: Prepare, stages: int, team: Team
    ) -> Projection:
        found = Galerkin(self.rule, self.basis).projection(nodes, equation, prepared, stages, team)
        now = prepared(None)
        own = now.physics if self.entropy.name == PHYSICAL else None
        if now.entropy:
            own = now.entropy.compiled
            found.use_entropy(now)
        parts = self.basis, self.rule, self.entropy, self.optimizer
        found.dual = EntropyClosure(
            found.scaled, *parts, True, stages, team, own, equation.components
        )
        return found


def method_of(
    rule: Rule,
    basis: Basis | None,
    entropy: Entropy | None,
    optimizer: Optimizer | None = None,
    recompute: bool = True,
) -> Method:
    """The method that has these parts. One that is only read needs no optimizer."""
    if basis and entropy:
        return Ipm(rule, basis, entropy, optimizer or Optimizer(0.0), recompute)
    if basis:
        return Galerkin(rule, basis)
    return Collocation(rule) if rule.axes else MonteCarlo(rule)
