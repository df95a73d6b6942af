"""Equal rectangular pixels: as a function of x and y, and as the cells of a domain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.grids.line import Grid
from ipm_cli.grids.plane import SIDES, Plane, digest_of

_MOST_CLASSES = 64
_SLACK = 1e-3  # of a pixel; a header's digits may place an edge no better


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


@dataclass(frozen=True, eq=False)
class Raster:
    """`values[row, column]`, the southern row first. NaN stands for NODATA."""

    lattice: Lattice
    values: Floats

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
        """Per pixel along y and x, by the minmod limiter. A few whole numbers are classes."""
        known = self.values[~np.isnan(self.values)]
        if (known % 1 == 0).all() and len(np.unique(known)) <= _MOST_CLASSES:
            return [np.zeros(self.values.shape)] * 2
        found, most = [], 2 * np.abs(self.values) if known.min() >= 0 else np.inf  # keeps the sign
        for values in (self.values, self.values.T):
            steps = np.diff(np.pad(values * 1.0, [(2, 2), (0, 0)], constant_values=np.nan), axis=0)
            # At the rim, the next difference inward stands in for the missing one.
            a = np.where(np.isnan(steps[1:-2]), steps[3:], steps[1:-2])
            b = np.where(np.isnan(steps[2:-1]), steps[:-3], steps[2:-1])
            found.append(np.nan_to_num(np.clip(0, np.minimum(a, b), np.maximum(a, b))))
        return [found[0].clip(-most, most), found[1].T.clip(-most, most)]

    def sloped(self, x: Any, y: Any) -> Floats:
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
    def extent(self) -> tuple[float, float, float, float]:
        x, y = self.lattice.x, self.lattice.y
        return x.x_min, x.x_max, y.x_min, y.x_max

    def spread(self, values: np.ndarray, outside: Any = np.nan) -> np.ndarray:
        """Values with a row per cell, laid out as (rows, columns, …)."""
        found = np.full((np.prod(self.lattice.shape), *values.shape[1:]), outside)
        found[self.pixels] = values
        return found.reshape(*self.lattice.shape, *values.shape[1:])

    @cached_property
    def across(self) -> Ints:
        numbers, found = self.spread(np.arange(self.cells), -1), []
        for side, (axis, way) in enumerate(((0, -1), (1, 1), (0, 1), (1, -1))):
            beyond = np.roll(numbers, -way, axis)
            met = np.where(beyond < 0, -1 - SIDES, SIDES * beyond + (side + 2) % SIDES)
            if not self.periodic[1 - axis]:
                np.moveaxis(met, axis, 0)[-(way > 0)] = -1 - side
            found.append(met.ravel()[self.pixels])
        return np.stack(found, axis=1)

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
        cells, holds = self.spread(np.arange(self.cells), -1)[row, column], in_x & in_y
        if (outside := cells < 0).any():
            cells[outside], holds[outside] = super().locate(points[outside])
        return cells, holds

    def measure_sides(self, sides: Ints) -> tuple[Floats, Floats, Floats]:
        lengths = np.array([self.lattice.x.dx, self.lattice.y.dx])[sides % 2]
        return *super().measure_sides(sides)[:2], lengths
