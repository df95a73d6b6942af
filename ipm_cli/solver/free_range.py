"""Stochastic Galerkin leaves the bounds, so its flux tables and wave speed follow the solution."""

import math

import numpy as np

from ipm_cli.arrays import Floats
from ipm_cli.compiled.lanes import pad_columns
from ipm_cli.finite_volume.turning_points import turning_points
from ipm_cli.problem.problem import Problem
from ipm_cli.ranks import Ranks


class FreeRange:
    """The turning points of f and f′ over a range that holds the present node values."""

    def __init__(self, problem: Problem, ranks: Ranks) -> None:
        self._problem, self._ranks = problem, ranks
        self._tables: dict[int, tuple[Floats, Floats]] = {}

    def follow(self, nodes: Floats) -> tuple[Floats, float]:
        """The table for the numerical flux, and max |f′| over the range of the node values."""
        problem, equation = self._problem, self._problem.model.equation
        ends = np.array(self._ranks.everyones((nodes.min(), nodes.max())))
        low, high = ends.min(), ends.max()
        at_ends = equation.slope.unchecked(problem.xi | {"u": np.array([[low], [high]])})
        if not np.isfinite(at_ends + equation.flux.unchecked(problem.xi | {"u": low})).all():
            raise equation.flux.fault(
                "the stochastic Galerkin solution has left the values of u that the flux allows",
                'Use an entropy with bounds, such as "bounded_barrier".',
            )
        for_flux, (places, slopes) = self._covering(low, high)
        inside = slopes[(low < places) & (places < high)]
        return for_flux, float(max(np.abs(at_ends).max(), np.abs(inside).max(initial=0)))

    def _covering(self, low: float, high: float) -> tuple[Floats, Floats]:
        # The margin comes in fixed doublings, so that a resumed run builds the same tables.
        problem, (lower, upper) = self._problem, self._problem.bounds
        width = upper - lower or 1.0
        doublings = math.ceil(math.log2(max(lower - low, high - upper, width / 2) / width)) + 1
        if doublings not in self._tables:
            span = lower - width * 2.0**doublings, upper + width * 2.0**doublings
            equation = problem.model.equation
            of_slope = turning_points(equation.slope, problem.xi, *span)
            rusanov = problem.config.equation.numerical_flux == "rusanov"
            for_flux = of_slope if rusanov else turning_points(equation.flux, problem.xi, *span)
            self._tables[doublings] = pad_columns(for_flux), of_slope
        return self._tables[doublings]
