"""A finer mesh by splitting every cell, and a coarser one by collapsing edges.

The second follows Hoppe et al., Mesh optimization (1993): collapse, flip and smooth in turn. Each
round changes many places at once, which lie too far apart to meet.
"""

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.grids.mesh import Mesh
from ipm_cli.grids.plane import SIDES, cross

_CORNER, _KINK = np.radians([30, 3])  # the second counts beside straighter neighbours
_LEAST_QUALITY = 0.15
_LONGER = 1.25  # by which the edges that may collapse grow, once few are left
_MOST_ROUNDS = 60
_GOLDEN = (5**0.5 - 1) / 2  # its multiples break ties evenly


def split(mesh: Mesh) -> Mesh:
    """Four cells for each, with new points at the middles of its sides."""
    corners, count = mesh.corners, len(mesh.points)
    keys, numbers = np.unique(mesh.edge_keys(corners, np.roll(corners, -1, 1)), return_inverse=True)
    middles, is_quad = count + numbers.reshape(-1, SIDES), corners[:, 3] != corners[:, 0]
    points = (
        mesh.points,
        *(mesh.points[np.array(e)].mean(0) for e in (divmod(keys, count), corners.T)),
    )
    (a, b, c, d), (ab, bc, cd, da) = corners.T, middles.T
    m = count + len(keys) + np.arange(mesh.cells)
    children = np.where(
        is_quad,
        [[a, ab, m, da], [ab, b, bc, m], [m, bc, c, cd], [da, m, cd, d]],
        [[a, ab, cd, a], [ab, b, bc, ab], [cd, bc, c, cd], [ab, bc, cd, ab]],
    )
    edges = {}
    for number, name in enumerate(mesh.edges):
        sides = mesh.sides_of(number)
        (start, end), middle = mesh.ends_of(sides), middles.flat[sides]
        edges[name] = np.c_[np.r_[start, middle], np.r_[middle, end]]
    return _without_loose_points(np.vstack(points), children.transpose(2, 0, 1), edges)


def _without_loose_points(points: Floats, corners: Ints, edges: dict[str, Ints]) -> Mesh:
    used, numbers = np.unique(corners, return_inverse=True)
    renumbered = {name: np.searchsorted(used, ends) for name, ends in edges.items()}
    return Mesh(points[used], numbers.reshape(-1, SIDES), renumbered)


def _quality(a: Floats, b: Floats, c: Floats) -> Floats:
    """4√3 · area/Σ side²: 1 for an equilateral triangle, and below 0 for one that is inverted."""
    squares = ((b - a) ** 2 + (c - b) ** 2 + (a - c) ** 2).sum(axis=-1)
    return 12**0.5 * cross(b - a, c - a) / squares


def _least(groups: Ints, values: Floats, count: int) -> Floats:
    found = np.full(count, np.inf)
    np.minimum.at(found, groups, values)
    return found


class _Triangulation:
    """Anticlockwise triangles. A point on the rim knows its neighbours there, and its boundary."""

    def __init__(self, mesh: Mesh) -> None:
        corners, self.points, self._count = mesh.corners, mesh.points.copy(), len(mesh.points)
        self.triangles = np.vstack(
            [corners[:, :3], corners[corners[:, 3] != corners[:, 0]][:, [0, 2, 3]]]
        )
        areas, cells = (self._sums(corners.ravel(), w) for w in (mesh.sizes.repeat(SIDES), None))
        self._widths = np.sqrt(areas / np.maximum(cells, 1))
        start, end = mesh.ends_of(mesh.rim)
        self.after, self._before, self.boundary = np.full((3, self._count), -1)
        self.after[start], self._before[end] = end, start
        self.boundary[start] = -1 - mesh.across.flat[mesh.rim]
        lengths = np.hypot(*(self.points[end] - self.points[start]).T)
        self._widths[start] = np.minimum(self._widths[start], lengths / 1.3)
        turns = self._turns()
        self._is_fixed = (
            turns > _KINK + 3 * np.minimum(turns[self.after], turns[self._before])
        ) | ((self.after >= 0) & (self.boundary != self.boundary[self._before]))
        # Where the rim touches itself, a point has two ways on.
        self.pinches = np.c_[start, end, -1 - mesh.across.flat[mesh.rim]][
            self._sums(start)[start] > 1
        ]
        pinched = np.isin(end, self.pinches[:, 0])
        self._is_fixed[np.r_[self.pinches[:, :2].ravel(), start[pinched]]] = True

    def _sums(self, points: Ints, values: Floats | None = None) -> Floats:
        return np.bincount(points, values, self._count)

    def _turns(self) -> Floats:
        """The angle by which the rim turns at each point."""
        rim, found = np.flatnonzero(self.after >= 0), np.zeros(self._count)
        a, b, c = self.points[[self._before[rim], rim, self.after[rim]]]
        found[rim] = np.abs(np.arctan2(cross(b - a, c - b), ((b - a) * (c - b)).sum(axis=1)))
        return found

    def _fans(self) -> Ints:
        """Each triangle from each of its corners: three rows."""
        return np.hstack([np.roll(self.triangles.T, -turn, axis=0) for turn in range(3)])

    def collapse(self, longest: float, seed: int) -> int:
        """Merge points into a neighbour that is nearer than so many widths. Returns how many."""
        (a, b, c), points, count = self._fans(), self.points, self._count
        start, end = np.r_[a, a[is_last := c == self._before[a]]], np.r_[b, c[is_last]]
        lengths = np.hypot(*(points[start] - points[end]).T) / self._widths[start]
        along = (self.after[start] < 0) | (end == self.after[start]) | (end == self._before[start])
        is_free = ~self._is_fixed & (self._turns() < _CORNER)
        lengths = np.where(along & is_free[start] & (lengths < longest), lengths, np.inf)
        # The rim goes first. Chance lets a point whose collapse is refused make way for others.
        lengths *= 1 + 0.3 * ((_GOLDEN * (start + seed * end) * (seed + 1)) % 1)
        shortest, target = _least(start, lengths, count), np.arange(count)
        rank = shortest / (1 + (self.after >= 0)) + 1e-12 * target
        is_chosen = rank < _least(np.r_[a, a], rank[np.r_[b, c]], count)
        best = is_chosen[start] & (lengths == shortest[start])
        target[start[best]] = end[best]

        a, b, c = (corner[is_chosen[a]] for corner in (a, b, c))
        stays = (b != target[a]) & (c != target[a])
        old = _least(a, _quality(*points[[a, b, c]]), count)
        new = _least(a[stays], _quality(*points[[target[a], b, c]][:, stays]), count)
        is_chosen &= (new > np.minimum(_LEAST_QUALITY, old / 2)) & (new < np.inf)
        merged = np.where(is_chosen, target, np.arange(count))[self.triangles]
        self.triangles = merged[(merged != np.roll(merged, 1, axis=1)).all(axis=1)]
        gone = np.flatnonzero(is_chosen & (self.after >= 0))
        self.after[self._before[gone]] = self.after[gone]
        self._before[self.after[gone]] = self._before[gone]
        self.after[gone] = -1
        return int(is_chosen.sum())

    def flip(self) -> None:
        """Turn edges that break Delaunay's condition, the worst of each triangle."""
        (a, b, c), count = self._fans(), len(self.triangles)
        keys = np.minimum(b, c) * self._count + np.maximum(b, c)
        order = keys.argsort(kind="stable")
        pairs = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
        one, other = order[pairs], order[pairs + 1]
        to_b, to_c = self.points[b] - self.points[a], self.points[c] - self.points[a]
        cotangents = (to_b * to_c).sum(axis=1) / cross(to_b, to_c)
        sums = cotangents[one] + cotangents[other] + 1e-9 * (_GOLDEN * pairs % 1)
        worst = _least(np.r_[one, other] % count, np.r_[sums, sums], count)
        chosen = (sums < -0.01) & (sums == worst[one % count]) & (sums == worst[other % count])
        one, other = one[chosen], other[chosen]
        self.triangles[one % count] = np.c_[a[one], b[one], a[other]]
        self.triangles[other % count] = np.c_[a[one], a[other], c[one]]

    def smooth(self) -> None:
        """Move inner points toward the mean of their neighbours, unless that spoils a triangle."""
        a, b, _ = self._fans()
        ways = np.column_stack([self._sums(a, way) for way in (self.points[b] - self.points[a]).T])
        ways *= ((self.after < 0) / np.maximum(2 * self._sums(a), 1))[:, None]
        least = np.minimum(_quality(*self.points[self.triangles.T]), 2 * _LEAST_QUALITY)
        while (spoilt := _quality(*(self.points + ways)[self.triangles.T]) < least).any():
            ways[self.triangles[spoilt]] = 0.0
        self.points += ways


def collapsed(mesh: Mesh, cells: float) -> Mesh:
    """About so many triangles, graded like the mesh. Corners and the ends of boundaries stay."""
    found = _Triangulation(mesh)
    # An equilateral triangle's side is 1.52 widths, and those that are left are longer than this.
    longest = 0.95 * np.sqrt(mesh.cells / cells)
    for seed in range(1, _MOST_ROUNDS):
        if (excess := len(found.triangles) - cells) <= 0.03 * cells:
            break
        if found.collapse(longest, seed) < excess / 20:
            longest = min(longest * _LONGER**0.5, 2 * np.sqrt(mesh.cells / cells))
        found.flip()
        found.smooth()
    for _ in range(3):
        found.flip()
        found.smooth()
    start = np.flatnonzero(found.after >= 0)
    rim = np.vstack([np.c_[start, found.after[start], found.boundary[start]], found.pinches])
    edges = {name: rim[rim[:, 2] == number, :2] for number, name in enumerate(mesh.edges)}
    return _without_loose_points(found.points, found.triangles[:, [0, 1, 2, 0]], edges)
