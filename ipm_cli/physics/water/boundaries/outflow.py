"""`"outflow"`: what lies beyond an open side follows from how things stood there at the start.

Water that stood there stays outside, as a far field. Where the ground was dry or a river flowed,
water leaves at the normal depth of a fitted slope, and only such a river enters.
"""

import math
from collections.abc import Iterator

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values
from ipm_cli.base.compiled.jit import inlined
from ipm_cli.base.compiled.lanes import Lanes, maximum, minimum, select, sqrt
from ipm_cli.closure.ansatz import components
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.physics.boundaries import Outflow, Side, Sides
from ipm_cli.physics.water.bed_slopes import fitted_slopes, tangents
from ipm_cli.physics.water.boundaries import (
    PUSH,
    TINY,
    State,
    across_a_bore,
    flux_of_the_outside,
    inside,
    set_outside,
)
from ipm_cli.physics.water.boundaries.inflow import entering
from ipm_cli.physics.water.boundaries.normal_depth import leaving
from ipm_cli.physics.water.kernels import SIDEWAYS, SURFACE, VELOCITY, Water

# A side is given the lowest surface beyond it, the velocity, the highest surface, and the share of
# a velocity outward that the outside takes on while the level is between those. If the first is
# `NO_WATER`, the velocity's place has √S/n for a river that leaves, or else less the discharge of
# one that enters.
NO_WATER = -1e300
OVERFALL = 1e30  # a conveyance that only critical flow limits
_FLAT = 1e-7
_RISE = 0.01  # of the depth outside; a lasting rise by less is not worth a note
_BACKWATER = 0.03  # of the domain; a shorter reach of an open side's level is not worth a note


def _follows_the_bed(own: Values, other: Values, dx: float) -> np.ndarray:
    """Whether the depth is about the same in the wet cells around, while the bed is not."""
    depth, bed = (
        ((other[name] - own[name][:, None]) ** 2 * (other["depth"] > 0)).sum(axis=1)
        for name in ("depth", "bed")
    )
    return (depth < 0.2**2 * bed) & (bed > (_FLAT * dx) ** 2)


def _stretches(sides: Sides, joined: np.ndarray) -> Ints:
    """A number for each straight, unbroken stretch of the sides that may be `joined`."""
    from scipy.sparse import coo_array, csgraph

    ends = sides.middles + np.c_[[-0.5, 0.5]][..., None] * sides.lengths[:, None] * tangents(sides)
    places = np.round((np.vstack(list(ends)) - sides.middles[0]) / sides.lengths.min() * 97.3)
    corner = np.unique(places, axis=0, return_inverse=True)[1].reshape(2, -1)
    ending = np.full(corner.max() + 1, -1)
    ending[corner[1]] = each = np.arange(len(joined))
    before = np.where(ending[corner[0]] < 0, each, ending[corner[0]])
    linked = joined & joined[before] & ((sides.normals * sides.normals[before]).sum(axis=1) > 0.8)
    links = np.ones(linked.sum()), (each[linked], before[linked])
    return csgraph.connected_components(coo_array(links, (len(each),) * 2), directed=False)[1]


def _levels(
    sides: Sides, surface: Floats, standing: np.ndarray, dry: np.ndarray
) -> tuple[Floats, Floats]:
    """The lowest and the highest level of the water, and of dry ground that it is about to reach.

    They differ where a wave or a dam crosses the boundary. The outside then moves as well.
    """
    wet = np.where(standing, surface, -np.inf)
    reached = standing | (dry & (surface < wet.max(axis=0)))
    low, high = np.where(reached, surface, np.inf), wet
    if not standing.any() or (low.min(axis=0) >= high.max(axis=0)).all():
        return low, high
    stretch = _stretches(sides, reached.any(axis=1))
    lows, highs = np.full(surface.shape, np.inf), np.full(surface.shape, -np.inf)
    np.minimum.at(lows, stretch, low)
    np.maximum.at(highs, stretch, high)
    return lows[stretch], highs[stretch]


def _outside(sides: Sides) -> Floats:
    """What each side is given: (sides, slots, nodes)."""
    parameters, xi = sides.parameters, sides.xi
    nodes = len(next(iter(xi.values())))
    own = {name: values[:, :nodes] for name, values in sides.initial(sides.cells).items()}
    near = sides.grid.neighbours(sides.cells)
    other = {
        n: v[:, :nodes].reshape(*near.shape, nodes) for n, v in sides.initial(near.ravel()).items()
    }
    velocity = np.stack([v for name, v in own.items() if name.startswith("velocity")], axis=1)
    normals, depth = sides.normals[..., None], own["depth"]
    u, manning = (
        (velocity * normals).sum(axis=1),
        cell_averages(parameters["manning"], sides.grid, sides.cells, xi),
    )
    slope, along = fitted_slopes(parameters["bed"], sides, xi)

    # Water that only passes a side stays in. Where the ground rises to it or is flat, it spills.
    falls = (slope > _FLAT) | ((slope > -0.3 * along) & (along > _FLAT))
    normal = np.sqrt(np.where(slope > _FLAT, slope, 0.0)) / np.maximum(manning, 1 / OVERFALL)
    friction = (manning * u) ** 2 * (u > 0) / (depth ** (4 / 3) + 1e-300)
    flows = _follows_the_bed(own, other, sides.grid.dx) | (
        (slope > _FLAT) & (friction > 0.03 * slope)
    )
    low, high = _levels(sides, own["surface"], (depth > 0) & ~flows, depth == 0)
    river = np.where(depth > 0, flows, high <= own["bed"])
    value = np.where(u < -1e-9 * own["speed"], u * depth, np.where(falls, normal, OVERFALL))
    # A cell that is deeper than the one before it would draw the sea out through itself.
    sill = other["bed"].max(axis=1) - own["bed"]
    share = np.clip(1 - 2 * sill / np.maximum(high - own["bed"], 1e-100), 0, 1)
    rows = np.where(river, NO_WATER, low), np.where(river, NO_WATER, high), share
    velocity = np.where(river[:, None], value[:, None] * normals, velocity)
    return np.concatenate([rows[0][:, None], velocity, np.stack(rows[1:], axis=1)], axis=1)


@inlined
def far_field(gravity: Lanes, depth: Lanes, u: Lanes, far: Lanes, drift: Lanes) -> State:
    """The water outside; or what a wave into it leaves behind, which then sends nothing back.

    Behind a rarefaction the invariant u − 2c is that of the outside, and water enters no faster
    than critically.
    """
    behind, wave = drift + across_a_bore(gravity, far, depth), sqrt(gravity * depth)
    behind = minimum(behind, maximum(maximum(u, drift), wave))
    outside = sqrt(gravity * far)
    invariant = drift - 2.0 * outside
    drawn = maximum(0.25 * (u + 2.0 * wave - invariant), -(1 / 3) * invariant)
    return (
        select(drawn < outside, drawn * drawn / gravity, maximum(depth, far)),
        select(drawn < outside, invariant + 2.0 * drawn, select(depth > far, behind, drift)),
    )


class OpenSide(Outflow):
    """For water."""

    impose_flux = flux_of_the_outside

    def fixed(self) -> Floats:
        return _outside(self.sides)

    def notes_on_flow(self, mean: Floats, last: Floats) -> Iterator[str]:
        given, gravity = self.fixed().mean(axis=2), self.sides.parameters["gravity"](self.sides.xi)
        yield from self._on_rivers(given, gravity.mean(), np.maximum(mean, last))
        yield from self._on_seas(given, gravity.mean(), np.minimum(mean, last))

    def _on_seas(self, given: Floats, gravity: float, flow: Floats) -> Iterator[str]:
        """A lasting flow q goes on outside as a wave, of the height q/√(gh)."""
        sides, far = self.sides, given[:, 0] > NO_WATER / 2
        depth = sides.initial(sides.cells)["depth"].mean(axis=1)
        current = depth * (given[:, 1:-2] * sides.normals).sum(axis=1) * far
        rise = (flow - current) * (far & (depth > 0)) / np.sqrt(gravity * depth + TINY)
        if (rise - _RISE * depth) @ (far * sides.lengths) > 0:
            yield (
                f'Water keeps leaving through the open boundary "{sides.name}", and so stands '
                "higher there than it did outside at the start. If that is a wide lake or sea, "
                "hold its level with { surface = … }."
            )

    def _on_rivers(self, given: Floats, gravity: float, flow: Floats) -> Iterator[str]:
        """If a subcritical river has left at a guessed depth, whose backwater reaches h/S far."""
        sides, xi = self.sides, self.sides.xi
        conveyance = np.where(
            given[:, 0] < NO_WATER / 2, (given[:, 1:-2] * sides.normals).sum(axis=1), 0
        )
        manning = cell_averages(sides.parameters["manning"], sides.grid, sides.cells, xi)
        manning = manning.mean(axis=1)
        spills, critical = conveyance > 1e-6 * OVERFALL, np.cbrt(flow**2 / gravity)
        with np.errstate(all="ignore"):
            depth, slope = (flow / conveyance) ** 0.6, (conveyance * manning) ** 2
            backs = (depth > critical) & (depth > _BACKWATER * slope * sides.grid.length)
        volumes = np.maximum(flow, 0) * sides.lengths * (conveyance > 0)
        held, spilt = (volumes * mask for mask in (backs & ~spills, spills & (manning > 0)))
        if held.sum() + spilt.sum() > 0.25 * np.abs(flow) @ sides.lengths:
            how = "spills freely, since the ground does not fall toward it"
            if held.sum() > spilt.sum():
                fitted = slope[held.argmax()]
                how = f"has the normal depth of a slope of {fitted:.2g}, fitted to the bed"
            yield (
                f'The water that leaves through the open boundary "{sides.name}" {how}. Levels '
                "upstream hang on that guess; give { slope = … } or { surface = … } there if you "
                "know better."
            )

    @staticmethod
    @inlined
    def outer_state(water: Water, side: Side) -> None:
        here, given, surface = inside(water, side), side.given, side.inner[SURFACE]
        lowest, highest, share = given[0], given[components(water)], given[components(water) + 1]
        value, river = side.outward * given[VELOCITY], lowest == NO_WATER
        follows = (lowest < surface) & (surface < highest)
        level = maximum(here.depth, maximum(lowest - here.bed, 0.0))
        level = minimum(level, maximum(highest - here.bed, 0.0))
        drift = select(follows, value + share * maximum(here.u - value, 0.0), value)
        far = far_field(here.gravity, here.depth, here.u, level, drift)
        enters, into = value < 0.0, entering(here.gravity, here.depth, -value, 0.2)
        away = leaving(here, value, True)
        depth = select(river, select(enters, into[0], away[0]), far[0])
        u = select(river, select(enters, into[1], away[1]), far[1])
        set_outside(water, side, (depth, u), select(river | follows, here.along, given[SIDEWAYS]))
        side.outer[PUSH] = select(river, here.push_from_above + here.push_from_below, math.inf)
