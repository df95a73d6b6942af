"""Rasters from ESRI ASCII grids and GeoTIFF files. The contents decide which a file is."""

from pathlib import Path

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers.esri_ascii import is_ascii_grid, read_ascii_grid
from ipm_cli.config.readers.georeference import check_units
from ipm_cli.config.readers.geotiff import is_tiff, read_geotiff
from ipm_cli.config.readers.large_files import HEAD_BYTES, read_bytes
from ipm_cli.grids.raster import Raster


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
