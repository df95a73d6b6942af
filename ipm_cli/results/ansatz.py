"""u(ξ) in every cell, at any ξ, from the state that a method stores."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ipm_cli.arrays import Floats, Ints
from ipm_cli.closure.entropies import Entropy
from ipm_cli.random_space.basis import Basis, mode_count, multi_indices
from ipm_cli.random_space.rules import Rule

# From state rows, one per cell, to values: one row per cell, one column per point.
Evaluator = Callable[[Floats], Floats]

_MOST_FITTED = 4096  # samples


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
    field = "multipliers"

    def _from(self, phi: Floats) -> Evaluator:
        if (entropy := self.entropy) is None:
            return lambda multipliers: multipliers @ phi.T
        return lambda multipliers: entropy.values(multipliers / entropy.multiplier_scale @ phi.T)

    def at(self, points: Floats) -> Evaluator:
        return self._from(self.basis(points))

    def on_rule(self, rule: Rule) -> Evaluator:
        return self._from(self.basis.on_grid(rule.axes))


@dataclass(frozen=True)
class Interpolant(Ansatz):
    """Collocation: straight lines between the nodes, which beyond them stop at the bounds.

    A polynomial through the nodes would overshoot at every shock.
    """

    lines: Sequence[Floats]
    bounds: tuple[float, float]
    field = "node_values"

    def at(self, points: Floats) -> Evaluator:
        from scipy.interpolate import RegularGridInterpolator

        varying = [axis for axis, line in enumerate(self.lines) if len(line) > 1]
        lines = [self.lines[axis] for axis in varying]

        def evaluate(states: Floats) -> Floats:
            if not lines:
                return np.repeat(states, len(points), axis=1)
            table = states.T.reshape(*map(len, lines), -1)
            between = RegularGridInterpolator(lines, table, bounds_error=False, fill_value=None)
            return np.clip(between(points[:, varying]).T, *self.bounds)

        return evaluate


@dataclass(frozen=True)
class NearestSample(Ansatz):
    """Monte Carlo: the value of the nearest sample, with each variable in units of its spread."""

    samples: Floats
    field = "node_values"

    def at(self, points: Floats) -> Evaluator:
        nearest = self._nearest(points)
        return lambda states: states[:, nearest]

    def detrended_at(self, points: Floats) -> Evaluator:
        """Like `at`, but a fitted polynomial carries the value from the sample to the point.

        With several variables the nearest sample is far off, and that noise would count toward
        the total Sobol index of every variable.
        """
        fitted, variables = self.samples[:_MOST_FITTED], self.samples.shape[1]
        degree = sum(8 * mode_count(variables, d, False) <= len(fitted) for d in (1, 2, 3))
        powers = multi_indices(variables, degree, False)

        def monomials(at: Floats) -> Floats:
            z = self._scaled(at)
            return np.column_stack([(z**power).prod(axis=1) for power in powers])

        nearest, fit = self._nearest(points), np.linalg.pinv(monomials(fitted))
        moves = monomials(points) - monomials(self.samples[nearest])
        return lambda states: np.clip(
            states[:, nearest] + states[:, : len(fitted)] @ fit.T @ moves.T,
            states.min(axis=1, keepdims=True),
            states.max(axis=1, keepdims=True),
        )

    def _scaled(self, points: Floats) -> Floats:
        spread = self.samples.std(axis=0)
        return (points - self.samples.mean(axis=0)) / np.where(spread > 0, spread, 1)

    def _nearest(self, points: Floats) -> Ints:
        from scipy.spatial import KDTree

        return KDTree(self._scaled(self.samples)).query(self._scaled(points))[1]


def choose_ansatz(
    rule: Rule, basis: Basis | None, entropy: Entropy | None, bounds: tuple[float, float]
) -> Ansatz:
    """The ansatz of the method that has these parts."""
    if basis is not None:
        return MomentAnsatz(basis, entropy)
    if rule.axes:
        return Interpolant([axis.nodes for axis in rule.axes], bounds)
    return NearestSample(rule.points)
