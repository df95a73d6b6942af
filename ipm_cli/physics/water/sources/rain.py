"""Rain: h_t = rain."""

from typing import ClassVar

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes
from ipm_cli.physics.sources import Cell, SourceTerm
from ipm_cli.physics.water.kernels import Water
from ipm_cli.physics.water.sources import pour


class Rain(SourceTerm):
    """It falls on wet and dry ground alike."""

    name, adds_mass = "rain", True
    least: ClassVar = {"rain": (0, True)}

    @staticmethod
    @inlined
    def apply(water: Water, cell: Cell) -> Lanes:
        return pour(water, cell, cell.fields[0])
