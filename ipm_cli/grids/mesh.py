"""A mesh of triangles and quadrilaterals, with named boundaries."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipm_cli.arrays import Floats, Ints
from ipm_cli.grids.plane import SIDES, Plane, cross, digest_of

UNNAMED = ""  # the boundary of the outer edges that the file gives no name


@dataclass(frozen=True, eq=False)
class Mesh(Plane):
    """Cells in the file's order. `of` makes one from corners that may run either way round."""

    points: Floats  # (points, 2)
    corners: Ints  # (cells, 4), anticlockwise; a triangle repeats its first
    edges: Mapping[str, Ints]  # of each named boundary, as pairs of points

    @staticmethod
    def of(points: Floats, corners: Ints, edges: Mapping[str, Ints]) -> "Mesh":
        """From corners in which a triangle's fourth is −1."""
        is_triangle = corners[:, 3:] < 0
        corners = np.where(corners < 0, corners[:, :1], corners)
        a, b, c, d = points[corners.T]
        turned = np.where(is_triangle, corners[:, [0, 2, 1, 0]], corners[:, [0, 3, 2, 1]])
        return Mesh(points, np.where(cross(c - a, d - b)[:, None] < 0, turned, corners), edges)

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the contents."""
        return digest_of(self.points, self.corners, list(self.edges), *self.edges.values())

    @property
    def cells(self) -> int:
        return len(self.corners)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.edges, UNNAMED)

    @cached_property
    def extent(self) -> tuple[float, float, float, float]:
        x, y = self.points[np.unique(self.corners)].T
        return float(x.min()), float(x.max()), float(y.min()), float(y.max())

    def outlines(self, cells: Ints) -> Floats:
        return self.points[self.corners[cells]]

    def _keys(self, start: Ints, end: Ints) -> Ints:
        return np.minimum(start, end) * len(self.points) + np.maximum(start, end)

    @cached_property
    def across(self) -> Ints:
        start, end = self.corners.ravel(), np.roll(self.corners, -1, axis=1).ravel()
        keys, real = self._keys(start, end), np.flatnonzero(start != end)
        order = real[np.argsort(keys[real], kind="stable")]
        pairs = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
        found = np.where(start == end, np.arange(len(keys)), -len(self.names))
        found[order[pairs]], found[order[pairs + 1]] = order[pairs + 1], order[pairs]
        rim = np.flatnonzero(found < 0)
        for boundary, edges in enumerate(self.edges.values()):
            found[rim[np.isin(keys[rim], self._keys(*edges.T))]] = -1 - boundary
        return found.reshape(-1, SIDES)
