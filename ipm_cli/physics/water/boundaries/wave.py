"""`{ wave = … }`: a wave comes in over the water that stood there, and what comes back leaves.

Outside lies a simple wave of the given rise. It has the invariant u + 2c of the initial state, with
u outward, and only its other invariant reaches the domain.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import maximum, sqrt
from ipm_cli.base.formulas import Formula
from ipm_cli.closure.ansatz import components
from ipm_cli.physics.boundaries import BoundaryRule, Side
from ipm_cli.physics.water.boundaries import inside, set_outside
from ipm_cli.physics.water.boundaries.outflow import far_field
from ipm_cli.physics.water.kernels import SIDEWAYS, VELOCITY, Water


class IncomingWave(BoundaryRule):
    """A side is given the rise, the initial velocity and the initial surface."""

    name, keys = "wave", ({"wave"},)

    def reads(self, initial: list[Formula]) -> list[Formula]:
        return [self.sides.parameters["bed"], *initial]

    @cached_property
    def _initial(self) -> Mapping[str, Floats]:
        return self.sides.initial(self.sides.cells)

    @cached_property
    def _undisturbed(self) -> Floats:
        """(sides, slots, nodes). A side on dry land has the surface of the nearest wet one."""
        from scipy.spatial import KDTree

        initial, middles = self._initial, self.sides.middles
        surface = initial["surface"].copy()
        for node, is_wet in enumerate(initial["depth"].T > 0):
            if not is_wet.any():
                surface[:, node] = surface[:, node].min()
            elif not is_wet.all():
                nearest = KDTree(middles[is_wet]).query(middles[~is_wet])[1]
                level = surface[is_wet, node][nearest]
                surface[~is_wet, node] = np.minimum(level, surface[~is_wet, node])
        return np.stack([*(initial[name] for name in self.sides.state[1:]), surface], axis=1)

    def adjusted(self, table: Floats) -> Floats:
        sides, slots, _ = self._undisturbed.shape
        table = np.broadcast_to(table, (sides, *table.shape[1:])).copy()
        table[:, :, 1 : 1 + slots] = self._undisturbed[:, None]
        return table

    def notes(self, spans: Mapping[str, tuple[float, float]], number: int) -> Iterator[str]:
        if not self._initial["depth"].any():
            yield (
                f"{self.boundary.values[self.name].key} rises from the lowest ground there, since "
                "that boundary is dry at the start. { surface = … } gives a level instead."
            )
        elif (low := spans["wave"][0]) > (depth := self._initial["depth"].max()):
            yield (
                f"{self.boundary.values[self.name].key} is always over {low:.4g}, on water that is "
                f"{depth:.4g} deep. It is a rise above the initial surface, and not a level."
            )

    @staticmethod
    @inlined
    def outer_state(water: Water, side: Side) -> None:
        here, given = inside(water, side), side.given
        still = given[components(water)] - here.bed
        depth = maximum(still + given[0], 0.0)
        before, wave = sqrt(here.gravity * maximum(still, 0.0)), sqrt(here.gravity * depth)
        drift = side.outward * given[VELOCITY]
        drift = maximum(drift - 2.0 * (wave - before), -maximum(wave, -drift))
        state = far_field(here.gravity, here.depth, here.u, depth, drift)
        set_outside(water, side, state, given[SIDEWAYS])
