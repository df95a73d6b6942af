"""A source s(u, x, t, ξ) that depends on u."""

import math

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, select, splat
from ipm_cli.base.formulas import Formula
from ipm_cli.physics import system
from ipm_cli.physics.scalar.implicit import settling_step
from ipm_cli.physics.scalar.kernels import STEPS_PER_GROWTH, ScalarLaw, as_step_limit
from ipm_cli.physics.sources import Cell, SourceTerm
from ipm_cli.physics.system import Span


class Reaction(SourceTerm):
    """A run in time splits it off (`exponential.py`). A steady one takes it in each stage."""

    name, adds_mass, is_split = "source", True, True

    @property
    def is_active(self) -> bool:
        return any("u" in formula.names for formula in self.formulas)

    @property
    def fields(self) -> list[Formula]:
        """Its coefficients are among the equation's own data."""
        return []

    @staticmethod
    @inlined
    def apply(law: ScalarLaw, cell: Cell) -> Lanes:
        u, size = cell.old[0], max(abs(law.jumps.lower), abs(law.jumps.upper))
        span = Span(cell.data, 1, cell.column, -0.5, 1.0, size)
        cell.new[0] = settling_step(law, span, u, cell.new[0], cell.dt)
        rate = system.source(law, span, u, splat(0.0), True)
        return as_step_limit(law, STEPS_PER_GROWTH * law.dx * select(rate < math.inf, rate, 0.0))
