"""Manning's friction, by a backward Euler step: q + Δt g n² q|q|/h^(7/3) = q*."""

from typing import ClassVar

from ipm_cli.base.compiled.elementary import inverse_cube_root
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, bits, maximum, select, splat, sqrt
from ipm_cli.base.formulas import Formula
from ipm_cli.closure.ansatz import components
from ipm_cli.physics.sources import Cell, SourceTerm
from ipm_cli.physics.water.kernels import (
    DEPTH,
    DISCHARGE,
    ROUGHNESS,
    Water,
    magnitude,
    per_depth_of,
)


class Friction(SourceTerm):
    """It also stills the thinnest films, so it acts even where n is 0."""

    name, acts_last = "manning", True
    least: ClassVar = {"manning": (0, True)}

    @property
    def is_active(self) -> bool:
        return True

    @property
    def fields(self) -> list[Formula]:
        """n is among the equation's own data, since it does not vary in time."""
        return []

    @staticmethod
    @inlined
    def apply(water: Water, cell: Cell) -> Lanes:
        new, kept = cell.new, splat(1.0)
        # A cell that drains in one step is left with round-off of either sign.
        depth = select(new[DEPTH] > -water.round_off, maximum(new[DEPTH], 0.0), new[DEPTH])
        new[DEPTH] = depth
        if not bits(~(depth == 0.0)):
            for k in range(DISCHARGE, components(water)):
                new[k] *= 0.0
            return splat(0.0)
        flow = magnitude(water, new[DISCHARGE], new[components(water) - 1])
        if water.rough:
            root = inverse_cube_root(maximum(depth, 1e-3 * water.dry))
            square = root * root
            drag = (cell.dt * cell.data[ROUGHNESS] * flow * root * square) * (square * square)
            kept = 1.0 / (0.5 + sqrt(0.25 + drag))
        per_depth, thin = splat(0.0), depth < water.dry
        if water.roll_wave_limit or bits(thin):
            per_depth = per_depth_of(water, depth)
        for k in range(DISCHARGE, components(water)):
            new[k] *= select(thin, kept * depth * per_depth, kept)
        return water.roll_wave_limit * kept * flow * per_depth * cell.per_width
