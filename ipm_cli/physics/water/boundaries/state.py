"""A whole state of the water: a `depth` or a `surface`, and a `velocity` or a `discharge`."""

from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import maximum, select
from ipm_cli.closure.ansatz import components
from ipm_cli.physics.boundaries import GivenState, Side
from ipm_cli.physics.water.boundaries import inside, set_outside
from ipm_cli.physics.water.kernels import DEPTH, DISCHARGE, SIDEWAYS, Water, per_depth_of


class GivenWater(GivenState):
    """Two slots after the state say whether it has a surface, and whether it has a discharge."""

    def slots(self) -> list[str | float]:
        given = self.boundary.values
        by_surface, by_discharge = "surface" in given, any("discharge" in key for key in given)
        motion = [
            n.replace("velocity", "discharge") if by_discharge else n for n in self.sides.state
        ]
        parts = [name if name in given else 0.0 for name in motion[1:]]
        return ["surface" if by_surface else "depth", *parts, by_surface, by_discharge]

    @staticmethod
    @inlined
    def outer_state(water: Water, side: Side) -> None:
        given, flags = side.given, side.given + components(water)
        above_the_bed = maximum(given[DEPTH] - inside(water, side).bed, 0.0)
        depth = select(flags[0] > 0.0, above_the_bed, given[DEPTH])
        factor = select(flags[1] > 0.0, per_depth_of(water, depth), 1.0)
        state = depth, side.outward * factor * given[DISCHARGE]
        set_outside(water, side, state, factor * given[SIDEWAYS])
