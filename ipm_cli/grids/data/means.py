"""The means of data over cells and time steps, which hold every pulse however narrow or short."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values, chunks
from ipm_cli.base.formulas import Formula
from ipm_cli.grids.data.averaging import Panels, averages, panels, sampled
from ipm_cli.grids.data.fields import cell_averages, field_of
from ipm_cli.grids.data.plane_averages import fill_averages

TOLERANCE = 1e-8  # of the four-point rule; the seven-point one in use is far better
_NARROW = 1.05  # the `unevenness` of a band that is seven cells wide
_WINDOWS, _HALVINGS = 32, 3  # the parts of a run that are searched at once, and their panels


def _first(xi: Values) -> Values:
    return {name: values[:1] for name, values in xi.items()}


def _has_pole(formula: Formula, grid: Any, cells: Ints, xi: Values) -> np.ndarray:
    """Whether each cell has one on its outline, as u/x has on an axis of symmetry."""
    corners = grid.corner_places(cells)
    centres, inward = grid.places(cells), np.array([0.0, 1e-6, 1e-9])[:, None, None]
    points = {axis: p + inward * (centres[axis] - p) for axis, p in corners.items()}
    at, near, nearer = np.abs(formula.unchecked(xi | points))
    undefined = ~np.isfinite(at) & (not formula.rasters())  # those may end with the domain
    return (((nearer > 100 * near) & (near > 0)) | undefined).any(axis=1)


def cell_means(formula: Formula, grid: Any, cells: Ints, xi: Values) -> Floats:
    """With a row per cell. A cell at a pole has no mean, and takes the value at its centre."""
    total = np.zeros((len(cells), 1))
    for certain, rest in formula.separated(set(grid.axes), xi.keys()):
        if rest.names & set(grid.axes):
            total = total + _means_of_term(certain.times(rest), grid, cells, xi)
        else:
            total = total + _means_of_term(certain, grid, cells, _first(xi)) * _row(rest, xi)
    return total


def _row(formula: Formula, xi: Values) -> Floats:
    return formula(xi if formula.names else _first(xi))[None]


def _means_of_term(formula: Formula, grid: Any, cells: Ints, xi: Values) -> Floats:
    found = formula(xi | grid.places(cells)).copy()
    data = field_of(formula, grid, thorough=not formula.fields())
    for part in chunks(len(cells), 4):
        regular = part.start + np.flatnonzero(~_has_pole(formula, grid, cells[part], _first(xi)))
        if len(regular):
            found[regular] = cell_averages(data, grid, cells[regular], xi)
    return found


def cells_across(grid: Any) -> float:
    """How many cells of the mean size span the domain."""
    return min(grid.cells, grid.length / math.pow(grid.sizes.mean(), 1 / len(grid.axes)))


def _rise(before: Floats, mean: Floats, after: Floats) -> Floats:
    """The change over a step of a line with that mean, which passes neither end's value."""
    a, b = mean - before, after - mean
    return 2 * np.clip(0, np.minimum(a, b), np.maximum(a, b))


class _Course:
    """A formula of t and ξ. Each window of time is searched once, for all steps within it."""

    def __init__(self, formula: Formula, xi: Values, end: float) -> None:
        self._formula, self._end = formula, end
        self._xi = {name: values for name, values in xi.items() if name in formula.names}
        self._columns = max(map(len, self._xi.values()), default=1)
        self._window = lru_cache(2)(self._search)

    def at(self, *times: float) -> Floats:
        """A row for each."""
        return self._formula(self._xi | {"t": np.array(times)[:, None]})

    @cached_property
    def _size(self) -> Floats:
        return np.abs(self.at(*np.linspace(0, self._end, 33))).max(axis=0)

    def _search(self, window: int) -> Floats:
        """The node, the start and the end of each panel."""
        left, right = (np.array([[self._end * (k / _WINDOWS)]]) for k in (window, window + 1))
        found = panels(self._formula, "t", left, right, self._xi, self._size, _HALVINGS, TOLERANCE)
        return np.hstack([[owner, places[0], places[-1]] for owner, _, places, _ in found])

    def _pieces(self, start: float, end: float) -> Iterator[Panels]:
        first, last = (min(int(t / self._end * _WINDOWS), _WINDOWS - 1) for t in (start, end))
        for found in map(self._window, range(first, last + 1)):
            node, left, right = found[:, (found[1] < end) & (start < found[2])]
            node, left, right = node.astype(int), np.maximum(left, start), np.minimum(right, end)
            at = {name: values[node] for name, values in self._xi.items()}
            share = (right - left) / (end - start)
            yield Panels(node, share, *sampled(self._formula, "t", left, right, at))

    def mean(self, start: float, end: float) -> Floats:
        """Over a step, as a row."""
        if end - start <= 1e-14 * self._end:
            return self.at(start)
        return averages(self._pieces(start, end), 1, self._columns)


class Means:
    """A formula of place, time and ξ, over some cells; or at `points`, if those are given.

    A result has a row for each, or one for all; and a column for each node, or one for all.
    """

    def __init__(
        self,
        formula: Formula,
        grid: Any,
        cells: Ints,
        xi: Values,
        end: float,
        points: Values | None = None,
    ) -> None:
        self._grid, self._cells, self._xi, self._end = grid, cells, xi, end
        self._points = points or grid.places(cells)
        self._products: list[tuple[_Course, Floats]] = []
        self._moving: list[tuple[Formula, float]] = []  # with a size; 0 if points would miss it
        for in_time, shape in formula.separated({"t"}, set(grid.axes)):
            if "t" in shape.names:
                whole = in_time.times(shape)
                missed = not points and is_narrow(shape, grid, xi, end) and self._is_missed(whole)
                self._moving.append((whole, 0.0 if missed else self._size_of(whole)))
                continue
            course, factor = in_time.factors("t")
            if points and shape.names & points.keys():
                values = shape(xi | points)
            elif shape.names & set(grid.axes):
                values = cell_means(shape, grid, cells, xi)
            else:
                values = _row(shape, xi)
            self._products.append((_Course(course, xi, end), values * _row(factor, xi)))

    def during(self, start: float, end: float, rising: bool = False) -> tuple[Floats, Floats]:
        """The mean over a step; and with `rising`, the change of a line that stands for it."""
        total = rise = np.zeros((1, 1))
        for course, shape in self._products:
            mean = course.mean(start, end)
            total = total + shape * mean
            if rising:
                before, after = course.at(start, end)
                rise = rise + shape * _rise(before, mean, after)
        for formula, size in self._moving:
            if not size:
                total = total + self._over_cells(formula, start, end)
                continue
            total = total + (mean := self._at_points(formula, start, end, size))
            if rising:
                before, after = (formula(self._xi | self._points | {"t": t}) for t in (start, end))
                rise = rise + _rise(before, mean, after)
        return total, rise

    def _own_nodes(self, formula: Formula) -> tuple[Values, int]:
        xi = self._xi if formula.names & self._xi.keys() else _first(self._xi)
        return xi, len(next(iter(xi.values())))

    def _is_missed(self, formula: Formula) -> bool:
        """Whether the centres, over the whole run, get another total than the cells do."""
        middle = {name: np.median(values, keepdims=True) for name, values in self._xi.items()}
        grid, end = self._grid, self._end
        every = Means(Formula.parse(0.0), grid, np.arange(grid.cells), middle, end)
        at_points = every._at_points(formula, 0.0, end, self._size_of(formula))
        found, total = (
            grid.sizes @ m[:, 0] for m in (at_points, every._over_cells(formula, 0.0, end))
        )
        return bool(abs(found - total) > 0.01 * abs(total))

    def _size_of(self, formula: Formula) -> float:
        at = self._grid.samples(65) | {"t": np.linspace(0, self._end, 65)[:, None, None]}
        sizes = np.abs(formula.unchecked({name: np.median(v) for name, v in self._xi.items()} | at))
        return float(sizes.max(where=np.isfinite(sizes), initial=1e-300))

    def _at_points(self, formula: Formula, start: float, end: float, size: float) -> Floats:
        """The means in time at the cells' centres, over which whatever moves will pass."""
        (xi, nodes), ends = self._own_nodes(formula), (np.array([[start]]), np.array([[end]]))
        result = np.empty((len(self._points["x"]), nodes))
        for part in chunks(len(result), 8 * nodes):
            count = part.stop - part.start
            at = {name: np.tile(values, count) for name, values in xi.items()}
            at |= {axis: places[part].repeat(nodes) for axis, places in self._points.items()}
            found = panels(formula, "t", *ends, at, np.full(count * nodes, size), 0, TOLERANCE)
            result[part] = averages(found, count, nodes)
        return result

    def _over_cells(self, formula: Formula, start: float, end: float) -> Floats:
        """The means over the cells at a few times, each of which holds the whole strength."""
        xi, nodes = self._own_nodes(formula)
        count = min(4 + math.ceil(4 * cells_across(self._grid) * (end - start) / self._end), 32)
        times = start + (end - start) * (np.arange(count) + 0.5) / count
        at = {name: np.tile(values, count) for name, values in xi.items()}
        found = cell_means(formula, self._grid, self._cells, at | {"t": times.repeat(nodes)})
        return (
            np.broadcast_to(found, (len(found), count * nodes))
            .reshape(-1, count, nodes)
            .mean(axis=1)
        )


def unevenness(shape: Formula, grid: Any, xi: Values, end: float) -> float:
    """∫ shape² over ∫ mean², at a few times. A band that fills a share of a cell has 1/share."""
    at = {name: np.full(7, np.median(values)) for name, values in xi.items() if name in shape.names}
    at["t"], cells = end * (np.arange(7) + 0.382) / 7, np.arange(grid.cells)
    means, squares = (cell_means(f, grid, cells, at) for f in (shape, shape.times(shape)))
    return float(np.mean(grid.sizes @ squares) / (np.mean(grid.sizes @ means**2) + 1e-300))


def is_narrow(shape: Formula, grid: Any, xi: Values, end: float) -> bool:
    """Whether it is at most a few cells wide."""
    return unevenness(shape, grid, xi, end) > _NARROW


def is_too_fine(formula: Formula, grid: Any, xi: Values, end: float) -> bool:
    """Whether the search in the plane leaves a good part of the integral unresolved."""
    at, cells = _first(xi) | {"t": np.array([0.382 * end])}, np.arange(grid.cells)
    for _, shape in formula.separated({"t"}, set(grid.axes)):
        if {"x", "y"} <= shape.names and shape.pixel == math.inf and not shape.rasters():
            means = np.empty((grid.cells, 1))
            error = fill_averages(means, shape, grid, cells, at, thorough=True)
            if error > 0.5 * grid.sizes @ np.abs(means[:, 0]):
                return True
    return False
