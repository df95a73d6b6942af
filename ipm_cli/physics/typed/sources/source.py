"""The source S(U, x, t, ξ) of a typed system, by linearly implicit Euler steps.

    U ← U + (I − hS′)⁻¹ hS

A run in time solves U′ = S apart from the fluxes, at every node with steps of its own. One step and
two halves are extrapolated to second order, and their difference estimates the error (Deuflhard,
1985). A steady run takes one such step in each stage, together with the fluxes.
"""

import math
from typing import Any

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import (
    Lanes,
    Mask,
    Rows,
    bits,
    local_rows,
    maximum,
    minimum,
    select,
    splat,
    sqrt,
)
from ipm_cli.base.compiled.program import Constants, call
from ipm_cli.base.formulas import Formula
from ipm_cli.closure.ansatz import components
from ipm_cli.physics import system
from ipm_cli.physics.sources import Cell, SourceTerm
from ipm_cli.physics.system import Span
from ipm_cli.physics.typed.kernels import Typed, gathered, in_a_cell

_TOLERANCE = 1e-5  # of each unknown, for the steps of first order
_FLOOR = 1e-6  # of its typical size
_MOST_STEPS = 50_000


@inlined
def _advance(typed: Typed, u: Rows, h: Lanes, constants: Constants, out: Rows) -> None:
    given, change = local_rows(), local_rows()
    for k in range(components(typed)):
        given[k] = splat(0.0)
    given[components(typed)] = h
    call(typed.relaxed, u, given, constants, change)
    for k in range(components(typed)):
        out[k] = u[k] + change[k]


@system.integrate_source.version(Typed)
def _integrate(typed: Typed, span: Span, u: Rows) -> Mask:
    constants, left = in_a_cell(typed, span.data, span.row, span.column), splat(0.5 * span.dt)
    whole, halves, verdict, h = local_rows(), local_rows(), local_rows(), left
    for _ in range(_MOST_STEPS):
        h = minimum(h, left)
        _advance(typed, u, h, constants, whole)
        _advance(typed, u, 0.5 * h, constants, halves)
        _advance(typed, halves, 0.5 * h, constants, halves)
        error = splat(1e-4)
        for k in range(components(typed)):
            scale = maximum(abs(u[k]), abs(halves[k])) + _FLOOR * typed.sizes[k]
            error = maximum(abs(halves[k] - whole[k]) / (_TOLERANCE * scale), error)
            halves[k] += halves[k] - whole[k]
        call(typed.admissible, halves, halves, constants, verdict)
        error = select(verdict[0] > 0.0, error, math.inf)
        taken = (error <= 1.0) & (left > 0.0)
        for k in range(components(typed)):
            u[k] = select(taken, halves[k], u[k])
        left, h = select(taken, left - h, left), h * minimum(maximum(0.9 / sqrt(error), 0.2), 5.0)
        if not bits((left > 0.0) & (h > 1e-30 * span.dt)):
            break
    return left > 0.0


class Source(SourceTerm):
    """Its formulas are a part of the equation's program."""

    name, adds_mass, is_split = "source", True, True

    @property
    def fields(self) -> list[Formula]:
        return []

    @staticmethod
    @inlined
    def apply(typed: Any, cell: Cell) -> Lanes:
        given, change = local_rows(), local_rows()
        for k in range(components(typed)):
            given[k] = cell.new[k] - cell.old[k]
        given[components(typed)], old = cell.dt, gathered(typed, cell.old, 1, local_rows())
        call(typed.relaxed, old, given, in_a_cell(typed, cell.data, 1, cell.column), change)
        for k in range(components(typed)):
            cell.new[k] = old[k] + change[k]
        return splat(0.0)
