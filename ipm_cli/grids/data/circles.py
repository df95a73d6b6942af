"""The exact part of a circle that lies in each cell."""

import math
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.grids.line import Grid
from ipm_cli.grids.plane import cross


def within_circle(grid: Any, centre: Floats, radius: float) -> tuple[Ints, Floats]:
    """The cells that it covers, and its share in each. On a line it is an interval."""
    if isinstance(grid, Grid):
        cells, shares = (
            np.arange(grid.cells),
            np.diff(((grid.edges() - centre) / radius).clip(-1, 1)),
        )
        shares /= 2
    else:
        cells = grid.cells_near(centre - radius, centre + radius)
        shares = _in_unit_circle((grid.outlines(cells) - centre) / radius) / math.pi
    is_covered = shares > 1e-12 * max(shares.max(initial=0), 1e-2)
    return cells[is_covered], shares[is_covered]


def _in_unit_circle(corners: Floats) -> Floats:
    """Each side adds a triangle with the centre where it is inside, and sectors where it is not."""
    a, b = corners, np.roll(corners, -1, axis=1)
    squares = np.maximum(((b - a) ** 2).sum(axis=2), 1e-300)
    nearest = -(a * (b - a)).sum(axis=2) / squares
    half_chord = np.sqrt(np.maximum(1 - cross(a, b) ** 2 / squares, 0) / squares)
    p, q = (a + (nearest + way * half_chord).clip(0, 1)[..., None] * (b - a) for way in (-1, 1))
    sectors = sum(np.arctan2(cross(u, v), (u * v).sum(axis=2)) for u, v in ((a, p), (q, b)))
    return (sectors + cross(p, q)).sum(axis=1) / 2
