"""The pieces into which polygons and classes cut cells, so that averages hold exact areas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from threading import Lock
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values, chunks
from ipm_cli.base.extras import gis_library
from ipm_cli.base.formulas import Formula
from ipm_cli.base.formulas.operations import Sheet
from ipm_cli.grids.plane import Plane
from ipm_cli.grids.shapes import Shapes


@dataclass(frozen=True, eq=False)
class Cellwise:
    """A function of x and y whose mean in each cell of a `grid` is known."""

    grid: Plane
    means: Floats
    pointwise: Callable[..., Floats] | None = None  # left out, it is constant in each cell
    drawn: Shapes | None = None  # the polygons that it stands for

    def __call__(self, x: Any, y: Any) -> Floats:
        x, y = np.broadcast_arrays(x, y)
        at = np.nan_to_num(x.ravel()), np.nan_to_num(y.ravel())
        found = (
            self.pointwise(*at) if self.pointwise else self.means[self.grid.locate(np.c_[at])[0]]
        )
        return found.reshape(x.shape) + 0 * (x + y)


class Pieces(NamedTuple):
    """Cell after cell: the row of each piece's cell, its share of that, and each map's value."""

    rows: Ints
    shares: Floats
    values: Values


Parts = tuple[Ints, Floats, Floats]  # of all cells: the cell, the area and the values of each piece

_PIECES: WeakKeyDictionary[Plane, dict[Any, Parts]] = WeakKeyDictionary()
_LOCK = Lock()


def _faces(plane: Plane, segments: Floats) -> tuple[Ints, Floats, Floats]:
    """For each face into which the segments cut a cell: that cell, its area, and a point in it."""
    shapely = gis_library("shapely")
    lines = shapely.linestrings(segments.reshape(-1, 2, 2))
    tree, found = shapely.STRtree(lines), []
    for part in chunks(plane.cells, 16):
        outlines = shapely.polygons(plane.outlines(np.r_[part]))
        cells, crossing = tree.query(outlines, "intersects")
        cut, owners = np.unique(cells, return_inverse=True)
        owners = np.r_[np.arange(len(cut)), owners]
        order = owners.argsort(kind="stable")
        each = np.r_[shapely.boundary(outlines[cut]), lines[crossing]][order]
        networks = shapely.union_all(
            shapely.multilinestrings(each, indices=owners[order])[:, None], axis=1
        )
        faces, owners = shapely.get_parts(shapely.polygonize(networks[:, None]), return_index=True)
        inner = shapely.point_on_surface(faces)
        # Segments reach beyond their cell, and may enclose a face there.
        kept = shapely.contains(outlines[cut[owners]], inner)
        points = shapely.get_coordinates(inner[kept])
        found.append((part.start + cut[owners[kept]], shapely.area(faces[kept]), points))
    cells, areas, points = map(np.concatenate, zip(*found, strict=True))
    return cells, areas, points


def _merged(cells: Ints, areas: Floats, values: list[Floats]) -> Parts:
    """Faces of one cell that have equal values become one piece."""
    table = np.column_stack([cells, *values])
    order = np.lexsort(table.T[::-1])
    table = table[order]
    starts = np.flatnonzero(np.r_[True, (table[1:] != table[:-1]).any(axis=1)])
    return table[starts, 0].astype(int), np.add.reduceat(areas[order], starts), table[starts, 1:]


def _cut_by_polygons(plane: Plane, layers: Sequence[Sheet]) -> Parts:
    shapes: list[Any] = [layer.values for layer in layers]
    cells, areas, points = _faces(plane, np.concatenate([each.segments for each in shapes]))
    whole = np.setdiff1d(np.arange(plane.cells), cells)
    cells, areas = np.r_[cells, whole], np.r_[areas, plane.sizes[whole]]
    points = np.r_[points, plane.centres[whole]]
    return _merged(cells, areas, [each(*points.T) for each in shapes])


def _cut_by_pixels(plane: Any, layers: Sequence[Sheet]) -> Parts:
    """The edges of the cells and of all pixels make rectangles, in which nothing changes."""
    middles, widths, places = [], [], []
    for axis in "yx":
        own = getattr(plane.lattice, axis)
        edges = np.concatenate([getattr(layer.raster.lattice, axis).edges() for layer in layers])
        edges = np.union1d(edges.clip(*own.extent), own.edges())
        is_real = np.diff(edges) > 1e-6 * min(own.dx, *(layer.pixel for layer in layers))
        middles.append((edges[:-1] + edges[1:])[is_real] / 2)
        widths.append(np.diff(edges)[is_real])
        places.append(own.locate(middles[-1][:, None])[0])
    found = []
    for part in chunks(
        plane.lattice.y.cells, len(places[0]) * len(places[1]) // plane.lattice.y.cells
    ):
        rows = slice(*np.searchsorted(places[0], [part.start, part.stop]))
        cells = plane.cells_at(*np.meshgrid(places[0][rows], places[1], indexing="ij"))
        row, column = np.nonzero(cells >= 0)
        if len(row):
            at, areas = (
                (middles[1][column], middles[0][rows][row]),
                widths[0][rows][row] * widths[1][column],
            )
            found.append(
                _merged(cells[row, column], areas, [layer.values(*at) for layer in layers])
            )
    cells, areas, values = map(np.concatenate, zip(*found, strict=True))
    return cells, areas, values


def overlaid(formula: Formula, plane: Plane, cells: Ints) -> tuple[Formula, Pieces]:
    """The formula with a name for each map that is constant in pieces of the cells; and those."""
    plain = [
        (f"{sheet.name}(x, y)", sheet, call)
        for sheet, call in formula.rasters()
        if call.tree.arguments[:2] == ("x", "y")  # type: ignore[union-attr]
    ]
    layers = {name: sheet for name, sheet, _ in plain if isinstance(sheet.values, Shapes)}
    cut = _cut_by_polygons
    if not layers and plane.alike:
        layers, cut = {name: sheet for name, sheet, _ in plain if sheet.raster}, _cut_by_pixels
    rows, shares, values = np.arange(len(cells)), np.ones(len(cells)), {}
    if layers:
        with _LOCK:
            kept = _PIECES.setdefault(plane, {})
            key = tuple(sheet.raster or sheet.values for sheet in layers.values())
            kept[key] = owners, areas, table = kept.get(key) or cut(plane, list(layers.values()))
        first, last = (np.searchsorted(owners, cells, side) for side in ("left", "right"))
        rows = rows.repeat(last - first)
        pieces = np.arange(len(rows)) + (last - np.cumsum(last - first))[rows]
        shares = areas[pieces] / np.bincount(rows, areas[pieces])[rows]
        values = dict(zip(layers, table[pieces].T, strict=True))
        values = {name: each for name, each in values.items() if not np.isnan(each).any()}
    for name, sheet, _ in plain:
        if isinstance(sheet.values, Cellwise) and sheet.values.grid is plane:
            values[name] = sheet.values.means[cells[rows]]
    if not values:
        return formula, Pieces(np.arange(len(cells)), np.ones(len(cells)), {})
    calls = {name: [call for its, _, call in plain if its == name] for name in values}
    return formula.naming(calls), Pieces(rows, shares, values)
