"""Filters, which damp the moments of degree i ≥ 1 after each step and so conserve the mean.

    by a formula σ     uᵢ ← σ(i) uᵢ
    Lasso              uᵢ ← max(0, 1 − |u_N| wᵢ/(|uᵢ| w_N)) uᵢ,   wᵢ = i(i + 1)⟨|φᵢ|⟩

Both are from Kusch, McClarren and Frank (2020). With several variables, each gives a factor. Its N
is then the highest degree that the basis has together with the mode's degrees in the others.
"""

from typing import NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel
from ipm_cli.base.compiled.lanes import LANES, Rows, copy, fma, rows
from ipm_cli.base.formulas import Formula
from ipm_cli.closure.projection import project_rows
from ipm_cli.probability.basis import Basis
from ipm_cli.probability.rules import Rule

LASSO = "lasso"


class Factors(NamedTuple):
    """A filter for one step, as compiled code sees it. A formula's has no rows for variables."""

    fixed: Floats  # for each mode
    highest: Ints  # for each variable and mode: the mode of degree N
    ratios: Floats  # wᵢ/w_N


class Filter:
    """The `formula` on a basis."""

    def __init__(self, formula: Formula, basis: Basis, rule: Rule) -> None:
        self._formula, self._basis, self._dt = formula, basis, np.nan
        modes, is_lasso = basis.multi_index, formula.tree == LASSO
        shape = modes.shape[1] * is_lasso, len(modes)
        self._factors = Factors(np.ones(len(modes)), np.zeros(shape, np.int64), np.zeros(shape))
        sizes = rule.weights @ np.abs(basis.on_grid(rule.axes))  # other variables cancel in a ratio
        for degrees, highest, ratios, variable in zip(
            modes.T, *self._factors[1:], range(shape[0]), strict=False
        ):
            others = [tuple(mode) for mode in np.delete(modes, variable, axis=1)]
            last = {rest: mode for mode, rest in enumerate(others)}  # modes come by rising degree
            highest[:], weights = [last[rest] for rest in others], degrees * (degrees + 1) * sizes
            np.divide(weights, weights[highest], out=ratios, where=degrees > 0)

    def during(self, dt: float) -> Factors:
        """For a step of this length."""
        if dt != self._dt and self._formula.tree != LASSO:
            self._dt, self._factors.fixed[:] = dt, 1.0
            for degrees, degree in zip(self._basis.multi_index.T, self._basis.degrees, strict=True):
                self._factors.fixed[:] *= np.r_[1.0, by_degree(self._formula, degree, dt)][degrees]
        return self._factors


def by_degree(formula: Formula, degree: int, dt: float) -> Floats:
    """σ(1), …, σ(degree)."""
    return formula({"i": np.arange(1.0, degree + 1), "degree": float(degree), "dt": dt})


@inlined
def _factor(factors: Factors, moments: Rows, mode: int) -> float:
    found, size = factors.fixed[mode], abs(moments[0, mode])
    for variable in range(len(factors.highest)):
        shrinkage = (
            abs(moments[0, factors.highest[variable, mode]]) * factors.ratios[variable, mode]
        )
        if shrinkage > 0:
            found *= max(0.0, 1.0 - shrinkage / size)
    return found


@kernel
def filter_moments(
    factors: Factors, moments: Floats, cells: Ints, changed_at: Ints, step: int
) -> None:
    """In the listed cells. A mode of degree N comes after those that read it."""
    for cell in cells:
        for mode in range(1, moments.shape[1]):
            factor = _factor(factors, rows(moments[cell]), mode)
            if factor != 1.0 and moments[cell, mode] != 0.0:
                moments[cell, mode] *= factor
                changed_at[cell] = step


@kernel
def filter_nodes(
    factors: Factors,
    projector: Floats,
    phi: Floats,
    offsets: Floats,
    nodes: Floats,
    filtered: Floats,
    cells: Ints,
    spare: Floats,
) -> None:
    """filtered ← `nodes`, plus the polynomial by which the filter changes each component.

    The moments `offsets`, if there are any, count with the first. So a lake stays at rest.
    """
    row, moments = nodes.shape[2] // LANES, rows(spare)
    for cell in cells:
        for k in range(nodes.shape[1]):
            values = rows(filtered[cell, k])
            copy(rows(nodes[cell, k]), values, row)
            project_rows(projector, values, 1, moments)
            for mode in range(offsets.shape[1] * (k == 0)):
                moments[0, mode] += offsets[cell, mode]
            for mode in range(1, len(phi)):
                change = (_factor(factors, moments, mode) - 1.0) * moments[0, mode]
                for i in range(row):
                    values[i] = fma(rows(phi)[mode * row + i], change, values[i])
