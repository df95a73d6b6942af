"""A finer mesh by splitting every cell, and a coarser one by joining cells or collapsing edges.

The last follows Hoppe et al., Mesh optimization (1993): collapse, flip and smooth in turn. Each
round changes many places at once, which lie too far apart to meet.
"""

from collections.abc import Iterator

import numpy as np

from ipm_cli.base.arrays import GOLDEN, Floats, Ints
from ipm_cli.grids.mesh import Mesh
from ipm_cli.grids.plane import SIDES, cross

_CORNER, _KINK = np.radians([30, 3])  # the second counts beside straighter neighbours
_LEAST_QUALITY = 0.15
_SHORTEST, _LONGEST_CHORD = 1.25, 1.55  # in widths of the coarse cells; and in the first
_MOST_ROUNDS = 40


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


def joined(mesh: Mesh) -> Mesh | None:
    """The inverse of `split` for quadrilaterals, if they form blocks of four that keep the rim."""
    return next(filter(None, (_blocks(mesh, is_middle) for is_middle in _middles(mesh))), None)


def _blocks(mesh: Mesh, is_middle: np.ndarray) -> Mesh | None:
    corners, (start, end) = mesh.corners, mesh.ends_of(mesh.rim)
    place = is_middle[corners].argmax(axis=1)
    middle, outer = (corners[np.arange(mesh.cells), (place + turn) % SIDES] for turn in (0, 2))
    x, y = (mesh.points[outer] - mesh.points[middle]).T
    blocks, rim = outer[np.lexsort([np.arctan2(y, x), middle])].reshape(-1, SIDES), _Rim(mesh)
    is_kept = np.isin(start, blocks)
    edges = np.c_[start, rim.after[end], rim.boundary[start]][is_kept]
    found = _without_loose_points(mesh.points, blocks, _named(mesh, edges))
    is_misshapen = np.any([*found.misshapen(np.arange(found.cells)).values()])
    return None if is_misshapen or rim.is_fixed[start[~is_kept]].any() else found


def _middles(mesh: Mesh) -> Iterator[np.ndarray]:
    """Each way to mark points as the middles of blocks. Two diagonals lead from one to the next."""
    corners, count = mesh.corners, len(mesh.points)
    if (corners[:, 3] == corners[:, 0]).any():
        return
    from scipy.sparse import coo_array, csgraph

    ends = corners.ravel(), count + np.roll(corners, 2, axis=1).ravel()
    diagonals = coo_array((np.ones(corners.size), ends), (2 * count,) * 2)
    kinds = csgraph.connected_components(diagonals, directed=False)[1][:count]
    is_inner = np.bincount(corners.ravel(), minlength=count) == SIDES
    is_inner[mesh.ends_of(mesh.rim)[0]] = False
    for found in (kinds == kind for kind in kinds[corners[0]]):
        if is_inner[found].all() and (found[corners].sum(axis=1) == 1).all():
            yield found


def _named(mesh: Mesh, edges: Ints) -> dict[str, Ints]:
    """From rows of two points and a boundary's number."""
    return {name: edges[edges[:, 2] == number, :2] for number, name in enumerate(mesh.edges)}


def _without_loose_points(points: Floats, corners: Ints, edges: dict[str, Ints]) -> Mesh:
    used, numbers = np.unique(corners, return_inverse=True)
    renumbered = {name: np.searchsorted(used, ends) for name, ends in edges.items()}
    return Mesh(points[used], numbers.reshape(-1, SIDES), renumbered)


def _product(metric: Floats, a: Floats, b: Floats) -> Floats:
    """aᵀ M b, for metrics whose last axis has the entries xx, xy and yy."""
    (xx, xy, yy), (ax, ay), (bx, by) = (np.moveaxis(each, -1, 0) for each in (metric, a, b))
    return np.asarray(xx * ax * bx + xy * (ax * by + ay * bx) + yy * ay * by)


def _quality(metric: Floats, a: Floats, b: Floats, c: Floats) -> Floats:
    """4√3 · area/Σ side²: 1 for an equilateral triangle, and below 0 for one that is inverted."""
    squares = sum(_product(metric, side, side) for side in (b - a, c - b, a - c))
    return np.asarray(12**0.5 * cross(b - a, c - a) / squares)


def _least(groups: Ints, values: Floats, count: int) -> Floats:
    found = np.full(count, np.inf)
    np.minimum.at(found, groups, values)
    return found


class _Rim:
    """For each point on it: its neighbours there, and the boundary of the edge that it starts."""

    def __init__(self, mesh: Mesh) -> None:
        self._points, (start, end) = mesh.points, mesh.ends_of(mesh.rim)
        edges = np.c_[start, end, -1 - mesh.across.flat[mesh.rim]]
        self.after, self.before, self.boundary = np.full((3, len(mesh.points)), -1)
        self.after[start], self.before[end], self.boundary[start] = end, start, edges[:, 2]
        turns = self.turns()
        self.is_fixed = turns > _KINK + 3 * np.minimum(turns[self.after], turns[self.before])
        self.is_fixed[start] |= self.boundary[start] != self.boundary[self.before[start]]
        # Where the rim touches itself, a point has two ways on.
        self._pinches = edges[np.bincount(start)[start] > 1]
        self.is_fixed[self._pinches[:, :2]] = True
        self.is_fixed[start[np.isin(end, self._pinches[:, 0])]] = True

    def turns(self) -> Floats:
        """The angle by which it turns at each point."""
        own, found = np.flatnonzero(self.after >= 0), np.zeros(len(self.after))
        a, b, c = self._points[[self.before[own], own, self.after[own]]]
        found[own] = np.abs(np.arctan2(cross(b - a, c - b), ((b - a) * (c - b)).sum(axis=1)))
        return found

    def remove(self, points: np.ndarray) -> None:
        """Those that are marked, of which no two are neighbours."""
        gone = np.flatnonzero(points & (self.after >= 0))
        self.after[self.before[gone]], self.before[self.after[gone]] = (
            self.after[gone],
            self.before[gone],
        )
        self.after[gone] = -1

    def edges(self) -> Ints:
        """Rows of two points and a boundary's number."""
        start = np.flatnonzero(self.after >= 0)
        return np.vstack([np.c_[start, self.after[start], self.boundary[start]], self._pinches])


class _Triangulation:
    """Anticlockwise triangles, on points of a mesh."""

    def __init__(self, mesh: Mesh) -> None:
        corners, self.points, self._count = mesh.corners, mesh.points.copy(), len(mesh.points)
        self.triangles = np.vstack(
            [corners[:, :3], corners[corners[:, 3] != corners[:, 0]][:, [0, 2, 3]]]
        )
        areas, cells = (self._sums(corners.ravel(), w) for w in (mesh.sizes.repeat(SIDES), None))
        self._widths = np.sqrt(areas / np.maximum(cells, 1))
        # In this metric the cells around a point are not stretched, so coarser ones stay like them.
        x, y = (self.points[np.roll(corners, -1, axis=1)] - self.points[corners]).T
        moments = ((each.sum(axis=0) / mesh.sizes).repeat(SIDES) for each in (y * y, -x * y, x * x))
        xx, xy, yy = (self._sums(corners.ravel(), each) for each in moments)
        self._metric = np.c_[xx, xy, yy] / np.sqrt(np.maximum(xx * yy - xy**2, 1e-300))[:, None]
        self.rim = _Rim(mesh)

    def _sums(self, points: Ints, values: Floats | None = None) -> Floats:
        return np.bincount(points, values, self._count)

    def _fans(self) -> Ints:
        """Each triangle from each of its corners: three rows."""
        return np.hstack([np.roll(self.triangles.T, -turn, axis=0) for turn in range(3)])

    def collapse(self, longest: float, seed: int) -> int:
        """Merge points into a neighbour that is nearer than so many widths. Returns how many."""
        (a, b, c), points, count, rim = self._fans(), self.points, self._count, self.rim
        start, end = np.r_[a, a[is_last := c == rim.before[a]]], np.r_[b, c[is_last]]
        is_inner = rim.after[start] < 0
        # On the rim, what counts is the edge that is left.
        chords = (points[rim.after] - points[rim.before])[start] / _LONGEST_CHORD
        ways = np.where(is_inner[:, None], points[end] - points[start], chords)
        lengths = np.sqrt(_product(self._metric[start], ways, ways)) / self._widths[start]
        along = is_inner | (end == rim.after[start]) | (end == rim.before[start])
        is_free = ~rim.is_fixed & (rim.turns() < _CORNER)
        lengths = np.where(along & is_free[start] & (lengths < longest), lengths, np.inf)
        # The rim goes first. Chance lets a point whose collapse is refused make way for others.
        lengths *= 1 + 0.3 * ((GOLDEN * (start + seed * end) * (seed + 1)) % 1)
        shortest, target = _least(start, lengths, count), np.arange(count)
        rank = shortest / (1 + (rim.after >= 0)) + 1e-12 * target
        is_chosen = rank < _least(np.r_[a, a], rank[np.r_[b, c]], count)
        best = is_chosen[start] & (lengths == shortest[start])
        target[start[best]] = end[best]

        a, b, c = (corner[is_chosen[a]] for corner in (a, b, c))
        stays = (b != target[a]) & (c != target[a])
        old = _least(a, _quality(self._metric[a], *points[[a, b, c]]), count)
        a, b, c = a[stays], b[stays], c[stays]
        new = _least(a, _quality(self._metric[a], *points[[target[a], b, c]]), count)
        is_chosen &= (new > np.minimum(_LEAST_QUALITY, old / 2)) & (new < np.inf)
        merged = np.where(is_chosen, target, np.arange(count))[self.triangles]
        self.triangles = merged[(merged != np.roll(merged, 1, axis=1)).all(axis=1)]
        rim.remove(is_chosen)
        return int(is_chosen.sum())

    def flip(self) -> None:
        """Turn edges that break Delaunay's condition, the worst of each triangle."""
        (a, b, c), count = self._fans(), len(self.triangles)
        keys = np.minimum(b, c) * self._count + np.maximum(b, c)
        order = keys.argsort(kind="stable")
        pairs = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
        one, other = order[pairs], order[pairs + 1]
        to_b, to_c = self.points[b] - self.points[a], self.points[c] - self.points[a]
        cotangents = _product((self._metric[b] + self._metric[c]) / 2, to_b, to_c) / cross(
            to_b, to_c
        )
        sums = cotangents[one] + cotangents[other] + 1e-9 * (GOLDEN * pairs % 1)
        worst = _least(np.r_[one, other] % count, np.r_[sums, sums], count)
        chosen = (sums < -0.01) & (sums == worst[one % count]) & (sums == worst[other % count])
        one, other = one[chosen], other[chosen]
        self.triangles[one % count] = np.c_[a[one], b[one], a[other]]
        self.triangles[other % count] = np.c_[a[one], a[other], c[one]]

    def smooth(self) -> None:
        """Move inner points toward the mean of their neighbours, unless that spoils a triangle."""
        a, b, _ = self._fans()
        ways = np.column_stack([self._sums(a, way) for way in (self.points[b] - self.points[a]).T])
        ways *= ((self.rim.after < 0) / np.maximum(2 * self._sums(a), 1))[:, None]
        metric = self._metric[self.triangles].mean(axis=1)
        least = np.minimum(_quality(metric, *self.points[self.triangles.T]), 2 * _LEAST_QUALITY)
        while (spoilt := _quality(metric, *(self.points + ways)[self.triangles.T]) < least).any():
            ways[self.triangles[spoilt]] = 0.0
        self.points += ways


def collapsed(mesh: Mesh, cells: float) -> Mesh:
    """About so many triangles, graded like the mesh. Corners and the ends of boundaries stay."""
    found = _Triangulation(mesh)
    # An equilateral triangle's side is 1.52 widths, and those that are left are longer than this.
    longest = _SHORTEST * np.sqrt(mesh.cells / cells)
    for seed in range(1, _MOST_ROUNDS):
        if len(found.triangles) <= 1.03 * cells:
            break
        # The shortest edges go first, so that all parts become coarser alike.
        if found.collapse(longest * min(0.7 + 0.02 * seed, 1), seed) < cells / 1000 and seed > 20:
            break
        found.flip()
        found.smooth()
    for _ in range(3):
        found.flip()
        found.smooth()
    edges = _named(mesh, found.rim.edges())
    return _without_loose_points(found.points, found.triangles[:, [0, 1, 2, 0]], edges)
