"""`{ slope = … }`: a river leaves at the normal depth of this slope."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.elementary import inverse_cube_root
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, maximum, minimum, pad_columns, select, sqrt
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.physics.boundaries import BoundaryRule, Side
from ipm_cli.physics.water.boundaries import (
    PUSH,
    TINY,
    Inside,
    State,
    flux_of_the_outside,
    inside,
    set_outside,
)
from ipm_cli.physics.water.kernels import Water


@inlined
def leaving(here: Inside, conveyance: Lanes, guessed: bool) -> State:
    """At the speed of Manning's u √(u² + v²) = S h^(4/3)/n², but at most at the critical one.

    The leaving wave's invariant stays. With a `guessed` slope, a surge that is over twice as fast
    goes through, and supercritical flow is never held back.
    """
    gravity, depth, u, along = here[:4]
    wave, root = sqrt(gravity * depth) + TINY, depth * inverse_cube_root(depth * depth + TINY)
    drive, square = (conveyance * root * root) * (conveyance * root * root), along * along
    normal = drive * sqrt(2.0 / (square + sqrt(square * square + 4.0 * drive * drive) + TINY))
    froude = minimum((maximum(normal, u - normal) if guessed else normal) / wave, 1.0)
    froude *= minimum(maximum(1.0 + 20.0 * u / wave, 0.0), 1.0)  # water that runs away stays in
    celerity = maximum(u + 2.0 * wave, 0.0) / (2.0 + froude)
    level = celerity * celerity / gravity
    free = (u > wave) & (level * froude * celerity > (0.0 if guessed else 1.0) * depth * u)
    free |= (u > wave) & (normal >= wave)
    return select(free, depth, level), select(free, u, froude * celerity)


class NormalDepth(BoundaryRule):
    """The kernel is given √S/n for each side."""

    name, keys = "slope", ({"slope"},)
    least: ClassVar = {"slope": (0, False)}
    impose_flux = flux_of_the_outside

    @cached_property
    def _per_manning(self) -> Floats:
        sides = self.sides
        manning = cell_averages(sides.parameters["manning"], sides.grid, sides.cells, sides.xi)
        if not manning.all():
            problem = "without friction there, a river has no normal depth"
            remedy = 'Give equation.manning, or use "outflow".'
            raise self.boundary.values["slope"].fault(problem, remedy)
        return pad_columns(1 / manning)[:, None]

    def adjusted(self, table: Floats) -> Floats:
        conveyance = np.sqrt(table[:, :, 0]) * self._per_manning
        table = pad_columns(np.broadcast_to(table, (len(conveyance), *table.shape[1:])))
        table[:, :, 0] = conveyance
        return table

    @staticmethod
    @inlined
    def outer_state(water: Water, side: Side) -> None:
        here = inside(water, side)
        set_outside(water, side, leaving(here, side.given[0], False), here.along)
        side.outer[PUSH] = here.push_from_below
