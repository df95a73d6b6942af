"""Finer and coarser grids on the same domain, and the maps between two of them."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ipm_cli.base.arrays import GOLDEN, Floats, Ints
from ipm_cli.grids.line import Grid
from ipm_cli.grids.mesh import Mesh
from ipm_cli.grids.plane import cross, within
from ipm_cli.grids.raster import Pixels
from ipm_cli.grids.remeshing import collapsed, joined, split

_POINTS = 32  # in a cell


def refined(grid: Any, factor: float) -> Any:
    """With about `factor` times the cells along each direction. Above 1, a mesh needs 2, 4, 8, …"""
    if factor == 1:
        return grid
    if isinstance(grid, Grid):
        return replace(grid, cells=max(math.floor(grid.cells * factor + 0.5), 1))
    if isinstance(grid, Mesh):
        if factor > 1:
            return refined(split(grid), factor / 2)
        blocks = joined(grid) if factor <= 0.5 else None
        return refined(blocks, 2 * factor) if blocks else collapsed(grid, grid.cells * factor**2)
    x, y = (refined(line, factor) for line in (grid.lattice.x, grid.lattice.y))
    lattice, inside = replace(grid.lattice, x=x, y=y), grid.inside
    if inside is not None:
        covered = _averaged(_averaged(inside * 1.0, y.cells).T, x.cells).T
        # Every other cell that is just half covered is taken, so that the area stays.
        ties = np.isclose(covered, 0.5)
        inside = np.where(ties, ties.cumsum().reshape(ties.shape) % 2 == 1, covered > 0.5)
        inside.flat[covered.argmax()] = True
    return Pixels(lattice, inside, grid.periodic)


def _averaged(values: Floats, cells: int, degree: int = 1) -> Floats:
    """Over other equal cells: exact if they divide the rows, else from a spline of the sums."""
    if len(values) % cells == 0:
        return values.reshape(cells, -1, *values.shape[1:]).mean(axis=1)
    from scipy.interpolate import make_interp_spline

    sums = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values - values[0], axis=0)])
    primitive = make_interp_spline(np.linspace(0, 1, len(sums)), sums, min(degree, len(values)))
    return values[0] + np.diff(primitive(np.linspace(0, 1, cells + 1)), axis=0) * cells / len(
        values
    )


def centres_of(grid: Any) -> Floats:
    """A row for each cell, and a column for each axis."""
    return grid.centres.reshape(grid.cells, -1)


def points_within(grid: Any, cells: Ints) -> tuple[Floats, Floats]:
    """Evenly spread ones, cell after cell; and for each cell a row of their shares in it."""
    s, t = (
        (np.arange(_POINTS)[:, None] + 0.5) / _POINTS,
        (0.5 + GOLDEN * np.arange(_POINTS)[:, None]) % 1,
    )
    if isinstance(grid, Grid):
        points, shares = grid.position(cells[:, None, None] + s), np.ones((len(cells), _POINTS))
    else:
        corners = grid.outlines(cells)[:, None]
        points = within(corners, s, t)
        shares = cross(within(corners, s + 1, t) - points, within(corners, s, t + 1) - points)
    return points.reshape(-1, len(grid.axes)), shares / shares.sum(axis=1, keepdims=True)


def linear_weights(grid: Any, cells: Ints, offsets: Floats) -> tuple[Ints, Floats]:
    """Each cell with its neighbours, and their weights for the value at an offset from its centre.

    The gradient is that of least squares. A neighbour across a periodic end is left out.
    """
    around, centres = grid.neighbours(cells), centres_of(grid)
    ways = centres[around] - centres[cells, None]
    distances = np.linalg.norm(ways, axis=2, keepdims=True)
    inverse = ((distances > 0) & (distances < grid.length / 2)) / np.maximum(distances, 1e-300)
    gradients = np.linalg.pinv(ways * inverse, 0.05) * inverse.swapaxes(1, 2)
    weights = np.einsum("ca,can->cn", offsets, gradients)
    return np.c_[cells, around], np.c_[1 - weights.sum(axis=1), weights]


class Transfer:
    """Between two grids on one domain. Values have a row for each cell."""

    def __init__(self, fine: Any, coarse: Any) -> None:
        self.fine, self.coarse = fine, coarse

    @cached_property
    def parents(self) -> Ints:
        """The coarse cell that holds each fine one's centre."""
        return self.coarse.locate(centres_of(self.fine))[0]

    def prolong(self, values: Floats) -> Floats:
        """Each fine cell gets the value of the coarse one that holds its centre."""
        return values[self.parents]

    def restrict(self, values: Floats) -> Floats:
        """The averages over the coarse cells."""
        fine, coarse = self.fine, self.coarse
        if isinstance(fine, Grid):
            return _averaged(values, coarse.cells, 5)
        if isinstance(fine, Mesh) or fine.inside is not None:
            return self._matrix @ values
        values = fine.spread(values)
        for axis, count in enumerate(coarse.lattice.shape):
            values = _averaged(values.swapaxes(0, axis), count, 5).swapaxes(0, axis)
        return values.reshape(-1, *values.shape[2:])

    @cached_property
    def _matrix(self) -> Any:
        """The mean of the children, moved along their gradients to the parent's centroid."""
        from scipy.sparse import csr_array

        fine, coarse = self.fine, self.coarse
        childless = np.setdiff1d(np.arange(coarse.cells), self.parents)
        cells = np.r_[np.arange(fine.cells), fine.locate(coarse.centres[childless])[0]]
        parents, sizes = np.r_[self.parents, childless], fine.sizes[cells]
        shares = sizes / np.bincount(parents, sizes)[parents]
        ways = (coarse.centres[parents] - fine.centres[cells]) * shares[:, None]
        offsets = np.column_stack([np.bincount(parents, way) for way in ways.T])[parents]
        shape, moves = (coarse.cells, fine.cells), np.hypot(*offsets.T) > 1e-6 * np.sqrt(sizes)
        around, weights = linear_weights(fine, cells[moves], offsets[moves])
        moved = (weights * shares[moves, None]).ravel(), (parents[moves].repeat(5), around.ravel())
        kept = shares[~moves], (parents[~moves], cells[~moves])
        return csr_array(moved, shape) + csr_array(kept, shape)
