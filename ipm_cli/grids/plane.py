"""Cells in the plane. Each has four sides, anticlockwise; a triangle's last has no length."""

import hashlib
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, chunks

SIDES = 4
_CANDIDATES = 12  # the nearest centres, among which a point's cell is looked for


def digest_of(*parts: Any) -> str:
    """A fingerprint of some arrays and words, by which a changed file is noticed."""
    found = hashlib.sha256()
    for part in parts:
        found.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return found.hexdigest()[:16]


def cross(a: Floats, b: Floats) -> Floats:
    """a × b, for vectors along the last axis."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class Plane(ABC):
    """A rectangle, a raster or a mesh. Side s of a cell runs from its corner s to the next."""

    axes = ("x", "y")
    alike = False  # whether all cells are the same rectangle

    @property
    def spacing(self) -> tuple[float, float]:
        """The proportions of a usual cell."""
        return 1.0, 1.0

    @property
    @abstractmethod
    def cells(self) -> int:
        """How many there are."""

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """Of the boundaries."""

    @property
    @abstractmethod
    def extent(self) -> tuple[float, float, float, float]:
        """The least and the greatest x, and then y."""

    @property
    @abstractmethod
    def across(self) -> Ints:
        """(cells, 4): the side that each one meets, as 4 · cell + side; −1 − b on boundary b.

        The side without length meets itself.
        """

    @abstractmethod
    def outlines(self, cells: Ints) -> Floats:
        """The corners of some cells: (cells, 4, 2). A triangle repeats its first."""

    @cached_property
    def _measured(self) -> Floats:
        """Each cell's area, centroid and perimeter."""
        found = np.empty((4, self.cells))
        for part in chunks(self.cells, 16):
            corners = self.outlines(np.r_[part])
            b, c, d = (corners[:, k] - corners[:, 0] for k in (1, 2, 3))
            first, second = cross(b, c), cross(c, d)
            found[0, part] = (first + second) / 2
            moment = first[:, None] * (b + c) + second[:, None] * (c + d)
            found[1:3, part] = corners[:, 0].T + moment.T / (3 * (first + second))
            found[3, part] = sum(np.hypot(*side.T) for side in (b, c - b, d - c, d))
        return found

    @property
    def sizes(self) -> Floats:
        """The area of every cell."""
        return self._measured[0]

    @property
    def centres(self) -> Floats:
        """(cells, 2): the centroids."""
        return self._measured[1:3].T

    @cached_property
    def dx(self) -> float:
        """The least 2 · area/perimeter: what a wave may cross in one step."""
        return float(2 * (self.sizes / self._measured[3]).min())

    @property
    def length(self) -> float:
        """The longer side of the extent."""
        return max(self.extent[1] - self.extent[0], self.extent[3] - self.extent[2])

    def places(self, cells: Ints) -> dict[str, Floats]:
        """The coordinates of some centres, as formulas read them: one column each."""
        return dict(zip(self.axes, self.centres[cells].T[..., None], strict=True))

    def corner_places(self, cells: Ints) -> dict[str, Floats]:
        """The coordinates of their corners: a row for each."""
        return dict(zip(self.axes, np.moveaxis(self.outlines(cells), 2, 0), strict=True))

    def samples(self, count: int) -> dict[str, Floats]:
        """Points in cells all over the domain, of which no two share a coordinate."""
        steps = np.arange(count)[:, None] + 0.5
        # The plastic number's powers spread points evenly in any number of dimensions.
        cell, s, t = (steps * 1.2207440846057596 ** -np.arange(1.0, 4.0) % 1).T
        cells = np.arange(count) % self.cells if count >= self.cells else cell * self.cells
        order = np.argsort(cells, kind="stable")
        points = within(self.outlines(cells[order].astype(int)), s[order, None], t[order, None])
        return dict(zip(self.axes, points.T[..., None], strict=True))

    @cached_property
    def rim(self) -> Ints:
        """The sides on the boundaries, as 4 · cell + side."""
        return np.flatnonzero(self.across < 0)

    def sides_of(self, boundary: int) -> Ints:
        """The part of `rim` that lies on one boundary."""
        return self.rim[self.across.flat[self.rim] == -1 - boundary]

    def on_boundaries(self, sides: Ints) -> tuple[Ints, Ints]:
        """For some sides of the `rim`: their boundaries, and their places along those."""
        boundaries, places = -1 - self.across.flat[sides], np.zeros_like(sides)
        for boundary in np.unique(boundaries):
            its = boundaries == boundary
            places[its] = np.searchsorted(self.sides_of(boundary), sides[its])
        return boundaries, places

    def measure_sides(self, sides: Ints) -> tuple[Floats, Floats, Floats]:
        """Their middles, outward unit normals and lengths."""
        start, end = np.moveaxis(self.side_ends(sides), 1, 0)
        dx, dy = (end - start).T
        lengths = np.hypot(dx, dy)
        normals = np.c_[dy, -dx] / np.where(lengths > 0, lengths, 1)[:, None]
        return (start + end) / 2, normals, lengths

    def neighbours(self, cells: Ints) -> Ints:
        """A row for each cell; at a boundary, it stands for its own neighbour."""
        met = self.across[cells]
        return np.where(met < 0, cells[:, None], met // SIDES)

    def border(self, name: str) -> tuple[Ints, Floats, Floats, Floats]:
        """For each side on a boundary: its cell, middle, outward normal and length."""
        sides = self.sides_of(self.names.index(name))
        return sides // SIDES, *self.measure_sides(sides)

    def traced(self, name: str) -> list[Ints]:
        """The sides on a boundary as chains, in which each begins where the last has ended."""
        from scipy.spatial import KDTree

        sides = self.sides_of(self.names.index(name))
        starts, ends = np.moveaxis(self.side_ends(sides), 1, 0)
        gaps, nearest = KDTree(starts).query(ends)
        following = dict(enumerate(np.where(gaps < 1e-3 * self.dx, nearest, -1).tolist()))
        chains, followers = [], set(following.values())
        # A loop begins at its greatest x, as a wing does at its trailing edge.
        for at in sorted(following, key=lambda at: (at in followers, -starts[at, 0])):
            chain = []
            while at in following:
                chain.append(at)
                at = following.pop(at)
            chains += [sides[chain]] * bool(chain)
        return chains

    def side_ends(self, sides: Ints) -> Floats:
        """(sides, 2 ends, 2 coordinates)."""
        cells, side = np.divmod(sides, SIDES)
        return self.outlines(cells)[np.arange(len(cells))[:, None], np.c_[side, (side + 1) % SIDES]]

    def places_on(self, sides: Ints) -> dict[str, Floats]:
        """The middles of sides, as formulas read them, with one more axis for the nodes."""
        middles = self.measure_sides(sides.ravel())[0]
        return dict(zip(self.axes, middles.T.reshape(2, *sides.shape, 1), strict=True))

    def reaches(self, cells: Ints | slice) -> Floats:
        """No point of a cell is farther from its centre."""
        return self._measured[3, cells] / 2

    def cells_near(self, low: Floats, high: Floats) -> Ints:
        """At least those that touch the box between two corners."""
        apart = np.maximum(low - self.centres, self.centres - high).max(axis=1)
        return np.flatnonzero(apart <= self.reaches(slice(None)))

    def cell_at(self, x: float, y: float) -> int | None:
        """The first cell that holds a point, its outline included; None if it is outside."""
        point = np.array([x, y])
        near = self.cells_near(point, point)
        holds = self._hold(near, point[None])
        return int(near[holds][0]) if holds.any() else None

    def _hold(self, cells: Ints, points: Floats) -> np.ndarray:
        """Whether each cell holds its point, outline included."""
        corners = self.outlines(cells)
        sides = np.roll(corners, -1, axis=1) - corners
        slack = 1e-9 * self.sizes[cells] + 4e-16 * np.abs(points).max(1) * self._measured[3, cells]
        return (cross(sides, points[:, None] - corners) >= -slack[:, None]).all(axis=1)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.centres / self.spacing, balanced_tree=False)

    def locate(self, points: Floats) -> tuple[Ints, np.ndarray]:
        """For each point the cell that holds it, or else the nearest; and whether it does."""
        cells, holds = np.zeros(len(points), dtype=int), np.zeros(len(points), dtype=bool)
        for rank in range(1, min(_CANDIDATES, self.cells) + 1):
            rest = np.flatnonzero(~holds)
            near = self._tree.query(points[rest] / self.spacing, [rank])[1][:, 0]
            holds[rest] = self._hold(near, points[rest])
            cells[rest] = np.where(holds[rest] | (rank == 1), near, cells[rest])
        return cells, holds


def within(corners: Floats, s: Any, t: Any) -> Floats:
    """The bilinear map of the unit square onto each outline."""
    a, b, c, d = np.moveaxis(corners, -2, 0)
    return a + s * (b - a) + t * ((d - a) + s * ((c - d) - (b - a)))
