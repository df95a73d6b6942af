"""The dual problem on its own, as users of Python get it: moments in, and the ansatz out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.base.compiled.lanes import aligned_zeros, padded
from ipm_cli.base.errors import refuse
from ipm_cli.base.formulas import Formula
from ipm_cli.base.text import spelled
from ipm_cli.closure.closures import EntropyClosure, Optimizer, projector_of
from ipm_cli.closure.dual_solver import SOLVED
from ipm_cli.closure.entropies import Entropy
from ipm_cli.closure.realizability import nearest_distance
from ipm_cli.closure.tabulated import TabulatedEntropy
from ipm_cli.config import Config, load_config
from ipm_cli.config.problem.bounds import round_off
from ipm_cli.config.problem.layout import lay_out
from ipm_cli.config.problem.model import build_model
from ipm_cli.config.problem.quadrature import build_quadrature
from ipm_cli.config.validation.settings import Entropy as EntropyTable
from ipm_cli.methods.ansatz import MomentAnsatz

_TAU = 1e-10  # of u₊ − u₋
_KINDS = EntropyTable.reader("kind").schema["enum"]


class Closure:
    """The closure of a scalar u between `lower` and `upper`, by the solver's own compiled code.

    `entropy` is an `entropy.kind` or a formula of u. `random` is the config's table of laws, by
    default one uniform variable on [−1, 1]. The other arguments are the config's keys.
    """

    def __init__(
        self,
        degree: int | list[int] = 4,
        points: int | list[int] | None = None,
        entropy: str = "bounded_barrier",
        lower: float | None = None,
        upper: float | None = None,
        random: Mapping[str, Any] | None = None,
        *,
        k: int | None = None,
        regularization: float = 0.0,
        tau: float | None = None,
        basis: str = "total_degree",
        quadrature: str = "auto",
    ) -> None:
        named = isinstance(entropy, str) and (
            entropy.isidentifier() or spelled(entropy, _KINDS) in _KINDS
        )
        keys: dict[str, Any] = {
            "entropy.kind" if named else "entropy.formula": entropy,
            "optimizer.tau": tau,
        }
        keys |= {"entropy.lower": lower, "entropy.upper": upper, "entropy.k": k}
        keys |= {"entropy.regularization": regularization, "moments.quadrature": quadrature}
        keys |= {"moments.degree": degree, "moments.points": points, "moments.basis": basis}
        self._config = config = load_config(_ONE_CELL | {"random": random or {}}, keys)
        model = build_model(config)
        found = build_quadrature(config, model, lay_out(config, model, ()))
        assert found.basis
        self._variables, self._rule, self._basis = model.variables, found.rule, found.basis
        self._entropy = _entropy_of(config, model.entropy)
        self._projector = projector_of(self._basis, self._rule)[:, : len(self._rule)]
        self.nodes: Floats = (
            self._rule.points[:, 0] if len(model.variables) == 1 else self._rule.points
        )
        self.weights: Floats = self._rule.weights

    def project(self, values: ArrayLike) -> Floats:
        """The moments ⟨u φ⟩ of values at the `nodes`: one vector, or a row for each."""
        return _checked("values", values, len(self._rule), "node") @ self._projector.T

    def solve(self, moments: ArrayLike) -> "Fit":
        """For one vector of moments, or a row for each. An unrealizable one raises nothing."""
        given = _checked("moments", moments, len(self._basis), "mode")
        rows = np.atleast_2d(given)
        multipliers, solved, iterations = (
            rows.copy(),
            np.ones(len(rows), bool),
            np.zeros(len(rows), int),
        )
        if entropy := self._entropy:
            tau, size = self._config.optimizer.tau, round_off((entropy.lower, entropy.upper))
            tau = tau if isinstance(tau, float) else max(_TAU * entropy.width, 8 * size)
            optimizer = Optimizer(tau, regularization=self._config.entropy.regularization)
            for part in chunks(len(rows), len(self._rule)):
                nodes = aligned_zeros(len(rows[part]), padded(len(self._rule)))
                dual = EntropyClosure(
                    nodes, self._basis, self._rule, entropy, optimizer, recompute=False
                )
                dual.moments[:] = rows[part]
                dual.close(np.arange(len(nodes)), 0)
                multipliers[part] = entropy.to_paper(dual.multipliers)
                solved[part], iterations[part] = dual.verdicts == SOLVED, dual.cell_iterations
        multipliers[~solved] = np.nan
        if given.ndim == 1:
            return Fit(self, given, multipliers[0], bool(solved[0]), int(iterations[0]))
        return Fit(self, given, multipliers, solved, iterations)


@dataclass(frozen=True, eq=False)
class Fit:
    """What `Closure.solve` has found. The `multipliers` are the paper's λ, or else NaN."""

    _closure: Closure = field(repr=False)
    moments: Floats = field(repr=False)
    multipliers: Floats
    solved: Any
    iterations: Any

    @cached_property
    def distance(self) -> Any:
        """From the moments to the nearest realizable ones, in the Euclidean norm; 0 if `solved`."""
        closure, rows = self._closure, np.atleast_2d(self.moments)
        found = np.zeros(len(rows))
        for row in np.flatnonzero(~np.atleast_1d(self.solved)):
            assert closure._entropy
            found[row] = nearest_distance(rows[row], closure._projector, *closure._entropy.domain)
        return found if self.moments.ndim == 2 else float(found[0])

    def evaluate(self, xi: ArrayLike | Mapping[str, ArrayLike]) -> Any:
        """The ansatz at one point or at several, as for `Result.evaluate`: a column for each."""
        closure, solved = self._closure, np.atleast_1d(self.solved)
        points = closure._variables.points_from(xi)
        ansatz = MomentAnsatz(closure._basis, closure._entropy, closure._rule)
        values = np.full((len(solved), len(np.atleast_2d(points))), np.nan)
        values[solved] = ansatz.at(np.atleast_2d(points))(np.atleast_2d(self.multipliers)[solved])
        values = values if points.ndim == 2 else values[:, 0]
        return values if self.moments.ndim == 2 else values[0]


# Only its tables of the entropy, the moments and the laws are read.
_ONE_CELL = {
    "equation": {"kind": "burgers"},
    "initial_condition": {"kind": "expression", "u": 0},
    "domain": {"x_min": 0, "x_max": 1, "cells": 1},
    "time": {"end": 1},
}


def _entropy_of(config: Config, formula: Formula | None) -> Entropy | None:
    given = config.entropy
    if not config.solves_duals:
        if given.regularization:
            problem = "the quadratic entropy has no dual problem to regularize"
            raise refuse("regularization", given.regularization, problem, "Leave it out.")
        return None
    if given.lower is None or given.upper is None:
        remedy = (
            "Give both lower and upper. For a formula without barriers, any usual range will do."
        )
        raise refuse("lower" if given.lower is None else "upper", None, "this is missing", remedy)
    bounds = given.lower, given.upper
    if formula:
        return TabulatedEntropy.of(formula, bounds, bounds)
    return Entropy(given.kind, *bounds, given.power)


def _checked(name: str, given: ArrayLike, count: int, each: str) -> Floats:
    remedy = f"Give {count} numbers, one for each {each}, or rows of so many."
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise refuse(name, None, "these are not rows of numbers", remedy) from None
    if array.ndim not in (1, 2) or array.shape[-1] != count:
        raise refuse(name, None, f"an array of shape {array.shape} does not fit", remedy)
    for place in np.argwhere(~np.isfinite(array))[:1].tolist():
        raise refuse(f"{name}{place}", array[*place], "this is not finite", "Give finite numbers.")
    return array
