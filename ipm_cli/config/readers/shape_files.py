"""Polygons, lines and points from GeoJSON, GeoPackage and shapefiles."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np

from ipm_cli.base.arrays import Ints
from ipm_cli.base.errors import Fault, InputError, refuse, suggestion
from ipm_cli.base.extras import gis_library
from ipm_cli.base.text import spelled
from ipm_cli.config.readers.large_files import HEAD_BYTES, letters, plain_text, read_bytes
from ipm_cli.config.readers.number_rows import DAMAGED
from ipm_cli.config.readers.projections import GEOGRAPHIC, is_placed, well_known_text
from ipm_cli.grids.raster import Extent

ENDINGS = (".geojson", ".json", ".gpkg", ".shp", ".zip")
OTHER_ENDINGS = (".dbf", ".shx", ".kml", ".kmz", ".gml", ".dxf", ".dwg", ".gpx", ".fgb", ".gdb")
_SIGNATURES = (b"SQLite format 3\0", b"\0\0\x27\x0a", b"PK\3\4")  # GeoPackage, shapefile, zip


@dataclass(frozen=True)
class Features:
    """Each one's geometry or None, its number in the file, and its attributes by name."""

    geometries: np.ndarray
    numbers: Ints
    attributes: dict[str, Any]


@dataclass(frozen=True)
class ShapeFile:
    """One layer. GeoJSON is `held` whole, and the other formats are read by the extent."""

    path: Path | str
    layer: str | None
    crs: str
    count: int
    extent: Extent
    attributes: list[str]
    held: Features | None = None
    is_crs_implied: bool = False  # as by the standard of GeoJSON, which many files ignore

    def read(self, extent: Extent | None, columns: list[str]) -> Features:
        """At least those that touch an extent."""
        if self.held:
            return self.held
        box = extent and (extent[0], extent[2], extent[1], extent[3])
        with _through_gdal() as gdal:
            meta, numbers, binaries, values = gdal.raw.read(
                self.path, self.layer, columns=columns, force_2d=True, bbox=box, return_fids=True
            )
        order = numbers.argsort()  # a spatial index has an order of its own
        geometries = gis_library("shapely").from_wkb(binaries[order], on_invalid="ignore")
        attributes = {name: each[order] for name, each in zip(meta["fields"], values, strict=True)}
        return Features(geometries, numbers[order], attributes)


def is_json(head: bytes) -> bool:
    """Whether a file begins as GeoJSON does."""
    return letters(head).lstrip().startswith(b"{")


def open_shapes(path: Path, layer: str | None) -> ShapeFile:
    """What a file says about one of its layers. Without a `layer`, it must have only one."""
    head = read_bytes(path, HEAD_BYTES)
    if is_json(head):
        return _geojson(path)
    if path.suffix.lower() in OTHER_ENDINGS or not head.startswith(_SIGNATURES):
        remedy = "Name the .shp file of a shapefile, or convert it in your GIS or with ogr2ogr."
        raise InputError(Fault("this is neither GeoJSON, a GeoPackage nor a shapefile", remedy))
    if path.suffix.lower() == ".shp":
        for ending in (".shx", ".dbf"):
            if not any(path.with_suffix(e).is_file() for e in (ending, ending.upper())):
                problem = f"a shapefile is several files, and {path.stem}{ending} is missing"
                raise InputError(Fault(problem, "Copy all files of that name."))
    path = _within_zip(path) if head.startswith(b"PK") else path
    with _through_gdal() as gdal:
        layers = [name for name, kind in gdal.list_layers(path) if kind]
        chosen = layer if layer in layers else layer and spelled(layer, layers)
        if not layers:
            raise InputError(Fault("the file has no layer of shapes", "Export one."))
        if chosen not in layers and (layer or layers[1:]):
            problem = "the file has no such layer" if layer else "the file has several layers"
            raise refuse("layer", layer, problem, suggestion(layer or "", layers))
        info = gdal.read_info(path, chosen or layers[0], None, True, True)
    west, south, east, north = info["total_bounds"] or [np.nan] * 4
    crs = well_known_text(info["crs"]) if info["crs"] else ""
    count, extent, names = info["features"], (west, east, south, north), info["fields"].tolist()
    return ShapeFile(path, chosen or layers[0], crs * is_placed(crs), count, extent, names)


def _within_zip(path: Path) -> Any:
    """GDAL's name for the folder that holds the shapefiles."""
    try:
        with ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    except BadZipFile:
        raise InputError(Fault("the zip file cannot be opened", DAMAGED)) from None
    folders = {name.rpartition("/")[0] for name in names if name.lower().endswith(".shp")}
    if len(folders) != 1:
        problem = f"the zip file has shapefiles in {len(folders)} folders"
        raise InputError(Fault(problem, "Unpack it, and name the file that you mean."))
    return f"/vsizip/{{{path.absolute()}}}/{folders.pop()}"


@contextmanager
def _through_gdal() -> Iterator[Any]:
    pyogrio = gis_library("pyogrio")
    try:
        with warnings.catch_warnings(action="ignore"):  # about measures, and rings that it turns
            yield pyogrio
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError):
        raise InputError(Fault("the shapes cannot be decoded", DAMAGED)) from None


def _geojson(path: Path) -> ShapeFile:
    """GDAL cannot tell whether a file names its system, and would fetch one that is a link."""
    shapely = gis_library("shapely")
    try:
        top = json.loads(plain_text(read_bytes(path)).decode("utf-8", "replace"))
    except (json.JSONDecodeError, RecursionError) as error:
        problem = f"line {getattr(error, 'lineno', 1)}: this is not valid JSON"
        raise InputError(Fault(problem, DAMAGED)) from None
    geometries, rows, number = [], [], 0
    try:
        listed = top.get("features", [top if top.get("type") == "Feature" else {"geometry": top}])
        for number, feature in enumerate(listed, 1):  # noqa: B007
            geometries.append(feature["geometry"] and shapely.geometry.shape(feature["geometry"]))
            rows.append(dict(feature.get("properties") or {}))
        named = top.get("crs") and str(top["crs"]["properties"].get("name", "unknown"))
    except (LookupError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError):
        problem = f"feature {number} is not valid GeoJSON" if number else "this is not GeoJSON"
        raise InputError(Fault(problem, "Export it again as GeoJSON.")) from None
    names = list(dict.fromkeys(name for row in rows for name in row))
    found = shapely.force_2d(np.array([each or None for each in geometries], dtype=object))
    columns = {name: [row.get(name) for row in rows] for name in names}
    held = Features(found, np.arange(1, len(found) + 1), columns)
    west, south, east, north = shapely.total_bounds([*found, shapely.Point()]).tolist()
    in_degrees = max(-west, east) <= 180 and max(-south, north) <= 90
    crs = well_known_text(named) if named else GEOGRAPHIC * in_degrees
    return ShapeFile(
        path, None, crs, len(found), (west, east, south, north), names, held, not named
    )
