"""Rasters from ESRI ASCII grids and GeoTIFF files."""

from pathlib import Path

import numpy as np

from ipm_cli.grids.line import Grid
from ipm_cli.grids.raster import Lattice, Raster


def is_raster(path: Path) -> bool:
    """Whether a file of data is a raster rather than a table."""
    return path.suffix.lower() in (".asc", ".tif", ".tiff")


def read_raster(path: Path) -> tuple[Raster, list[str]]:
    """The raster, and doubts about its reading."""
    h = {k.lower(): float(v) for k, v in map(str.split, path.read_text().split("\n")[:6])}
    values = np.loadtxt(path, skiprows=6, ndmin=2)[::-1]
    x, y = (
        Grid(h[a], h[a] + h[n] * h["cellsize"], int(h[n]))
        for a, n in (("xllcorner", "ncols"), ("yllcorner", "nrows"))
    )
    return Raster(Lattice(x, y), np.where(values == h["nodata_value"], np.nan, values)), []
