"""Rain: h_t = rain. It brings no momentum."""

from typing import ClassVar

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, bits, maximum, rows, select, splat, sqrt
from ipm_cli.physics import system
from ipm_cli.physics.sources import Cell, SourceTerm
from ipm_cli.physics.water.kernels import DEPTH, Water


class Rain(SourceTerm):
    """It makes waves that the faces have not seen, even on dry ground, and those limit the step."""

    name, adds_mass = "rain", True
    least: ClassVar = {"rain": (0, True)}

    @staticmethod
    @inlined
    def apply(water: Water, cell: Cell) -> Lanes:
        cell.new[DEPTH] += cell.dt * cell.fields[0]
        falls = cell.fields[0] > 0.0
        if not (system.planar(water) and bits(falls)):  # a line finds the new wave speed itself
            return splat(0.0)
        depth = select(falls, maximum(cell.new[DEPTH], 0.0), 0.0)
        return sqrt(rows(water.gravity)[cell.column] * depth) * cell.per_width
