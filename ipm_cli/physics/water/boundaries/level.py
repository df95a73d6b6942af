"""`{ depth = … }` and `{ surface = … }`: a level that is held."""

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, maximum, select, sqrt
from ipm_cli.physics.boundaries import BoundaryRule, Side
from ipm_cli.physics.water.boundaries import across_a_bore, inside, set_outside
from ipm_cli.physics.water.kernels import Water


@inlined
def _hold(water: Water, side: Side, level: Lanes) -> None:
    """The leaving wave's invariant stays, and water enters no faster than critically.

    Supercritical flow feels only a level above that behind a standing jump (Bélanger).
    """
    gravity, depth, u, along = inside(water, side)[:4]
    wave = sqrt(gravity * depth)
    conjugate = 0.5 * (sqrt(depth * depth + 8.0 * depth * u * u / gravity) - depth)
    jumps = (u > wave) & (level > conjugate)
    level = select((u > wave) & ~jumps, depth, level)
    beyond = sqrt(gravity * level)
    change = select(jumps, across_a_bore(gravity, depth, level), 2.0 * (beyond - wave))
    set_outside(water, side, (level, maximum(u - change, -beyond)), along)


class HeldDepth(BoundaryRule):
    """The level counts from the bed."""

    name, keys = "depth", ({"depth"},)

    @staticmethod
    @inlined
    def outer_state(water: Water, side: Side) -> None:
        _hold(water, side, side.given[0])


class HeldSurface(BoundaryRule):
    """The level counts from the datum."""

    name, keys = "surface", ({"surface"},)

    @staticmethod
    @inlined
    def outer_state(water: Water, side: Side) -> None:
        _hold(water, side, maximum(side.given[0] - inside(water, side).bed, 0.0))
