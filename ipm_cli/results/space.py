"""Where a result's values lie: along `x`, on `(y, x)`, or on the `cell`s of a UGRID mesh."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.config import Config
from ipm_cli.config.readers.files import DataFiles
from ipm_cli.grids.line import Grid
from ipm_cli.grids.mesh import Mesh
from ipm_cli.grids.raster import Lattice, Pixels, Raster
from ipm_cli.results.file_format import add_array, describe, put_array, set_text, units_in

_INPUTS = "inputs"  # the group of the rasters and the mesh's boundaries
When = tuple[int, ...]  # the snapshot; a measure has none


class Space:
    """A line. The others also give and take a field with one row per cell."""

    dimensions: tuple[str, ...] = ("x",)
    fill: Any = False

    def __init__(self, grid: Any) -> None:
        self.grid = grid

    def write_coordinates(self, dataset: Any, labels: tuple[str, str]) -> None:
        """With the words for x and y."""
        put_array(dataset, "x", ("x",), self.grid.centres, labels[0], units_in(labels[0]))

    def locate(self, field: Any) -> None:
        """Give a new variable the attributes that tell where it lies."""

    def read(self, field: Any, when: When, rows: slice) -> Floats:
        """Of some consecutive cells."""
        return field[*when, rows]

    def write(self, field: Any, when: When, rows: slice, values: Floats) -> None:
        """Likewise."""
        field[*when, rows] = values

    def shaped(self, values: Floats) -> Floats:
        """As the file lays them out."""
        return values


class _OnPixels(Space):
    dimensions, fill = ("y", "x"), np.nan

    def write_coordinates(self, dataset: Any, labels: tuple[str, str]) -> None:
        lattice = self.grid.lattice
        for axis, line, label in zip("xy", (lattice.x, lattice.y), labels, strict=True):
            put_array(
                dataset, axis, (axis,), line.centres, label, units_in(label)
            ).axis = axis.upper()
        if lattice.crs:
            system = dataset.createVariable("crs", "i4")
            describe(system, "the coordinate system")
            set_text(system, "crs_wkt", lattice.crs)

    def locate(self, field: Any) -> None:
        if self.grid.lattice.crs:
            field.grid_mapping = "crs"
        field.set_auto_mask(False)

    def _block(self, rows: slice) -> tuple[slice, tuple[Any, Any]]:
        """The rows of pixels that hold some cells, and the cells' places in those."""
        row, column = np.divmod(self.grid.pixels[rows], self.grid.lattice.x.cells)
        return slice(row[0], row[-1] + 1), (row - row[0], column)

    def read(self, field: Any, when: When, rows: slice) -> Floats:
        block, places = self._block(rows)
        return field[*when, block][places]

    def write(self, field: Any, when: When, rows: slice, values: Floats) -> None:
        block, places = self._block(rows)
        pixels = np.full(
            (block.stop - block.start, self.grid.lattice.x.cells, *values.shape[1:]), np.nan
        )
        if rows.start:  # earlier cells may share the first row
            pixels[0] = field[*when, block.start]
        pixels[places] = values
        field[*when, block] = pixels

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
                added = put_array(dataset, name, (over,), values, label, units_in(label))
                added.standard_name = f"projection_{axis}_coordinate"
        corners = mesh.corners.copy()
        corners[corners[:, 3] == corners[:, 0], 3] = -1
        corners = corners[:, : 3 + (corners[:, 3] >= 0).any()]
        added = add_array(dataset, "mesh_corners", ("cell", "corner"), corners.shape, "i4", -1)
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


def space_of(grid: Any) -> Space:
    """For the cells of a grid."""
    return {Grid: Space, Pixels: _OnPixels, Mesh: _OnAMesh}[type(grid)](grid)


def write_inputs(dataset: Any, config: Config) -> None:
    """Store the rasters and the names of the mesh's edges, so that a result needs no other file."""
    rasters = {data.file: data.contents for data in config.data.values() if data.contents}
    for number, (file, raster) in enumerate(rasters.items()):
        x, y, name = raster.lattice.x, raster.lattice.y, f"raster_{number}"
        added = put_array(
            dataset.createGroup(_INPUTS), name, (f"{name}_y", f"{name}_x"), raster.values, file
        )
        added.extent = [*x.extent, *y.extent]
        set_text(added, "crs_wkt", raster.lattice.crs or " ")
    if mesh := config.domain.contents:
        group = dataset.createGroup(_INPUTS)
        group.mesh = json.dumps([config.domain.mesh, *mesh.edges])
        if config.domain.refine != 1:  # the result's own mesh is then another
            put_array(group, "points", ("point", "axis"), mesh.points, "the points of the file")
            put_array(group, "corners", ("face", "corner"), mesh.corners, "its cells")
        for number, edges in enumerate(mesh.edges.values()):
            name = f"boundary_{number}"
            put_array(group, name, (f"{name}_edge", "end"), edges, "the points of each edge")


def read_inputs(dataset: Any) -> DataFiles:
    """The inverse of `write_inputs`."""
    files, group = DataFiles(Path()), dataset.groups.get(_INPUTS)
    for name, stored in group.variables.items() if group else ():
        if name.startswith("raster"):
            (rows, columns), extent = stored.shape, stored.extent.tolist()
            x, y = Grid(extent[0], extent[1], columns), Grid(extent[2], extent[3], rows)
            files.rasters[stored.long_name] = Raster(
                Lattice(x, y, stored.crs_wkt.strip()), stored[:]
            )
    if group and "mesh" in group.ncattrs():
        file, *names = json.loads(group.mesh)
        corners = dataset["mesh_corners"][:].astype(np.int64)[:, [0, 1, 2, -1]]
        is_triangle = (corners[:, 3] < 0) | (corners[:, 3] == corners[:, 2])
        corners[is_triangle, 3] = corners[is_triangle, 0]
        edges = {name: group[f"boundary_{number}"][:] for number, name in enumerate(names)}
        points = np.c_[dataset["mesh_x"][:], dataset["mesh_y"][:]]
        if "points" in group.variables:
            points, corners = group["points"][:], group["corners"][:]
        files.meshes[file] = Mesh(points, corners, edges)
    return files
