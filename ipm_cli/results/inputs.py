"""The maps and the mesh of a run in its result, which therefore needs no other file."""

import json
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.config import Config
from ipm_cli.config.readers.files import DataFiles, StoredMaps
from ipm_cli.config.validation.document import parse_toml
from ipm_cli.grids.line import Grid
from ipm_cli.grids.mesh import Mesh
from ipm_cli.grids.raster import Lattice, Raster
from ipm_cli.grids.shapes import Shapes
from ipm_cli.results.file_format import put_array, set_text

_INPUTS = "inputs"


def input_bytes(config: Config) -> int:
    """What they take at most."""
    mesh, placed = config.domain.contents, config.placed
    maps = sum(each.nbytes for each in (*placed.maps.values(), placed.cells) if each)
    return maps + (int(100 * mesh.cells * (1 + config.domain.refine**2)) if mesh else 0)


def _put_raster(group: Any, name: str, raster: Raster, words: str) -> None:
    added = put_array(group, name, (f"{name}_y", f"{name}_x"), raster.values, words)
    added.setncatts(
        {"extent": raster.lattice.extent, "classes": int(raster.classes), "reach": raster.reach}
    )
    set_text(added, "crs_wkt", raster.lattice.crs or " ")


def _raster(stored: Any) -> Raster:
    (rows, columns), extent = stored.shape, stored.extent.tolist()
    x, y = Grid(extent[0], extent[1], columns), Grid(extent[2], extent[3], rows)
    classes, reach = bool(getattr(stored, "classes", 0)), float(getattr(stored, "reach", 0))
    return Raster(Lattice(x, y, stored.crs_wkt.strip()), stored[:], classes, reach)


def _put_shapes(group: Any, name: str, shapes: Shapes, words: str) -> None:
    # One more entry each, since a dimension cannot be empty.
    binary = np.frombuffer(b"".join(shapes.binaries) + b"\0", np.uint8)
    put_array(group, name, (f"{name}_byte",), binary, words).kind = shapes.kind
    if shapes.names:
        set_text(group[name], "names", json.dumps(shapes.names))
    starts, over = np.cumsum([0, *map(len, shapes.binaries)]), (f"{name}_feature",)
    put_array(group, f"{name}_starts", over, starts, "where each one's well-known binary starts")
    values = np.r_[shapes.values, shapes.outside]
    put_array(group, f"{name}_values", over, values, "each one's value, and that outside")


def _shapes(group: Any, name: str) -> Shapes:
    binary, values = group[name][:].tobytes(), group[f"{name}_values"][:]
    each = tuple(binary[a:b] for a, b in pairwise(group[f"{name}_starts"][:]))
    names = tuple(json.loads(getattr(group[name], "names", "[]")))
    return Shapes(group[name].kind, each, values[:-1], float(values[-1]), names)


def write_inputs(dataset: Any, config: Config) -> None:
    """Each map as far as the run has read it, and the names of the mesh's edges."""
    placed, mesh, names = config.placed, config.domain.contents, {}
    if not (placed.maps or placed.crs or mesh):
        return
    group = dataset.createGroup(_INPUTS)
    for number, (name, each) in enumerate(placed.maps.items()):
        put: Any = _put_raster if isinstance(each, Raster) else _put_shapes
        names[name] = f"{'raster' if isinstance(each, Raster) else 'shapes'}_{number}"
        put(group, names[name], each, config.data[name].file)
    if placed.cells:
        _put_raster(group, "cells", placed.cells, "1 in the cells of the domain")
    set_text(group, "maps", json.dumps({"crs": placed.crs, "variables": names}))
    if mesh:
        group.mesh = json.dumps([config.domain.mesh, *mesh.edges])
        if config.domain.refine != 1:  # the result's own mesh is then another
            put_array(group, "points", ("point", "axis"), mesh.points, "the points of the file")
            put_array(group, "corners", ("face", "corner"), mesh.corners, "its cells")
        if mesh.heights is not None:
            put_array(group, "heights", ("point",), mesh.heights, "the z of the file's points")
        for number, edges in enumerate(mesh.edges.values()):
            name = f"boundary_{number}"
            put_array(group, name, (f"{name}_edge", "end"), edges, "the points of each edge")


def _maps(dataset: Any, group: Any) -> StoredMaps:
    if "maps" in group.ncattrs():
        listed = json.loads(group.maps)
        maps = {
            name: _raster(group[its]) if its.startswith("raster") else _shapes(group, its)
            for name, its in listed["variables"].items()
        }
        cells = _raster(group["cells"]) if "cells" in group.variables else None
        return StoredMaps(listed["crs"], maps, cells)
    # Older results know each whole raster by the name of its file.
    whole = {v.long_name: _raster(v) for n, v in group.variables.items() if n.startswith("raster")}
    data = parse_toml(dataset.config).get("data", {})
    maps = {name: whole[table["file"]] for name, table in data.items() if "file" in table}
    systems = [dataset["crs"].crs_wkt] if "crs" in dataset.variables else []
    if "cell" in dataset.dimensions:
        systems = [raster.lattice.crs for raster in whole.values()]
    return StoredMaps(next(filter(None, systems), ""), maps, None, are_whole=True)


def read_inputs(dataset: Any) -> DataFiles:
    """The inverse of `write_inputs`."""
    if not (group := dataset.groups.get(_INPUTS)):
        return DataFiles(Path())
    files = DataFiles(Path(), _maps(dataset, group))
    if "mesh" in group.ncattrs():
        file, *names = json.loads(group.mesh)
        corners = dataset["mesh_corners"][:].astype(np.int64)[:, [0, 1, 2, -1]]
        is_triangle = (corners[:, 3] < 0) | (corners[:, 3] == corners[:, 2])
        corners[is_triangle, 3] = corners[is_triangle, 0]
        edges = {name: group[f"boundary_{number}"][:] for number, name in enumerate(names)}
        mesh = Mesh(np.c_[dataset["mesh_x"][:], dataset["mesh_y"][:]], corners, edges)
        own = {n: group[n][:] for n in ("points", "corners", "heights") if n in group.variables}
        files.meshes[file] = replace(mesh, **own)
    return files
