"""Fields of the cells as polygons with attributes in a GeoPackage."""

import warnings
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.extras import gis_library
from ipm_cli.base.storage import replacing
from ipm_cli.grids.plane import Plane
from ipm_cli.results.export.rasters import SOFTWARE, protect

_LAYER = "cells"


def _is_export(path: Path) -> bool:
    """Not if a user has added a layer to it."""
    pyogrio = gis_library("pyogrio")
    with path.open("rb") as file:
        if file.read(6) != b"SQLite":
            return False
    try:
        about = pyogrio.read_info(path, 0)["layer_metadata"] or {}
        return about.get("software") == SOFTWARE and len(pyogrio.list_layers(path)) == 1
    except RuntimeError:
        return False


def write_geopackage(
    path: Path, grid: Plane, fields: Mapping[str, Floats], crs: str, date: str
) -> None:
    """With the cells in the result's order. A value that is NaN is left empty."""
    write, shapely, memory = gis_library("pyogrio.raw").write, gis_library("shapely"), BytesIO()
    protect(path, _is_export)
    polygons = shapely.to_wkb(shapely.polygons(grid.outlines(np.arange(grid.cells))))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # about a missing system
        write(
            memory,
            polygons,
            [np.ascontiguousarray(values) for values in fields.values()],
            list(fields),
            layer=_LAYER,
            driver="GPKG",
            geometry_type="Polygon",
            crs=crs or None,
            layer_metadata={"software": SOFTWARE} | ({"date": date} if date else {}),
        )
    with replacing(path) as scratch:
        scratch.write_bytes(memory.getbuffer())
