"""Equal rectangular pixels: as a function of x and y, and as the cells of a domain."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.grids.line import Grid
from ipm_cli.grids.plane import SIDES, Plane, digest_of

_MOST_CLASSES = 64
_SLACK = 1e-3  # of a pixel; a header's digits may place an edge no better

Extent = tuple[float, float, float, float]
Window = tuple[slice, slice]  # rows and columns


@dataclass(frozen=True)
class Lattice:
    """Columns along x and rows along y, both rising. `crs` is well-known text, or empty."""

    x: Grid
    y: Grid
    crs: str = ""

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self.y.cells, self.x.cells

    def lines_up_with(self, other: "Lattice") -> bool:
        """Whether each pixel of the other, as far as this one reaches, is one of these."""
        ends = [
            (np.array([theirs.x_min, theirs.x_max]) - own.x_min) / own.dx - [0, theirs.cells]
            for own, theirs in ((self.x, other.x), (self.y, other.y))
        ]
        return all(np.abs(pair - np.round(pair[0])).max() < _SLACK for pair in ends)

    @property
    def extent(self) -> Extent:
        """The least and the greatest x, and then y."""
        return self.x.x_min, self.x.x_max, self.y.x_min, self.y.x_max

    @property
    def pixel(self) -> float:
        """The longer side of one."""
        return max(self.x.dx, self.y.dx)

    def window(self, extent: Extent, margin: int) -> Window:
        """The pixels that an extent touches, and `margin` more; at least the nearest one."""
        found = []
        for line, ends in ((self.y, extent[2:]), (self.x, extent[:2])):
            low, high = np.clip((np.array(ends) - line.x_min) / line.dx, -1e15, 1e15)
            start = min(max(math.floor(low + _SLACK) - margin, 0), line.cells - 1)
            stop = min(max(math.ceil(high - _SLACK) + margin, start + 1), line.cells)
            found.append(slice(start, stop))
        return found[0], found[1]

    def cropped(self, window: Window) -> "Lattice":
        """The pixels in a window."""

        def cut(line: Grid, part: slice) -> Grid:
            low, high = (float(line.position(np.array(n))) for n in (part.start, part.stop))
            return Grid(
                low, line.x_max if part.stop == line.cells else high, part.stop - part.start
            )

        return Lattice(cut(self.x, window[1]), cut(self.y, window[0]), self.crs)

    def divided(self, parts: int) -> "Lattice":
        """With each pixel cut into parts × parts."""
        x, y = (replace(line, cells=line.cells * parts) for line in (self.x, self.y))
        return Lattice(x, y, self.crs)


def middle_of(extent: Extent) -> tuple[float, float]:
    """Its x and y."""
    return float(np.mean(extent[:2])), float(np.mean(extent[2:]))


def are_codes(values: Floats) -> bool:
    """Whether they are a few whole numbers, as those of land cover are."""
    known = values[~np.isnan(values)]
    return bool((known % 1 == 0).all()) and len(np.unique(known)) <= _MOST_CLASSES


@dataclass(frozen=True, eq=False)
class Raster:
    """`values[row, column]`, the southern row first. NaN stands for NODATA."""

    lattice: Lattice
    values: Floats
    classes: bool = False  # whether its values are codes, between which nothing lies
    reach: float = 0.0  # how far beyond its data the nearest pixel counts

    @property
    def nbytes(self) -> int:
        """The room that it takes."""
        return self.values.nbytes

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the contents."""
        return digest_of(
            np.array(
                [self.lattice.x.extent, self.lattice.y.extent, self.values.shape], dtype=float
            ),
            np.nan_to_num(self.values.astype(float), nan=np.inf),
        )

    def _pixels(self, x: Any, y: Any) -> list[Floats]:
        """The row and the column in units of pixels; NaN beyond the edges."""
        found = []
        for line, place in ((self.lattice.y, y), (self.lattice.x, x)):
            at = (np.asarray(place) - line.x_min) / line.dx
            inside = (at >= -_SLACK) & (at <= line.cells + _SLACK)
            found.append(np.where(inside, np.clip(at, 0, line.cells - 1e-6), np.nan))
        return found

    def _holding(self, x: Any, y: Any) -> Floats:
        row, column = self._pixels(x, y)
        found = self.values[np.nan_to_num(row).astype(int), np.nan_to_num(column).astype(int)]
        return np.asarray(found + 0 * (row + column))

    def stepwise(self, x: Any, y: Any) -> Floats:
        """The value of the pixel that holds each point, its outline included; or else NaN."""
        found, (x, y) = self._holding(x, y), np.broadcast_arrays(x, y)
        for i, j in _SLACK * np.array([[-1, -1], [1, 1], [-1, 1], [1, -1]]) / 2:
            if (empty := np.isnan(found)).any():
                moved = x[empty] + i * self.lattice.x.dx, y[empty] + j * self.lattice.y.dx
                found[empty] = self._holding(*moved)
        return found

    @cached_property
    def _slopes(self) -> list[Floats]:
        """Per pixel along y and x, by the minmod limiter."""
        if self.classes or are_codes(self.values):
            return [np.zeros(self.values.shape)] * 2
        keeps_sign = np.nanmin(self.values) >= 0
        found, most = [], 2 * np.abs(self.values) if keeps_sign else np.inf
        for values in (self.values, self.values.T):
            steps = np.diff(np.pad(values * 1.0, [(2, 2), (0, 0)], constant_values=np.nan), axis=0)
            # At the rim, the next difference inward stands in for the missing one.
            a = np.where(np.isnan(steps[1:-2]), steps[3:], steps[1:-2])
            b = np.where(np.isnan(steps[2:-1]), steps[:-3], steps[2:-1])
            found.append(np.nan_to_num(np.clip(0, np.minimum(a, b), np.maximum(a, b))))
        return [found[0].clip(-most, most), found[1].T.clip(-most, most)]

    def piecewise_linear(self, x: Any, y: Any) -> Floats:
        """Like `stepwise`, with limited slopes that keep means, planes and crests."""
        found, places = self.stepwise(x, y), [np.nan_to_num(at) for at in self._pixels(x, y)]
        pixel = places[0].astype(int), places[1].astype(int)
        return found + sum(
            s[pixel] * (at % 1 - 0.5) for s, at in zip(self._slopes, places, strict=True)
        )

    def bilinear(self, x: Any, y: Any) -> Floats:
        """Interpolated between the centres that have data; NaN where `stepwise` is."""
        own = self.stepwise(x, y)
        row, column = (np.nan_to_num(at) - 0.5 for at in self._pixels(x, y))
        rows, columns = self.values.shape
        rise = weight = np.zeros(own.shape)
        for j in (np.floor(row), np.floor(row) + 1):
            for i in (np.floor(column), np.floor(column) + 1):
                near = self.values[
                    j.clip(0, rows - 1).astype(int), i.clip(0, columns - 1).astype(int)
                ]
                share = (1 - np.abs(row - j)) * (1 - np.abs(column - i)) * ~np.isnan(near)
                rise, weight = rise + share * np.nan_to_num(near - own), weight + share
        return own + rise / np.maximum(weight, 1e-300)

    def block_means(self, cells: Lattice) -> Floats:
        """Over larger pixels that its own divide; NaN where any of those is, or is missing."""
        (rows, columns), parts = cells.shape, round(cells.x.dx / self.lattice.x.dx)
        fine = cells.divided(parts)
        values = self._holding(fine.x.centres[None], fine.y.centres[:, None])
        return values.reshape(rows, parts, columns, parts).mean(axis=(1, 3))

    @cached_property
    def _rim(self) -> tuple[Any, Floats]:
        """A search tree of the centres of the pixels that end the data, and their values."""
        from scipy.ndimage import binary_erosion
        from scipy.spatial import KDTree

        known = ~np.isnan(self.values)
        row, column = np.nonzero(known & ~binary_erosion(known))
        centres = np.c_[self.lattice.x.centres[column], self.lattice.y.centres[row]]
        return KDTree(centres), np.r_[self.values[row, column], np.nan]

    def nearest(self, points: Floats) -> Floats:
        """For points without a value, that of the nearest pixel within `reach`; or else NaN."""
        tree, values = self._rim
        return values[tree.query(points, distance_upper_bound=self.reach)[1]]


@dataclass(frozen=True, eq=False)
class Pixels(Plane):
    """The pixels that are `inside`, row by row. `periodic` joins the ends in x, and in y."""

    lattice: Lattice
    inside: np.ndarray | None = None  # None stands for all
    periodic: tuple[bool, bool] = (False, False)

    names = ("bottom", "right", "top", "left", "nodata")  # the first four are a pixel's sides
    alike = True

    @property
    def spacing(self) -> tuple[float, float]:
        return self.lattice.x.dx, self.lattice.y.dx

    @cached_property
    def pixels(self) -> Ints:
        """Each cell's place in the flattened lattice."""
        return np.arange(self.cells) if self.inside is None else np.flatnonzero(self.inside)

    @cached_property
    def cells(self) -> int:
        rows, columns = self.lattice.shape
        return rows * columns if self.inside is None else int(self.inside.sum())

    @property
    def extent(self) -> Extent:
        return self.lattice.extent

    def spread(self, values: np.ndarray, outside: Any = np.nan) -> np.ndarray:
        """Values with a row per cell, laid out as (rows, columns, …)."""
        found = np.full((np.prod(self.lattice.shape), *values.shape[1:]), outside)
        found[self.pixels] = values
        return found.reshape(*self.lattice.shape, *values.shape[1:])

    def cells_at(self, row: Ints, column: Ints) -> Ints:
        """The cell of each pixel, or −1. No array spans the lattice, which may be mostly empty."""
        pixels = row * self.lattice.x.cells + column
        if self.inside is None:
            return pixels
        return np.where(self.inside[row, column], np.searchsorted(self.pixels, pixels), -1)

    def cells_near(self, low: Floats, high: Floats) -> Ints:
        lines = self.lattice.x, self.lattice.y
        columns, rows = (
            np.flatnonzero((line.edges()[1:] >= a - line.dx) & (line.edges()[:-1] <= b + line.dx))
            for line, a, b in zip(lines, low, high, strict=True)
        )
        cells = self.cells_at(rows[:, None], columns).ravel()
        return cells[cells >= 0]

    @cached_property
    def across(self) -> Ints:
        found = np.empty((self.cells, SIDES), dtype=int)
        for side, (axis, way) in enumerate(((0, -1), (1, 1), (0, 1), (1, -1))):
            place, count = (
                list(np.divmod(self.pixels, self.lattice.x.cells)),
                self.lattice.shape[axis],
            )
            is_last = place[axis] == (count - 1) * (way > 0)
            place[axis] = (place[axis] + way) % count
            beyond = self.cells_at(*place)
            found[:, side] = np.where(beyond < 0, -1 - SIDES, SIDES * beyond + (side + 2) % SIDES)
            if not self.periodic[1 - axis]:
                found[is_last, side] = -1 - side
        return found

    def outlines(self, cells: Ints) -> Floats:
        row, column = np.divmod(self.pixels[cells, None], self.lattice.x.cells)
        x = self.lattice.x.position(column + np.array([0.0, 1, 1, 0]))
        return np.stack([x, self.lattice.y.position(row + np.array([0.0, 0, 1, 1]))], axis=-1)

    @cached_property
    def _measured(self) -> Floats:
        x, y = self.lattice.x, self.lattice.y
        row, column = np.divmod(self.pixels, x.cells)
        parts = x.dx * y.dx, x.centres[column], y.centres[row], 2 * (x.dx + y.dx)
        return np.array(np.broadcast_arrays(*parts))

    def locate(self, points: Floats) -> tuple[Ints, np.ndarray]:
        lattice = self.lattice
        (column, in_x), (row, in_y) = lattice.x.locate(points), lattice.y.locate(points[:, 1:])
        cells, holds = self.cells_at(row, column), in_x & in_y
        if (outside := cells < 0).any():
            cells[outside], holds[outside] = super().locate(points[outside])
        return cells, holds

    def measure_sides(self, sides: Ints) -> tuple[Floats, Floats, Floats]:
        lengths = np.array([self.lattice.x.dx, self.lattice.y.dx])[sides % 2]
        return *super().measure_sides(sides)[:2], lengths
