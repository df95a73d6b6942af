"""u(ξ) in every cell, at any ξ, from the state that a method stores."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.closure.entropies import Entropy
from ipm_cli.methods.interpolation import interpolation
from ipm_cli.probability.basis import Basis
from ipm_cli.probability.rules import Rule

# From state rows, one per cell, to values: one row per cell, one column per point.
Evaluator = Callable[[Floats], Floats]


class Ansatz(ABC):
    """How a method's state stands for a function of ξ. `field` names that state in a result."""

    field: ClassVar[str]

    @abstractmethod
    def at(self, points: Floats) -> Evaluator:
        """The map from states to values at these points."""

    def on_rule(self, rule: Rule) -> Evaluator:
        """The map from states to values at the run's own nodes."""
        return lambda states: states


@dataclass(frozen=True)
class MomentAnsatz(Ansatz):
    """u(λᵀφ(ξ)); without an entropy, the polynomial λᵀφ(ξ) itself."""

    basis: Basis
    entropy: Entropy | None
    rule: Rule
    field = "multipliers"

    def _from(self, phi: Floats) -> Evaluator:
        if (entropy := self.entropy) is None:
            return lambda multipliers: multipliers @ phi.T
        offset = entropy.multiplier_offset * (np.arange(phi.shape[1]) == 0)
        return lambda stored: entropy.values((stored - offset) / entropy.multiplier_scale @ phi.T)

    def at(self, points: Floats) -> Evaluator:
        z = self.basis.coordinates(points)
        for line, axis in zip(z.T, self.rule.axes, strict=True):
            if axis.scored and self.entropy:  # beyond the nodes it could turn to the other bound
                np.clip(line, axis.z[0], axis.z[-1], out=line)
        return self._from(self.basis.at_coordinates(z))

    def on_rule(self, rule: Rule) -> Evaluator:
        return self._from(self.basis.on_grid(rule.axes))


@dataclass(frozen=True)
class Interpolant(Ansatz):
    """Collocation: `interpolation` between the nodes, which beyond them stops at the bounds."""

    rule: Rule
    bounds: tuple[float, float]
    straight: bool = False
    field = "node_values"

    def at(self, points: Floats) -> Evaluator:
        between = interpolation(self.rule.axes, self.rule.weights, points, self.straight)
        return lambda states: np.clip(between(states), *self.bounds)


@dataclass(frozen=True)
class NearestSample(Ansatz):
    """Monte Carlo: the value of the nearest sample, with each variable in units of its spread."""

    samples: Floats
    field = "node_values"

    def at(self, points: Floats) -> Evaluator:
        nearest = self._nearest(points)
        return lambda states: states[:, nearest]

    def _scaled(self, points: Floats) -> Floats:
        spread = self.samples.std(axis=0)
        return (points - self.samples.mean(axis=0)) / np.where(spread > 0, spread, 1)

    def _nearest(self, points: Floats) -> Ints:
        from scipy.spatial import KDTree

        return KDTree(self._scaled(self.samples)).query(self._scaled(points))[1]
