"""The files next to a config. Each is read once, so all cases of a sweep see the same data."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers.esri_ascii import is_ascii_grid, read_ascii_grid
from ipm_cli.config.readers.georeference import check_units
from ipm_cli.config.readers.geotiff import is_tiff, read_geotiff
from ipm_cli.config.readers.gmsh import parse_gmsh
from ipm_cli.config.readers.large_files import HEAD_BYTES, letters, read_bytes
from ipm_cli.config.readers.mesh_assembly import assemble
from ipm_cli.config.readers.su2 import parse_su2
from ipm_cli.config.readers.tables import Table, parse_table
from ipm_cli.config.readers.text import read_text
from ipm_cli.grids.mesh import Mesh
from ipm_cli.grids.raster import Raster

_MESH_HEAD_BYTES = 2**16  # room for comments at the top


def is_raster(path: Path) -> bool:
    """Whether a file of data is a raster rather than a table."""
    if path.suffix.lower() in (".asc", ".tif", ".tiff"):
        return True
    try:
        head = read_bytes(path, HEAD_BYTES)
    except InputError:
        return False  # the reader of tables says what is wrong
    return is_tiff(head) or is_ascii_grid(head)


def read_raster(path: Path) -> tuple[Raster, list[str]]:
    """The raster, and doubts about its reading."""
    head = read_bytes(path, HEAD_BYTES)
    if is_tiff(head):
        raster, notes = read_geotiff(path)
    elif is_ascii_grid(head):
        raster, notes = read_ascii_grid(path)
    else:
        problem = "this is neither a GeoTIFF nor an ESRI ASCII grid, whose line 1 gives ncols"
        raise InputError(Fault(problem, "Convert it, for example with gdal_translate -of AAIGrid."))
    return raster, notes + check_units(raster.lattice)


def read_mesh(path: Path) -> tuple[Mesh, list[str]]:
    """The mesh, and doubts about its reading."""
    head = letters(read_bytes(path, _MESH_HEAD_BYTES))
    if b"$MeshFormat" in head:
        return assemble(parse_gmsh(read_bytes(path)))
    if re.search(rb"\b(NDIME|NELEM|NPOIN|NMARK)[ \t]*=", head, re.I):
        return assemble(parse_su2(read_bytes(path)))
    remedy = "Save the mesh from Gmsh as .msh or .su2; gmsh -2 meshes a .geo file."
    raise InputError(Fault("this is neither a Gmsh mesh nor an SU2 mesh", remedy))


@dataclass(frozen=True)
class DataFiles:
    """Those of one folder. A result brings its own `rasters` and `meshes`, by file name."""

    folder: Path
    rasters: dict[str, Raster] = field(default_factory=dict, repr=False)
    meshes: dict[str, Mesh] = field(default_factory=dict, repr=False)
    notes: list[str] = field(default_factory=list)  # doubts about those
    _tables: dict[tuple[str | None, ...], Table] = field(default_factory=dict, repr=False)

    @property
    def tables(self) -> list[Table]:
        """Those read so far."""
        return list(self._tables.values())

    def _path(self, file: str) -> Path:
        return self.folder / file.replace("\\", "/")  # as a config written on Windows has it

    def _opened(self, key: str, file: str, reader: Callable[[Path], Any]) -> Any:
        try:
            return reader(self._path(file))
        except InputError as error:
            faults = (f if f.key else replace(f, key=key, value=file) for f in error.faults)
            raise InputError(*faults) from None

    def read(self, file: str, names: Mapping[str, str | None]) -> Table:
        """The columns in `names` (config key → the column's name, or None for the only one)."""
        request = (file, *names.values())
        if request not in self._tables:
            self._tables[request] = self._opened(
                "file", file, lambda path: parse_table(file, read_text(path), names)
            )
        return self._tables[request]

    def is_raster(self, file: object) -> bool:
        """Whether a value names a raster rather than a table."""
        if not isinstance(file, str) or "\0" in file:
            return False
        return file.strip() in self.rasters or is_raster(self._path(file.strip()))

    def raster(self, file: str) -> Raster:
        """That of the key `file`."""
        return self._kept(self.rasters, "file", file, read_raster)

    def mesh(self, file: str) -> Mesh:
        """That of the key `mesh`."""
        return self._kept(self.meshes, "mesh", file, read_mesh)

    def _kept(self, kept: dict[str, Any], key: str, file: str, reader: Callable[..., Any]) -> Any:
        if file not in kept:
            kept[file], notes = self._opened(key, file, reader)
            self.notes.extend(f"{file}: {note}" for note in notes)
        return kept[file]
