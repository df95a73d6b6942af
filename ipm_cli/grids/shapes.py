"""Polygons, lines and points, and polygons as a function of x and y."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, Ints, chunks
from ipm_cli.base.extras import gis_library
from ipm_cli.grids.plane import digest_of

KINDS = ("points", "lines", "polygons")  # by their dimension


@dataclass(frozen=True, eq=False)
class Shapes:
    """Features of one kind, each with a value. They are kept as well-known binary."""

    kind: str
    binaries: tuple[bytes, ...]
    values: Floats
    outside: float = 0.0
    names: tuple[str, ...] = ()  # of points that are gauges

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the contents."""
        content = b"".join(self.binaries) + "\n".join(self.names).encode()
        return digest_of(np.frombuffer(content, np.uint8), self.values)

    @property
    def nbytes(self) -> int:
        """The room that they take."""
        return sum(map(len, self.binaries)) + self.values.nbytes

    @cached_property
    def geometries(self) -> np.ndarray:
        """As Shapely has them."""
        return gis_library("shapely").from_wkb(np.array(self.binaries, dtype=object))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The least and the greatest x, and then y."""
        west, south, east, north = gis_library("shapely").total_bounds(self.geometries).tolist()
        return west, east, south, north

    @property
    def area(self) -> float:
        """That which any of them covers."""
        return float(gis_library("shapely").union_all(self.geometries).area)

    @cached_property
    def _tree(self) -> Any:
        return gis_library("shapely").STRtree(self.geometries)

    def __call__(self, x: Any, y: Any) -> Floats:
        """The value of the last polygon that holds each point, its outline included."""
        shapely, shape = gis_library("shapely"), np.broadcast_shapes(np.shape(x), np.shape(y))
        x, y = (np.broadcast_to(each, shape).ravel() for each in (x, y))
        holders = np.full(len(x), -1)
        for part in chunks(len(x), 4):
            points, polygons = self._tree.query(shapely.points(x[part], y[part]))
            points += part.start
            # Copies, since GEOS builds an index in a prepared polygon, which threads cannot share.
            near, each = np.unique(polygons, return_inverse=True)
            copies = shapely.force_2d(self.geometries[near])
            shapely.prepare(copies)
            holds = shapely.intersects_xy(copies[each], x[points], y[points])
            np.maximum.at(holders, points[holds], polygons[holds])
        return (np.r_[self.values, self.outside][holders] + 0 * (x + y)).reshape(shape)

    @cached_property
    def segments(self) -> Floats:
        """The straight pieces of all outlines or lines: (segments, 2 ends, 2 coordinates)."""
        shapely = gis_library("shapely")
        parts = shapely.get_parts(self.geometries)
        lines = shapely.get_rings(parts) if self.kind == "polygons" else parts
        points, line = shapely.get_coordinates(lines, return_index=True)
        return np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]]

    def slivers(self, width: float, length: float) -> tuple[Floats, Ints]:
        """Points along the parts that are narrower than `width` over more than `length`.

        Also returns the number of each point's part.
        """
        shapely = gis_library("shapely")
        whole = shapely.get_parts(shapely.union_all(self.geometries))
        cores = shapely.buffer(whole, -0.499 * width, join_style="mitre")
        rest = shapely.difference(whole, shapely.buffer(cores, width, join_style="mitre"))
        parts = shapely.get_parts(rest)
        outlines = shapely.segmentize(parts[shapely.length(parts) > 2 * length], width)
        points, numbers = shapely.get_coordinates(outlines, return_index=True)
        return points, numbers
