"""Stochastic Galerkin leaves the bounds, so its flux tables and wave speed follow the solution."""

import math

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.lanes import pad_columns
from ipm_cli.base.ranks import Ranks
from ipm_cli.config.problem.scalar import BoundedProblem
from ipm_cli.physics.scalar.turning_points import turning_points


class FreeRange:
    """The turning points of f and f′ over a range that holds the present node values."""

    def __init__(self, problem: BoundedProblem, ranks: Ranks) -> None:
        self._problem, self._ranks = problem, ranks
        self._tables: dict[int, list[Floats]] = {}

    def follow(self, nodes: Floats) -> tuple[list[Floats], float]:
        """The two tables, and max |f′| over the range of the node values."""
        problem, equation = self._problem, self._problem.waves.equation
        ends = np.array(self._ranks.everyones((nodes.min(), nodes.max())))
        low, high = ends.min(), ends.max()
        at_ends = equation.slope.unchecked(problem.xi | {"u": np.array([[low], [high]])})
        if not np.isfinite(at_ends + equation.flux.unchecked(problem.xi | {"u": low})).all():
            raise equation.flux.fault(
                "the stochastic Galerkin solution has left the values of u that the flux allows",
                'Use an entropy with bounds, such as "bounded_barrier".',
            )
        tables = self._covering(low, high)
        places, slopes = tables[1]
        inside = slopes[(low < places) & (places < high)]
        return tables, float(max(np.abs(at_ends).max(), np.abs(inside).max(initial=0)))

    def _covering(self, low: float, high: float) -> list[Floats]:
        # The margin comes in fixed doublings, so that a resumed run builds the same tables.
        problem, (lower, upper) = self._problem, self._problem.bounds
        width = upper - lower or 1.0
        doublings = math.ceil(math.log2(max(lower - low, high - upper, width / 2) / width)) + 1
        if doublings not in self._tables:
            span = lower - width * 2.0**doublings, upper + width * 2.0**doublings
            equation = problem.waves.equation
            self._tables[doublings] = [
                pad_columns(turning_points(formula, problem.xi, *span))
                for formula in (equation.flux, equation.slope)
            ]
        return self._tables[doublings]
