"""The tables [inflow.NAME]: h_t = Σ rate/area, each on its own cells."""

from collections.abc import Mapping

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, bits, maximum, splat
from ipm_cli.base.formulas import Formula
from ipm_cli.physics.sources import INLETS, Cell, SourceTerm
from ipm_cli.physics.water.kernels import Water
from ipm_cli.physics.water.sources import pour, withdraw


class Inflows(SourceTerm):
    """They share one field, which is 0 but in the cells that `solver/system/inlets.py` sets."""

    name, adds_mass = INLETS, True

    def __init__(self, parameters: Mapping[str, Formula]) -> None:
        self.formulas = [formula for key, formula in parameters.items() if key.startswith(INLETS)]

    @property
    def is_active(self) -> bool:
        return bool(self.formulas)

    @property
    def fields(self) -> list[Formula]:
        return [Formula.parse(0.0)]

    @staticmethod
    @inlined
    def apply(water: Water, cell: Cell) -> Lanes:
        rate = cell.fields[0]
        if not bits(~(rate == 0.0)):
            return splat(0.0)
        withdraw(water, cell.new, cell.dt * maximum(-rate, 0.0))
        return pour(water, cell, maximum(rate, 0.0))
