"""Where a result's values lie: along `x`, on `(y, x)`, or on the `cell`s of a UGRID mesh."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats, chunks
from ipm_cli.base.errors import InputError
from ipm_cli.config.readers.projections import is_placed, other_unit, parsed
from ipm_cli.grids.line import Grid
from ipm_cli.grids.mesh import Mesh
from ipm_cli.grids.raster import Pixels
from ipm_cli.results.file_format import (
    CHUNK_VALUES,
    add_array,
    describe,
    put_array,
    set_text,
    units_in,
)

When = tuple[int, ...]  # the snapshot; a measure has none
_TILE = 64  # pixels along a side of a piece of the file, where a raster has holes


def _write_system(dataset: Any, crs: str) -> None:
    """By the CF conventions. Their own attributes need pyproj, and GDAL needs only the text."""
    if crs:
        system = dataset.createVariable("crs", "i4")
        describe(system, "the coordinate system")
        with suppress(InputError):
            for key, value in parsed(crs).to_cf().items():
                system.setncattr(key, value.encode() if isinstance(value, str) else value)
        set_text(system, "crs_wkt", crs)


class Space:
    """A line. The others also give and take a field with one row per cell."""

    dimensions: tuple[str, ...] = ("x",)

    def __init__(self, grid: Any, crs: str) -> None:
        self.grid, self.crs = grid, crs

    def storage(self, times: int, sizes: tuple[int, ...], compressed: bool) -> dict[str, Any]:
        """How to store a field, which may be over time and have further dimensions."""
        return {"compressed": compressed}

    def _put_axis(self, dataset: Any, name: str, over: str, values: Floats, label: str) -> Any:
        in_metres = is_placed(self.crs) and not other_unit(self.crs)
        added = put_array(dataset, name, (over,), values, label, units_in(label) or "m" * in_metres)
        if self.crs or over != name:
            added.standard_name = f"projection_{name[-1]}_coordinate"
        return added

    def write_coordinates(self, dataset: Any, labels: tuple[str, str]) -> None:
        """With the words for x and y."""
        put_array(dataset, "x", ("x",), self.grid.centres, labels[0], units_in(labels[0]))

    def locate(self, field: Any) -> None:
        """Give a new variable the attributes that tell where it lies."""

    def read(self, field: Any, when: When, rows: slice) -> Floats:
        """Of some consecutive cells."""
        return field[*when, rows]

    def write(self, field: Any, when: When, values: Callable[[slice], Floats]) -> None:
        """Of all cells, whose `values` are asked for piece by piece."""
        size = field.chunking()[len(when)]
        for part in chunks(-(-self.grid.cells // size), math.prod(field.chunking())):
            rows = slice(size * part.start, min(size * part.stop, self.grid.cells))
            field[*when, rows] = values(rows)

    def shaped(self, values: Floats) -> Floats:
        """As the file lays them out."""
        return values


class _OnPixels(Space):
    dimensions = ("y", "x")

    def storage(self, times: int, sizes: tuple[int, ...], compressed: bool) -> dict[str, Any]:
        (rows, columns), has_holes = self.grid.lattice.shape, self.grid.inside is not None
        each = math.prod(sizes)
        width = min(columns, max(1, CHUNK_VALUES // each), _TILE if has_holes else columns)
        height = min(rows, max(1, CHUNK_VALUES * (1 + 15 * has_holes) // (columns * each)))
        height = min(height, _TILE) if has_holes else height
        pieces = (*[1] * times, height, width, *sizes)
        return {"fill": np.nan, "pieces": pieces, "compressed": compressed or has_holes}

    def write_coordinates(self, dataset: Any, labels: tuple[str, str]) -> None:
        lattice = self.grid.lattice
        for axis, line, label in zip("xy", (lattice.x, lattice.y), labels, strict=True):
            self._put_axis(dataset, axis, axis, line.centres, label).axis = axis.upper()
        _write_system(dataset, self.crs)

    def locate(self, field: Any) -> None:
        if self.crs:
            field.grid_mapping = "crs"
        field.set_auto_mask(False)

    def _block(self, rows: slice) -> tuple[slice, tuple[Any, Any]]:
        """The rows of pixels that hold some cells, and the cells' places in those."""
        row, column = np.divmod(self.grid.pixels[rows], self.grid.lattice.x.cells)
        return slice(row[0], row[-1] + 1), (row - row[0], column)

    def read(self, field: Any, when: When, rows: slice) -> Floats:
        block, places = self._block(rows)
        return field[*when, block][places]

    def write(self, field: Any, when: When, values: Callable[[slice], Floats]) -> None:
        """A piece of the file that holds no cell is never written, and takes no room."""
        (height, width, *sizes), (rows, columns) = (
            field.chunking()[len(when) :],
            self.grid.lattice.shape,
        )
        for low in range(0, rows, height):
            high = min(low + height, rows)
            first, last = np.searchsorted(self.grid.pixels, [low * columns, high * columns])
            if first == last:
                continue
            own = values(slice(int(first), int(last)))
            if self.grid.inside is None:
                field[*when, low:high] = own.reshape(high - low, columns, *sizes)
                continue
            row, column = np.divmod(self.grid.pixels[first:last], columns)
            tiles = np.unique(column // width)
            for run in np.split(tiles, np.flatnonzero(np.diff(tiles) > 1) + 1):
                west, east = run[0] * width, min((run[-1] + 1) * width, columns)
                its = (column >= west) & (column < east)
                pixels = np.full((high - low, east - west, *sizes), np.nan)
                pixels[row[its] - low, column[its] - west] = own[its]
                field[*when, low:high, west:east] = pixels

    def shaped(self, values: Floats) -> Floats:
        return self.grid.spread(values)


class _OnAMesh(Space):
    dimensions = ("cell",)

    def write_coordinates(self, dataset: Any, labels: tuple[str, str]) -> None:
        mesh, dataset.Conventions = self.grid, "CF-1.8 UGRID-1.0"
        for axis, centres, points, label in zip(
            "xy", mesh.centres.T, mesh.points.T, labels, strict=True
        ):
            for name, over, values in (
                (axis, "cell", centres),
                (f"mesh_{axis}", "mesh_point", points),
            ):
                self._put_axis(dataset, name, over, values, label)
        _write_system(dataset, self.crs)
        corners = mesh.corners.copy()
        corners[corners[:, 3] == corners[:, 0], 3] = -1
        corners = corners[:, : 3 + (corners[:, 3] >= 0).any()]
        added = add_array(
            dataset, "mesh_corners", ("cell", "corner"), corners.shape, "i4", -1, compressed=True
        )
        added[:] = corners
        added.setncatts({"cf_role": "face_node_connectivity", "start_index": np.int32(0)})
        describe(added, "the points of each cell, anticlockwise")
        dataset.createVariable("mesh", "i4").setncatts(
            {
                "cf_role": "mesh_topology",
                "long_name": "the mesh",
                "topology_dimension": np.int32(2),
                "node_coordinates": "mesh_x mesh_y",
                "face_node_connectivity": "mesh_corners",
                "face_dimension": "cell",
                "face_coordinates": "x y",
            }
        )

    def locate(self, field: Any) -> None:
        field.setncatts({"mesh": "mesh", "location": "face", "coordinates": "x y"})
        if self.crs:
            field.grid_mapping = "crs"


def space_of(grid: Any, crs: str = "") -> Space:
    """For the cells of a grid."""
    return {Grid: Space, Pixels: _OnPixels, Mesh: _OnAMesh}[type(grid)](grid, crs)
