"""The pieces into which polygons cut cells, so that an average holds their exact areas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from threading import Lock
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, Values, chunks
from ipm_cli.base.extras import gis_library
from ipm_cli.base.formulas import Formula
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


_PIECES: WeakKeyDictionary[Plane, dict[tuple[Shapes, ...], Any]] = WeakKeyDictionary()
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


def _cut(plane: Plane, layers: Sequence[Shapes]) -> tuple[Ints, Floats, Floats]:
    """The cell, the share and the layers' values of every piece. Faces of equal values are one."""
    cells, areas, points = _faces(plane, np.concatenate([layer.segments for layer in layers]))
    whole = np.setdiff1d(np.arange(plane.cells), cells)
    cells, areas = np.r_[cells, whole], np.r_[areas, plane.sizes[whole]]
    points = np.r_[points, plane.centres[whole]]
    table = np.column_stack([cells, *(layer(*points.T) for layer in layers)])
    order = np.lexsort(table.T[::-1])
    table = table[order]
    starts = np.flatnonzero(np.r_[True, (table[1:] != table[:-1]).any(axis=1)])
    cells, areas = table[starts, 0].astype(int), np.add.reduceat(areas[order], starts)
    return cells, areas / np.bincount(cells, areas)[cells], table[starts, 1:]


def overlaid(formula: Formula, plane: Plane, cells: Ints) -> tuple[Formula, Pieces]:
    """The formula with a name for each map that is constant in pieces of the cells; and those."""
    calls: dict[str, list[Formula]] = {}
    maps: dict[str, Any] = {}
    for sheet, call in formula.rasters():
        its: Any = sheet.values
        is_known = isinstance(its, Shapes) or (isinstance(its, Cellwise) and its.grid is plane)
        if is_known and call.tree.arguments[:2] == ("x", "y"):  # type: ignore[union-attr]
            calls.setdefault(name := f"{sheet.name}(x, y)", []).append(call)
            maps[name] = its
    layers = {name: each for name, each in maps.items() if isinstance(each, Shapes)}
    rows, shares, values = np.arange(len(cells)), np.ones(len(cells)), {}
    if layers:
        with _LOCK:
            kept, key = _PIECES.setdefault(plane, {}), tuple(layers.values())
            kept[key] = owners, every_share, table = kept.get(key) or _cut(plane, key)
        first, last = (np.searchsorted(owners, cells, side) for side in ("left", "right"))
        rows = rows.repeat(last - first)
        pieces = np.arange(len(rows)) + (last - np.cumsum(last - first))[rows]
        shares, values = every_share[pieces], dict(zip(layers, table[pieces].T, strict=True))
    values |= {name: each.means[cells[rows]] for name, each in maps.items() if name not in layers}
    return formula.naming(calls) if calls else formula, Pieces(rows, shares, values)
