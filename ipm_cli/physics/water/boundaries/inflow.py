"""`{ inflow = … }`, and on a line `{ discharge = … }`: a flow that is given."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.compiled.elementary import inverse_cube_root
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, maximum, pad_columns, select, sqrt
from ipm_cli.base.formulas import Formula
from ipm_cli.physics.boundaries import BoundaryRule, Side
from ipm_cli.physics.water.bed_slopes import fitted_slopes
from ipm_cli.physics.water.boundaries import PUSH, State, flux_of_the_outside, inside, set_outside
from ipm_cli.physics.water.kernels import Water


@inlined
def entering(gravity: Lanes, depth: Lanes, discharge: Lanes, least: float) -> State:
    """At `least` a share of the critical depth; and no more leaves than can get there."""
    discharge = maximum(discharge, -depth * sqrt(gravity * depth))
    cubed = maximum(discharge * discharge / gravity, 1e-300)
    level = maximum(select(discharge > 0.0, least / inverse_cube_root(cubed), 0.0), depth)
    return level, select(level > 0.0, -discharge / level, 0.0)


@inlined
def _bring(water: Water, side: Side, discharge: Lanes) -> None:
    here = inside(water, side)
    state = entering(here.gravity, here.depth, discharge, 1.0)
    set_outside(water, side, state, select(state[1] > 0.0, here.along, 0.0))  # it enters head-on
    side.outer[PUSH] = here.push_from_above


class Discharge(BoundaryRule):
    """It is positive along x."""

    name, keys, fixes_flow = "discharge", ({"discharge"},), True
    impose_flux = flux_of_the_outside

    def notes(self, spans: Mapping[str, tuple[float, float]], number: int) -> Iterator[str]:
        low, high = spans[key := self.boundary.values[self.name].key]
        if high > 0 if number and not self.is_total else low < 0:
            yield f"Where {key} draws off more than the critical flow there, only that leaves."

    @staticmethod
    @inlined
    def outer_state(water: Water, side: Side) -> None:
        _bring(water, side, -side.outward * side.given[0])


class Inflow(Discharge):
    """It is positive inward. In the plane it is a volume per time, which the sides share."""

    name, keys, is_total = "inflow", ({"inflow"},), True

    def reads(self, initial: list[Formula]) -> list[Formula]:
        own = [self.sides.parameters[name] for name in ("bed", "gravity")]
        return [*own, *initial] if self.boundary.at else []

    def adjusted(self, table: Floats) -> Floats:
        """As a discharge, with the step's mean as the only sample."""
        if not self.boundary.at:
            return table
        inflow = (table[:, :, 0] * table[:, :, -1]).sum(axis=1)
        even = 1 / self.sides.lengths.sum()
        inflow = inflow * (even if self.boundary.varies_along else self._shares(inflow[0]))
        table = np.zeros((len(inflow), 1, *table.shape[2:]))
        table[:, 0, 0], table[:, 0, -1] = inflow, 1.0
        return table

    @cached_property
    def _channel(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The beds over the lowest and the initial depths; Q^(2/3) at some levels, and those."""
        sides, lengths = self.sides, self.sides.lengths[:, None]
        initial, xi = sides.initial(sides.cells), {n: pad_columns(v) for n, v in sides.xi.items()}
        heights = initial["bed"]
        if not sides.grid.alike:  # on a slope, a cell that reaches farther in would seem a channel
            centres = np.hstack([*sides.grid.places(sides.cells).values()])
            reach = ((sides.middles - centres) * sides.normals).sum(axis=1, keepdims=True)
            heights = heights - reach * fitted_slopes(sides.parameters["bed"], sides, xi)[0]
        heights = heights - heights.min(axis=0)
        root = np.sqrt(sides.parameters["gravity"](xi))
        levels = np.geomspace(1e-6, 1e3, 128)[:, None] * (
            heights.max(axis=0) + 1e-9 * lengths.sum()
        )
        flows = [root * (lengths * np.maximum(up - heights, 0) ** 1.5).sum(axis=0) for up in levels]
        return heights, initial["depth"], np.array(flows) ** (2 / 3), levels

    def _shares(self, inflow: Floats) -> Floats:
        """By h^(3/2), with h up to the level of critical flow, or the initial depth if more.

        So a river enters in its channel. The level comes from a table of Q = Σ length · √(g h³).
        """
        heights, initial, flows, levels = self._channel
        wanted = np.maximum(np.abs(inflow) ** (2 / 3), flows[0])
        rows = (flows[1:-1] < wanted).sum(axis=0) + np.c_[[0, 1]], np.arange(len(wanted))
        (flow, more), (level, higher) = flows[rows], levels[rows]
        level = level + (wanted - flow) / (more - flow) * (higher - level)
        depth = np.maximum(level - heights, initial)
        weights = depth * np.sqrt(depth)
        return weights / (self.sides.lengths[:, None] * weights).sum(axis=0)

    @staticmethod
    @inlined
    def outer_state(water: Water, side: Side) -> None:
        _bring(water, side, side.given[0])
