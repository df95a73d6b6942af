"""The Gaussian copula: correlated variables from independent standard normal ones.

ξᵢ = Fᵢ⁻¹(Φ((Lz)ᵢ)), where LLᵀ = 2 sin(πr/6) for Spearman's rank correlations r (Kruskal, 1958).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.probability.discrete import Discrete
from ipm_cli.probability.law import Law, normal_tail
from ipm_cli.probability.laws import Normal

Pairs = Mapping[tuple[int, int], float]  # rank correlations, by the places of the variables

_LEAST_EIGENVALUE = 1e-9
_FARTHEST = 8.0  # a score that stands for the end of a support


def _of_scores(pairs: Pairs, axes: Sequence[int]) -> Floats:
    ranks = np.array([[pairs.get((a, b), 0.0) for b in axes] for a in axes])
    return np.eye(len(axes)) + 2 * np.sin(np.pi / 6 * (ranks + ranks.T))


def linked(pairs: Pairs) -> list[tuple[int, ...]]:
    """The sets of variables that depend on each other."""
    groups: list[set[int]] = []
    for pair in (set(pair) for pair, value in pairs.items() if value):
        joined = pair.union(*(group for group in groups if group & pair))
        groups = [*(group for group in groups if not group & pair), joined]
    return sorted(tuple(sorted(group)) for group in groups)


def at_fault(pairs: Pairs, axes: Sequence[int]) -> list[int]:
    """Variables that cannot have their correlations, and of which none can be left out."""

    def is_impossible(some: Sequence[int]) -> bool:
        return bool(np.linalg.eigvalsh(_of_scores(pairs, some))[0] < _LEAST_EIGENVALUE)

    found = list(axes) * is_impossible(axes)
    for axis in tuple(found):
        found = rest if is_impossible(rest := [a for a in found if a != axis]) else found
    return found


def _from_score(law: Law, score: Floats) -> Floats:
    if isinstance(law, Discrete):
        return law.quantile(normal_tail(-score))
    return np.clip(law.from_score(score), *law.support)


def _score(law: Law, values: Floats) -> Floats:
    """That of a discrete value is the middle of its probability."""
    if not isinstance(law, Discrete):
        return law.score(values).clip(-_FARTHEST, _FARTHEST)
    atoms, weights = law.atoms
    return Normal(0, 1).quantile(np.interp(values, atoms, weights.cumsum() - weights / 2))


@dataclass(frozen=True, eq=False)
class Copula:
    """That of the variables at some `axes`. Its methods take and give a column for each."""

    axes: tuple[int, ...]
    laws: Sequence[Law]
    factor: Floats

    @staticmethod
    def of(pairs: Pairs, axes: tuple[int, ...], laws: Sequence[Law]) -> "Copula":
        """From the laws of all variables."""
        return Copula(axes, [laws[a] for a in axes], np.linalg.cholesky(_of_scores(pairs, axes)))

    def values(self, independent: Floats) -> Floats:
        """ξ from z. BLAS would round a row differently among other rows."""
        scores = ((independent * row).sum(axis=1) for row in self.factor)
        return np.column_stack(list(map(_from_score, self.laws, scores)))

    def independent(self, values: Floats) -> Floats:
        """z from ξ."""
        return np.linalg.solve(self.factor, np.array(list(map(_score, self.laws, values.T)))).T
