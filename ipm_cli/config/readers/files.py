"""The files next to a config. Each is read once, so all cases of a sweep see the same data."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers import shape_files
from ipm_cli.config.readers.esri_ascii import is_ascii_grid, open_ascii_grid
from ipm_cli.config.readers.geotiff import is_tiff, open_geotiff
from ipm_cli.config.readers.gmsh import parse_gmsh
from ipm_cli.config.readers.large_files import HEAD_BYTES, letters, read_bytes
from ipm_cli.config.readers.mesh_assembly import assemble
from ipm_cli.config.readers.number_rows import DAMAGED
from ipm_cli.config.readers.raster_files import RasterFile
from ipm_cli.config.readers.su2 import parse_su2
from ipm_cli.config.readers.tables import Table, parse_table
from ipm_cli.config.readers.text import read_text
from ipm_cli.grids.mesh import Mesh
from ipm_cli.grids.raster import Raster
from ipm_cli.grids.shapes import Shapes

TABLE, RASTER, SHAPES = "table", "raster", "shapes"
POINTS = "points"  # a table that a measure reads as its gauges
_RASTER_ENDINGS = (".asc", ".tif", ".tiff", ".vrt", ".img", ".bil", ".hgt", ".adf", ".jp2", ".nc")
_MESH_HEAD_BYTES = 2**16  # room for comments at the top


def kind_of(path: Path) -> str:
    """Whether a file of data is a table, a raster or shapes."""
    if path.suffix.lower() in _RASTER_ENDINGS:
        return RASTER
    if path.suffix.lower() in (*shape_files.ENDINGS, *shape_files.OTHER_ENDINGS):
        return SHAPES
    try:
        head = read_bytes(path, HEAD_BYTES)
    except InputError:
        return TABLE  # its reader says what is wrong
    if is_tiff(head) or is_ascii_grid(head):
        return RASTER
    return SHAPES if shape_files.is_json(head) else TABLE


def open_raster(path: Path, band: int | None = None) -> RasterFile:
    """From its header."""
    head = read_bytes(path, HEAD_BYTES)
    if not (is_tiff(head) or is_ascii_grid(head)):
        problem = "this is neither a GeoTIFF nor an ESRI ASCII grid, whose line 1 gives ncols"
        raise InputError(Fault(problem, "Convert it, for example with gdal_translate -of GTiff."))
    found = open_geotiff(path, band) if is_tiff(head) else open_ascii_grid(path)
    if found.scale == 0 or not np.isfinite([found.scale, found.offset]).all():
        problem = f"the band has scale {found.scale:g} and offset {found.offset:g}"
        raise InputError(Fault(problem, DAMAGED))
    return found


def read_mesh(path: Path) -> tuple[Mesh, list[str]]:
    """The mesh, and notes on its reading."""
    head = letters(read_bytes(path, _MESH_HEAD_BYTES))
    if b"$MeshFormat" in head:
        return assemble(parse_gmsh(read_bytes(path)))
    if re.search(rb"\b(NDIME|NELEM|NPOIN|NMARK)[ \t]*=", head, re.I):
        return assemble(parse_su2(read_bytes(path)))
    remedy = "Save the mesh from Gmsh as .msh or .su2; gmsh -2 meshes a .geo file."
    raise InputError(Fault("this is neither a Gmsh mesh nor an SU2 mesh", remedy))


@dataclass(frozen=True)
class StoredMaps:
    """What a result holds in place of files: its `maps` by name, as the run has used them."""

    crs: str
    maps: dict[str, Raster | Shapes]
    cells: Raster | None  # NaN outside a domain of pixels, unless that is simply its raster
    are_whole: bool = False  # older results hold all of each raster


@dataclass(frozen=True)
class DataFiles:
    """Those of one folder. A result brings its own `stored` maps, and `meshes` by file name."""

    folder: Path
    stored: StoredMaps | None = field(default=None, repr=False)
    meshes: dict[str, Mesh] = field(default_factory=dict, repr=False)
    notes: list[str] = field(default_factory=list)  # on the reading of maps and meshes
    _kept: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @property
    def tables(self) -> list[Table]:
        """Those read so far."""
        return [each for each in self._kept.values() if isinstance(each, Table)]

    def _path(self, file: str) -> Path:
        return self.folder / file.replace("\\", "/")  # as a config written on Windows has it

    def kept(self, request: Hashable, make: Callable[[], Any]) -> Any:
        """What `make` has given for the same request before, or else what it gives now."""
        if request not in self._kept:
            self._kept[request] = make()
        return self._kept[request]

    def opened(
        self, file: str, reader: Callable[..., Any], *options: Any, key: str = "file"
    ) -> Any:
        """What the reader makes of the file's path and the options."""
        try:
            request = file, reader, repr(options)
            return self.kept(request, lambda: reader(self._path(file), *options))
        except InputError as error:
            faults = (f if f.key else replace(f, key=key, value=file) for f in error.faults)
            raise InputError(*faults) from None

    def read(self, file: str, names: Mapping[str, str | None]) -> Table:
        """The columns in `names` (config key → the column's name, or None for the only one)."""
        return self.opened(file, _read_table, file, names)

    def kind(self, name: str, file: object) -> str:
        """That of the data of this name."""
        if self.stored and name in self.stored.maps:
            each = self.stored.maps[name]
            return RASTER if isinstance(each, Raster) else POINTS if each.names else SHAPES
        if not isinstance(file, str) or "\0" in file:
            return TABLE
        return self.kept((file, kind_of), lambda: kind_of(self._path(file.strip())))

    def mesh(self, file: str) -> Mesh:
        """That of the key `mesh`."""
        if file not in self.meshes:
            self.meshes[file], notes = self.opened(file, read_mesh, key="mesh")
            self.add_notes(file, notes)
        return self.meshes[file]

    def add_notes(self, file: str, notes: list[str]) -> None:
        """Add each note on a file, once."""
        self.notes.extend(new for note in notes if (new := f"{file}: {note}") not in self.notes)


def _read_table(path: Path, file: str, names: Mapping[str, str | None]) -> Table:
    return parse_table(file, read_text(path), names)
