"""A line across the cells: its pieces, and the flow through each from the flows through the sides.

Within a triangle the flow is the lowest-order Raviart–Thomas field, whose flux through a piece from
a to b is Σ Fᵢⱼ (λᵢ(a) λⱼ(b) − λⱼ(a) λᵢ(b)) in barycentric coordinates λ. A quadrilateral is two
triangles of equal divergence. So a uniform flow is exact along any line, and two lines between the
same ends differ only by what gathers between them.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.grids.line import Grid
from ipm_cli.grids.plane import SIDES, Plane, cross

_ON_AN_EDGE = 1e-7  # of a cell; map coordinates have few digits to spare
_HALVES = np.array([[0, 1, 2], [0, 2, 3]])


class Section(NamedTuple):
    """A row for each piece. Its flow per length is Σ `shares` · (that out through each side)."""

    cells: Ints
    middles: Floats
    normals: Floats  # to the right hand
    lengths: Floats
    shares: Floats


def section_of(grid: Any, segments: Floats) -> Section:
    """The part of (segments, 2 ends, coordinates) that lies in the cells. On a line it is one x."""
    if isinstance(grid, Grid):
        return _on_a_line(grid, float(segments[0, 0, 0]))
    near = grid.cells_near(segments.min(axis=(0, 1)), segments.max(axis=(0, 1)))
    each = (_along(grid, near, *ends) for ends in segments if (ends[0] != ends[1]).any())
    nothing = Section._make([near[:0], *np.zeros((2, 0, 2)), np.zeros(0), np.zeros((0, SIDES))])
    return Section._make(map(np.concatenate, zip(nothing, *each, strict=True)))


def _on_a_line(grid: Grid, x: float) -> Section:
    cells = np.array([cell for cell in [grid.cell_at(x)] if cell is not None], dtype=int)
    ahead, ones = (x - grid.position(cells + 0.0)) / grid.dx, np.ones((len(cells), 1))
    return Section(cells, x * ones, ones, ones[:, 0], np.c_[ahead - 1, ahead])


def _along(plane: Plane, near: Ints, start: Floats, end: Floats) -> Section:
    length = float(np.hypot(*(end - start)))
    direction = (end - start) / length
    cells = near[np.abs(cross(direction, plane.centres[near] - start)) <= plane.reaches(near)]
    triangles = (plane.outlines(cells) - start)[:, _HALVES].reshape(-1, 3, 2)
    areas = cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2
    real = np.flatnonzero(areas > 0)
    first, last = (_barycentric(triangles[real], point) for point in (0 * start, end - start))
    owners, enters, leaves = _pieces(first, last)
    a, b = (first[owners] + t[:, None] * (last - first)[owners] for t in (enters, leaves))
    weights = a * np.roll(b, -1, axis=1) - np.roll(a, -1, axis=1) * b
    which, is_second = np.divmod(real[owners], 2)
    cells, lengths = cells[which], (leaves - enters) * length
    # What leaves the first triangle through the diagonal, as shares of the four sides
    diagonal = (areas[2 * which] / plane.sizes[cells])[:, None] - [1, 1, 0, 0]
    of_the_first = np.pad(weights[:, :2], [(0, 0), (0, 2)]) + weights[:, 2:] * diagonal
    of_the_second = np.pad(weights[:, 1:], [(0, 0), (2, 0)]) - weights[:, :1] * diagonal
    sides = plane.measure_sides((SIDES * cells[:, None] + np.arange(SIDES)).ravel())[2]
    shares = np.where(is_second[:, None], of_the_second, of_the_first) * sides.reshape(-1, SIDES)
    middles = start + (enters + leaves)[:, None] / 2 * (end - start)
    normals = np.tile([direction[1], -direction[0]], (len(cells), 1))
    return Section(cells, middles, normals, lengths, shares / lengths[:, None])


def _barycentric(triangles: Floats, point: Floats) -> Floats:
    """Exactly 0 on the line of an edge, so that a section along it lies in both its cells."""
    ahead, behind = np.roll(triangles, -1, axis=1), np.roll(triangles, 1, axis=1)
    found = cross(behind - ahead, point - ahead) / cross(behind - ahead, triangles - ahead)
    return np.where(np.abs(found) < _ON_AN_EDGE, 0.0, found)


def _pieces(first: Floats, last: Floats) -> tuple[Ints, Floats, Floats]:
    """From the coordinates of a segment's ends: each piece's triangle, its start and its end."""
    with np.errstate(all="ignore"):
        zero = first / (first - last)
    enters = np.where(first < 0, np.where(last > 0, zero, 1.0), 0.0).max(axis=1, initial=0.0)
    leaves = np.where(last < 0, np.where(first > 0, zero, 0.0), 1.0).min(axis=1, initial=1.0)
    crossed = np.flatnonzero(leaves - enters > 1e-13)
    crossed = crossed[enters[crossed].argsort(kind="stable")]
    # Along an edge two triangles hold the same stretch, and the first takes it.
    reached = np.maximum.accumulate(np.r_[0.0, leaves[crossed]])
    starts = np.maximum(enters[crossed], reached[:-1])
    is_new = reached[1:] - starts > 1e-13
    return crossed[is_new], starts[is_new], reached[1:][is_new]


def segments_through(points: list[list[float]]) -> Floats:
    """Those of a polyline, or one without length for a single point."""
    return np.array(list(pairwise(points if points[1:] else points * 2)))
