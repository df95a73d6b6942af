"""A mesh of triangles and quadrilaterals, with named boundaries."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, chunks
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.grids.plane import SIDES, Plane, cross, digest_of

UNNAMED = ""  # the boundary of the outer edges that the file gives no name
_FLAT = 1e-12  # the sine of an angle that rounding cannot tell from none
_LEVEL = 1e-9  # of the extent: differences in z that are rounding


@dataclass(frozen=True, eq=False)
class Mesh(Plane):
    """Cells in the file's order. `of` makes one from corners that may run either way round."""

    points: Floats  # (points, 2)
    corners: Ints  # (cells, 4), anticlockwise; a triangle repeats its first
    edges: Mapping[str, Ints]  # of each named boundary, as pairs of points
    heights: Floats | None = None  # the z of the points, if the file has any but 0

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
        heights = [self.heights] if self.is_draped else []
        return digest_of(
            self.points, self.corners, list(self.edges), *self.edges.values(), *heights
        )

    @cached_property
    def is_draped(self) -> bool:
        """Whether its z varies by more than rounding."""
        spread = 0 if self.heights is None else np.ptp(self.heights[self.corners])
        return bool(spread > _LEVEL * self.length)

    def heights_at(self, x: Floats, y: Floats) -> Floats:
        """z, linear over each triangle. A quadrilateral is two of them."""
        points = np.c_[x, y]
        corners = self.corners[self.locate(points)[0]]
        a, b, c, d = (self.points[corners[:, k]] - points for k in range(4))
        is_second = (cross(a, c) > 0) & (corners[:, 3] != corners[:, 0])
        b = np.where(is_second[:, None], d, b)
        areas = np.stack([cross(b, c), cross(c, a), cross(a, b)], axis=1)
        heights = np.zeros(len(self.points)) if self.heights is None else self.heights
        z = heights[np.where(is_second[:, None], corners[:, [0, 3, 2]], corners[:, :3])]
        return z[:, 0] + ((z - z[:, :1]) * areas).sum(axis=1) / areas.sum(axis=1)

    @property
    def cells(self) -> int:
        return len(self.corners)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.edges, UNNAMED)

    @cached_property
    def extent(self) -> tuple[float, float, float, float]:
        x, y = self.points[np.flatnonzero(np.bincount(self.corners.ravel()))].T
        return float(x.min()), float(x.max()), float(y.min()), float(y.max())

    def outlines(self, cells: Ints) -> Floats:
        return self.points[self.corners[cells]]

    def ends_of(self, sides: Ints) -> tuple[Ints, Ints]:
        """The points at which some sides start, and those at which they end."""
        cells = sides // SIDES
        return self.corners[cells, sides % SIDES], self.corners[cells, (sides + 1) % SIDES]

    def edge_keys(self, start: Ints, end: Ints) -> Ints:
        """One number for each edge, whichever way it runs."""
        return np.minimum(start, end) * len(self.points) + np.maximum(start, end)

    @cached_property
    def across(self) -> Ints:
        start, end = self.corners.ravel(), np.roll(self.corners, -1, axis=1).ravel()
        keys, real = self.edge_keys(start, end), np.flatnonzero(start != end)
        order = real[np.argsort(keys[real], kind="stable")]
        pairs = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
        found = np.where(start == end, np.arange(len(keys)), -len(self.names))
        found[order[pairs]], found[order[pairs + 1]] = order[pairs + 1], order[pairs]
        rim = np.flatnonzero(found < 0)
        for boundary, edges in enumerate(self.edges.values()):
            found[rim[np.isin(keys[rim], self.edge_keys(*edges.T))]] = -1 - boundary
        return found.reshape(-1, SIDES)

    def check(self, label: Callable[[int], str]) -> None:
        """Refuse misshapen cells and misjoined neighbours. `label` finds a cell in the file."""
        for part in chunks(self.cells, 16):
            for problem, found in self.misshapen(np.r_[part]).items():
                if found.any():
                    cell = label(part.start + int(found.argmax()))
                    raise InputError(Fault(f"{cell} {problem}", "Mesh that place again."))
        met, starts = self.across.ravel(), self.corners.ravel()
        sides = np.flatnonzero((met >= 0) & (met != np.arange(len(met))))
        remedy = "Remove repeated cells and surfaces, or mesh that place again."
        for side in sides[met[met[sides]] != sides][:1]:
            cells = sorted(s // SIDES for s in (side, met[side], met[met[side]]))
            problem = "three cells share an edge: " + ", ".join(map(label, cells))
            raise InputError(Fault(problem, remedy))
        # Anticlockwise neighbours run along their common edge in opposite directions.
        for side in sides[starts[met[sides]] == starts[sides]][:1]:
            problem = f"{label(side // SIDES)} and {label(met[side] // SIDES)} overlap"
            raise InputError(Fault(problem, remedy))

    def misshapen(self, cells: Ints) -> dict[str, np.ndarray]:
        """For each fault of shape, whether each cell has it."""
        corners = self.outlines(cells)
        sides = np.roll(corners, -1, axis=1) - corners
        is_triangle = self.corners[cells, 3] == self.corners[cells, 0]
        sides[is_triangle, 3] = sides[is_triangle, 0]
        lengths = np.hypot(sides[..., 0], sides[..., 1])
        turns, longest = cross(sides, np.roll(sides, -1, axis=1)), lengths.max(axis=1)
        # Far from the origin, the coordinates' own rounding bends a straight line.
        slack = longest * (_FLAT * longest + 1e-15 * np.abs(corners[:, 0]).max(axis=1))
        is_bent = ~is_triangle & (turns.min(axis=1) < -slack)
        return {
            "is not convex, or its sides cross": is_bent,
            "has no area": turns.max(axis=1) <= slack,
            "has two corners in one place": lengths.min(axis=1) == 0,
        }
