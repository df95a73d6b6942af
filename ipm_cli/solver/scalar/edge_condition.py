"""The test of Theorem 2, which the modified CFL number needs at second order."""

import numpy as np

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.closure.closures import (
    EntropyClosure,
    Unsolved,
)
from ipm_cli.closure.projection import sum_series
from ipm_cli.config.problem.scalar import ScalarProblem
from ipm_cli.fv.limiters import LIMITERS
from ipm_cli.fv.reconstruction import fill_linear_edges
from ipm_cli.solver.subdomain import LinePart

_MOST_ROUNDS = 100


class EdgeCondition:
    """Theorem 2's condition for the modified CFL number at second order.

    At each edge of each cell, s″(edge of the exact ansatz)/s″(edge of the computed ansatz) ≤ γ.
    An edge depends on three cells, so all three iterate until it holds.
    """

    def __init__(
        self, problem: ScalarProblem, closure: EntropyClosure, subdomain: LinePart
    ) -> None:
        assert problem.basis and problem.gamma
        self._closure, self._subdomain, self._gamma = closure, subdomain, problem.gamma
        self._phi = pad_columns(problem.basis.on_grid(problem.rule.axes).T)
        self._limiter = list(LIMITERS).index(problem.settings.limiter)

    def _edge_slopes(self, multipliers: Floats) -> Floats:
        """1/s″ at the west and east edges of all rows but the outer two."""
        entropy = self._closure.entropy
        states = np.empty((len(multipliers), self._phi.shape[1]))
        sum_series(self._phi, multipliers, states, np.arange(len(states)))
        return entropy.edge_slopes(states, self._edges)

    def _edges(self, values: Floats) -> Floats:
        edges = np.empty((2, len(values) - 2, values.shape[1]))
        fill_linear_edges(self._limiter, values, *edges)
        return edges

    def violations(self) -> np.ndarray:
        """Whether each row has an edge that breaks the condition."""
        closure, subdomain = self._closure, self._subdomain
        subdomain.fill_ghosts(closure.multipliers, closure.newton_steps)
        broken = np.zeros(len(closure.nodes), dtype=np.int64)
        for part in chunks(subdomain.count, 8 * self._phi.shape[1]):
            rows = slice(subdomain.ghosts + part.start - 1, subdomain.ghosts + part.stop + 1)
            computed = closure.multipliers[rows]
            exact = computed + closure.newton_steps[rows]
            excess = self._edge_slopes(computed) > self._gamma * self._edge_slopes(exact)
            broken[rows][1:-1] = excess.any(axis=(0, 2))
        return broken

    def enforce(self, step: int, stage: int) -> Unsolved | None:
        """Iterate until every edge on every rank holds."""
        closure, subdomain = self._closure, self._subdomain
        own = np.r_[subdomain.prescribed_rows(0), subdomain.inner, subdomain.prescribed_rows(1)]
        unsolved = None
        for _ in range(_MOST_ROUNDS):
            broken = self.violations()
            remaining, failures = subdomain.ranks.sums(int(broken.sum()), unsolved is not None)
            if failures or not remaining:
                return unsolved
            first_broken = np.flatnonzero(broken)[:1]
            subdomain.fill_ghosts(broken)
            near = np.convolve(broken, [1, 1, 1], mode="same")
            unsolved = closure.close(own[near[own] > 0], step, stage, polish=True)
        for row in first_broken:
            residual = np.linalg.norm(closure.moments[row] - closure.realized[row])
            return Unsolved(int(row), closure.moments[row].copy(), float(residual))
        return unsolved
