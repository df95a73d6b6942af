"""A source s(x, t, ξ) that does not depend on u."""

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, splat
from ipm_cli.physics.scalar.kernels import ScalarLaw
from ipm_cli.physics.sources import Cell, SourceTerm


class Forcing(SourceTerm):
    """Its mean over the cell and the step is its whole effect, so it sets no limit."""

    name, adds_mass = "source", True

    @property
    def is_active(self) -> bool:
        return any("u" not in formula.names for formula in self.formulas)

    @staticmethod
    @inlined
    def apply(law: ScalarLaw, cell: Cell) -> Lanes:
        cell.new[0] += cell.dt * cell.fields[0]
        return splat(0.0)
