"""Shapely and the libraries of the extra [gis], which only the paths that need them import."""

from importlib import import_module
from typing import Any

from ipm_cli.base.errors import Fault, InputError

_PURPOSES = {
    "rasterio": "a GeoTIFF",
    "pyogrio": "a GeoPackage or a shapefile",
    "shapely": "working with shapes",
    "pyproj": "working with coordinate systems",
}


def gis_library(name: str) -> Any:
    """The module, or an error that says what to install."""
    try:
        return import_module(name)
    except ImportError:
        library = name.partition(".")[0]
        remedy = "Install the extra with pip install 'ipm-cli[gis]'."
        raise InputError(Fault(f"{_PURPOSES[library]} needs {library}", remedy)) from None
