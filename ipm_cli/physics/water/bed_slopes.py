"""The slope of the ground near a boundary, fitted over a long reach."""

from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Values, chunks
from ipm_cli.base.formulas import Formula
from ipm_cli.physics.boundaries import Sides

_REACH, _POINTS = 0.25, 32  # of the domain, over which the bed's slope is fitted
_QUARTER_TURN = np.array([[0, 1], [-1, 0]])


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


def tangents(sides: Sides) -> Floats:
    """They are 0 on a line."""
    axes = sides.normals.shape[1]
    return sides.normals @ _QUARTER_TURN[:axes, :axes]


def fitted_slopes(bed: Formula, sides: Sides, xi: Values) -> tuple[Floats, Floats]:
    """By how much the ground falls toward each side, and the size of its slope along that."""
    outward = _fall(bed, sides.grid, sides.middles, sides.normals, (-_REACH, 0.0), xi)
    centres = np.hstack(list(sides.grid.places(sides.cells).values()))
    return outward, np.abs(
        _fall(bed, sides.grid, centres, tangents(sides), (-_REACH / 2, _REACH / 2), xi)
    )
