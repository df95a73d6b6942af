"""What lies beyond the open sides of water, from how things stood there at the start."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values, chunks
from ipm_cli.base.formulas import Formula
from ipm_cli.grids.data.fields import cell_averages
from ipm_cli.physics.equation import Rim
from ipm_cli.physics.water.boundary_states import NO_WATER

OVERFALL = 1e30  # a conveyance that only critical flow limits
_REACH, _POINTS = 0.25, 32  # of the domain, over which the bed's slope is fitted
_QUARTER_TURN = np.array([[0, 1], [-1, 0]])
_FLAT = 1e-7


def _fall(bed: Formula, grid: Any, start: Floats, way: Floats, ends: Any, xi: Values) -> Floats:
    """The least-squares slope down a `way` from each place, between two shares of the domain."""
    low, high = np.reshape(grid.extent, (-1, 2)).T
    xi = {name: values for name, values in xi.items() if name in bed.names}
    shares = ends[0] + (ends[1] - ends[0]) * (np.arange(_POINTS) + 0.5) / _POINTS
    found = np.empty((len(start), max(map(len, xi.values()), default=1)))
    for part in chunks(len(start), _POINTS * found.shape[1]):
        s = shares[:, None, None] * (np.abs(way[part]) @ (high - low))[:, None]
        points = start[part] + s * way[part]
        heights = bed.unchecked(xi | {a: points[..., [k]] for k, a in enumerate(grid.axes)})
        known = np.isfinite(heights) & ((low <= points) & (points <= high)).all(2, keepdims=True)
        count = np.maximum(known.sum(axis=0), 1)
        s, heights = (
            np.where(known, v - (np.where(known, v, 0).sum(0) / count), 0) for v in (s, heights)
        )
        found[part] = -(s * heights).sum(axis=0) / ((s * s).sum(axis=0) + 1e-300)
    return found


def _tangents(rim: Rim) -> Floats:
    """They are 0 on a line."""
    axes = rim.normals.shape[1]
    return rim.normals @ _QUARTER_TURN[:axes, :axes]


def fitted_slopes(bed: Formula, rim: Rim, xi: Values) -> tuple[Floats, Floats]:
    """By how much the ground falls toward each side, and the size of its slope along that."""
    outward = _fall(bed, rim.grid, rim.middles, rim.normals, (-_REACH, 0.0), xi)
    centres = np.hstack(list(rim.grid.places(rim.cells).values()))
    return outward, np.abs(
        _fall(bed, rim.grid, centres, _tangents(rim), (-_REACH / 2, _REACH / 2), xi)
    )


def _follows_the_bed(own: Values, other: Values, dx: float) -> np.ndarray:
    """Whether the depth is about the same in the wet cells around, while the bed is not."""
    depth, bed = (
        ((other[name] - own[name][:, None]) ** 2 * (other["depth"] > 0)).sum(axis=1)
        for name in ("depth", "bed")
    )
    return (depth < 0.2**2 * bed) & (bed > (_FLAT * dx) ** 2)


def _stretches(rim: Rim, joined: np.ndarray) -> Ints:
    """A number for each straight, unbroken stretch of the sides that may be `joined`."""
    from scipy.sparse import coo_array, csgraph

    ends = rim.middles + np.c_[[-0.5, 0.5]][..., None] * rim.lengths[:, None] * _tangents(rim)
    places = np.round((np.vstack(list(ends)) - rim.middles[0]) / rim.lengths.min() * 97.3)
    corner = np.unique(places, axis=0, return_inverse=True)[1].reshape(2, -1)
    ending = np.full(corner.max() + 1, -1)
    ending[corner[1]] = each = np.arange(len(joined))
    before = np.where(ending[corner[0]] < 0, each, ending[corner[0]])
    linked = joined & joined[before] & ((rim.normals * rim.normals[before]).sum(axis=1) > 0.8)
    links = np.ones(linked.sum()), (each[linked], before[linked])
    return csgraph.connected_components(coo_array(links, (len(each),) * 2), directed=False)[1]


def _levels(
    rim: Rim, surface: Floats, standing: np.ndarray, dry: np.ndarray
) -> tuple[Floats, Floats]:
    """The lowest and the highest level of the water, and of dry ground that it is about to reach.

    They differ where a wave or a dam crosses the boundary. The outside then moves as well.
    """
    wet = np.where(standing, surface, -np.inf)
    reached = standing | (dry & (surface < wet.max(axis=0)))
    low, high = np.where(reached, surface, np.inf), wet
    if not standing.any() or (low.min(axis=0) >= high.max(axis=0)).all():
        return low, high
    stretch = _stretches(rim, reached.any(axis=1))
    lows, highs = np.full(surface.shape, np.inf), np.full(surface.shape, -np.inf)
    np.minimum.at(lows, stretch, low)
    np.maximum.at(highs, stretch, high)
    return lows[stretch], highs[stretch]


def beyond_open_sides(parameters: Mapping[str, Formula], rim: Rim, xi: Values) -> Floats:
    """What `water_boundaries` reads for each side: (sides, values, nodes)."""
    nodes = len(next(iter(xi.values())))
    own = {name: values[:, :nodes] for name, values in rim.initial(rim.cells).items()}
    near = rim.grid.neighbours(rim.cells)
    other = {
        n: v[:, :nodes].reshape(*near.shape, nodes) for n, v in rim.initial(near.ravel()).items()
    }
    velocity = np.stack([v for name, v in own.items() if name.startswith("velocity")], axis=1)
    normals, depth = rim.normals[..., None], own["depth"]
    u, manning = (
        (velocity * normals).sum(axis=1),
        cell_averages(parameters["manning"], rim.grid, rim.cells, xi),
    )
    slope, along = fitted_slopes(parameters["bed"], rim, xi)

    # Water that only passes a side stays in. Where the ground rises to it or is flat, it spills.
    falls = (slope > _FLAT) | ((slope > -0.3 * along) & (along > _FLAT))
    normal = np.sqrt(np.where(slope > _FLAT, slope, 0.0)) / np.maximum(manning, 1 / OVERFALL)
    friction = (manning * u) ** 2 * (u > 0) / (depth ** (4 / 3) + 1e-300)
    flows = _follows_the_bed(own, other, rim.grid.dx) | (
        (slope > _FLAT) & (friction > 0.03 * slope)
    )
    low, high = _levels(rim, own["surface"], (depth > 0) & ~flows, depth == 0)
    river = np.where(depth > 0, flows, high <= own["bed"])
    value = np.where(u < -1e-9 * own["speed"], u * depth, np.where(falls, normal, OVERFALL))
    # A cell that is deeper than the one before it would draw the sea out through itself.
    sill = other["bed"].max(axis=1) - own["bed"]
    share = np.clip(1 - 2 * sill / np.maximum(high - own["bed"], 1e-100), 0, 1)
    rows = np.where(river, NO_WATER, low), np.where(river, NO_WATER, high), share
    velocity = np.where(river[:, None], value[:, None] * normals, velocity)
    return np.concatenate([rows[0][:, None], velocity, np.stack(rows[1:], axis=1)], axis=1)
