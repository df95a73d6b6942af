"""Fields of pixels as an ESRI ASCII grid or a GeoTIFF. Both have the northern row first."""

import math
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.errors import refuse
from ipm_cli.base.extras import gis_library
from ipm_cli.base.storage import ensure_writable, replacing, write_text
from ipm_cli.grids.line import Grid
from ipm_cli.grids.mesh import Mesh
from ipm_cli.grids.raster import Lattice, Pixels

# An ASCII grid has no room for comments, so this unusual value tells an export from a user's grid.
_NODATA = "-99999.75"
_NODATA_LINE = f"NODATA_value {_NODATA}\n"
SOFTWARE = "ipm export"
_MOST_PIXELS = 2**24  # over a mesh
_SQUARE = 1e-6  # of a pixel: how far one size for both axes may move the northern edge


def protect(path: Path, is_export: Callable[[Path], bool]) -> None:
    """Refuse a path that holds anything but an earlier export."""
    ensure_writable(path)
    with suppress(OSError):
        if not path.exists() or not path.stat().st_size or is_export(path):
            return
    problem = "this file exists and is not an earlier export"
    raise refuse("output", str(path), problem, "Choose another path with -o.")


def _forget_earlier(path: Path) -> None:
    """A GIS keeps statistics and overviews beside a raster, and would show those of the old one."""
    for ending in (".aux.xml", ".ovr"):
        try:
            Path(f"{path}{ending}").unlink(missing_ok=True)
        except OSError as error:
            problem = f"{path}{ending} describes the earlier file, and cannot be removed"
            remedy = f"Close it in your GIS ({error.strerror}), or choose another path with -o."
            raise refuse("output", str(path), problem, remedy) from None


def _is_exported_grid(path: Path) -> bool:
    with path.open("rb") as file:
        return f"\n{_NODATA_LINE}".encode() in file.read(300)


def write_ascii_grid(path: Path, grid: Pixels, values: Floats) -> list[str]:
    """One field, with any coordinate system in a .prj file beside it. Returns notes."""
    x, y, crs = grid.lattice.x, grid.lattice.y, grid.lattice.crs
    projection, notes = path.with_suffix(".prj"), []
    protect(path, _is_exported_grid)
    if crs:
        ensure_writable(projection)
        if projection.exists() and projection.read_bytes().strip() != crs.encode():
            problem = f"{projection} exists and holds another coordinate system"
            raise refuse("output", str(path), problem, "Remove that, or choose another name.")
        if re.match(r"\w+CRS\s*\[", crs):
            notes.append(f"{projection} is in WKT 2, which GDAL ignores there. A .tif keeps it.")
    elif projection.exists():
        notes.append(f"The result has no coordinate system, but a GIS will apply {projection}.")
    header = {"ncols": x.cells, "nrows": y.cells, "xllcorner": x.x_min, "yllcorner": y.x_min}
    if abs(x.dx - y.dx) * y.cells <= _SQUARE * y.dx:
        header["cellsize"] = x.dx
    else:
        header |= {"dx": x.dx, "dy": y.dx}
        notes.append(
            f"The cells are {x.dx:g} by {y.dx:g}, so the header has dx and dy for cellsize. "
            "GDAL reads that; for a program that does not, export a .tif."
        )
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="ascii") as file:
        file.writelines([*(f"{key} {value}\n" for key, value in header.items()), _NODATA_LINE])
        for row in grid.spread(values)[::-1]:
            file.write(" ".join(map(repr, row.tolist())).replace("nan", _NODATA) + "\n")
        if crs and not projection.exists():
            write_text(projection, crs)
        _forget_earlier(path)
    return notes


def _is_exported_tiff(path: Path) -> bool:
    import rasterio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path.absolute(), driver="GTiff") as file:
            return file.tags().get("TIFFTAG_SOFTWARE") == SOFTWARE


def _pixels_over(mesh: Mesh, crs: str) -> tuple[Lattice, Ints]:
    """Pixels that show nearly all its cells, and the cell at the centre of each, or −1."""
    west, east, south, north = mesh.extent
    least = math.sqrt((east - west) * (north - south) / _MOST_PIXELS)
    size = float(f"{max(math.sqrt(np.quantile(mesh.sizes, 0.05)) / 2, least):.2g}")
    columns, rows = math.ceil((east - west) / size), math.ceil((north - south) / size)
    x, y = Grid(west, west + columns * size, columns), Grid(south, south + rows * size, rows)
    features, to_map = gis_library("rasterio.features"), gis_library("rasterio").Affine
    outlines = mesh.outlines(np.arange(mesh.cells))[:, [0, 1, 2, 3, 0]].tolist()
    shapes = (({"type": "Polygon", "coordinates": [ring]}, n) for n, ring in enumerate(outlines))
    transform = to_map(size, 0, west, 0, -size, y.x_max)
    cells = features.rasterize(shapes, (rows, columns), -1, transform=transform, dtype="int32")
    return Lattice(x, y, crs), cells[::-1]


def write_geotiff(
    path: Path, grid: Pixels | Mesh, fields: Mapping[str, Floats], wkt: str, date: str
) -> list[str]:
    """One band for each field, described by its name. NODATA is NaN. Returns notes."""
    rasterio, notes = gis_library("rasterio"), []
    if isinstance(grid, Mesh):
        lattice, cells = _pixels_over(grid, wkt)
        notes.append(
            f"Each pixel of {lattice.x.dx:g} has the value of the cell at its centre. "
            "A .gpkg file keeps the cells themselves."
        )
    else:
        lattice, cells = grid.lattice, grid.spread(np.arange(grid.cells), -1)
    x, y = lattice.x, lattice.y
    # In memory first: GDAL may only log a write that fails, where Python raises an error.
    with rasterio.Env(), rasterio.MemoryFile() as memory, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)  # unit pixels
        protect(path, _is_exported_tiff)
        try:
            crs = rasterio.crs.CRS.from_wkt(wkt) if wkt else None
        except rasterio.errors.CRSError:
            problem = "GDAL cannot read the coordinate system of the run's raster"
            remedy = "Export an .asc file, which keeps it as text."
            raise refuse("output", str(path), problem, remedy) from None
        with memory.open(
            driver="GTiff",
            width=x.cells,
            height=y.cells,
            count=len(fields),
            dtype="float64",
            crs=crs,
            transform=rasterio.Affine(x.dx, 0, x.x_min, 0, -y.dx, y.x_max),
            nodata=np.nan,
            compress="deflate",
            interleave="band",
            bigtiff="if_safer",
        ) as file:
            file.update_tags(TIFFTAG_SOFTWARE=SOFTWARE, **{"DATE": date} if date else {})
            for band, (name, values) in enumerate(fields.items(), start=1):
                file.write(np.r_[values, np.nan][cells[::-1]], band)
                file.set_band_description(band, name)
        with replacing(path) as scratch:
            scratch.write_bytes(memory.getbuffer())
            _forget_earlier(path)
    return notes
