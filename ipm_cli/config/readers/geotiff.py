"""GeoTIFF files, through rasterio."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.base.extras import gis_library
from ipm_cli.config.readers.georeference import axis, check_size
from ipm_cli.config.readers.large_files import HEAD_BYTES, read_bytes
from ipm_cli.config.readers.number_rows import DAMAGED
from ipm_cli.config.readers.raster_files import STRIP_PIXELS, RasterFile, Strip
from ipm_cli.config.readers.side_files import prj_beside
from ipm_cli.grids.raster import Lattice, Window

_SKEW = 1e-6  # of a pixel, over the whole raster: what rounding leaves of no rotation
_CACHE_BYTES = 2**27  # GDAL would take a twentieth of the machine's memory


def is_tiff(head: bytes) -> bool:
    """Whether a file begins as a TIFF or a BigTIFF does."""
    return head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    rasterio = gis_library("rasterio")
    # GDAL would open a mask in any format, and some formats refer to other places.
    for mask in (Path(f"{path}.msk"), Path(f"{path}.MSK")):
        if mask.exists() and not (mask.is_file() and is_tiff(read_bytes(mask, HEAD_BYTES))):
            raise InputError(Fault("the .msk file beside it is not a TIFF", "Remove it."))
    errors = rasterio.errors
    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
            warnings.simplefilter("ignore", errors.NotGeoreferencedWarning)  # refused later
            warnings.simplefilter("ignore", errors.NodataShadowWarning)  # both count
            with rasterio.open(path.absolute(), driver="GTiff") as file:
                yield file
    except (errors.RasterioError, errors.CRSError, UnicodeError):
        raise InputError(Fault("the GeoTIFF cannot be decoded", DAMAGED)) from None


def _span(start: int, stop: int, count: int, way: int) -> tuple[int, int]:
    """Some rising pixels, as the file numbers them."""
    return (start, stop) if way > 0 else (count - stop, count - start)


def _place(spans: Any, ways: Any, index: int) -> str:
    at = divmod(index, spans[1][1] - spans[1][0])
    row, column = (
        a + k + 1 if way > 0 else b - k for (a, b), way, k in zip(spans, ways, at, strict=True)
    )
    return f"row {row}, column {column}"


@dataclass
class GeoTiff(RasterFile):
    """One band, under the masks of its `alphas`."""

    path: Path = field(kw_only=True)
    band: int = 1
    alphas: tuple[int, ...] = ()

    def _raw(self, window: Window) -> Iterator[Strip]:
        rows, columns = window
        height = max(1, STRIP_PIXELS // (columns.stop - columns.start))
        with _opened(self.path) as file:
            ways = int(np.sign(file.transform.e)), int(np.sign(file.transform.a))
            for start in range(rows.start, rows.stop, height):
                spans = (
                    _span(start, min(start + height, rows.stop), file.height, ways[0]),
                    _span(columns.start, columns.stop, file.width, ways[1]),
                )
                values = file.read(self.band, window=spans, out_dtype="float64")
                if self.has_mask:
                    values[file.read_masks(self.band, window=spans) == 0] = np.nan
                for alpha in self.alphas:
                    values[file.read(alpha, window=spans) == 0] = np.nan
                yield values[:: ways[0], :: ways[1]], partial(_place, spans, ways)


def open_geotiff(path: Path, band: int | None) -> GeoTiff:
    """From its header and its side files. Without a `band`, it must have only one of values."""
    with _opened(path) as file:
        alphas = tuple(n for n, kind in enumerate(file.colorinterp, 1) if kind.name == "alpha")
        bands = [n for n in file.indexes if n not in alphas] or [1]
        if band not in bands and (band or bands[1:]):
            remedy = f"Choose one with the key band, from {bands[0]} to {bands[-1]}."
            raise InputError(
                Fault(f"the raster has {len(bands)} band{'s' * bool(bands[1:])}", remedy)
            )
        index, to_map = (band or bands[0]) - 1, file.transform
        _check(file, index)
        crs, notes = (file.crs.to_wkt(), []) if file.crs else prj_beside(path)
        x, y = axis(to_map.c, to_map.a, file.width), axis(to_map.f, to_map.e, file.height)
        flags = {flag.name for flag in file.mask_flag_enums[index]}
        return GeoTiff(
            Lattice(x, y, crs),
            file.nodatavals[index],
            file.scales[index],
            file.offsets[index],
            file.units[index] or "",
            bool(alphas) or "per_dataset" in flags,
            notes,
            index + 1,
            tuple(alpha for alpha in alphas if alpha != index + 1),
            path=path,
        )


def _check(file: Any, index: int) -> None:
    rows, columns = file.block_shapes[index]
    check_size(columns, rows, "Save it in tiles, with gdal_translate -co TILED=YES.")
    if "complex" in file.dtypes[index]:
        raise InputError(Fault("the pixels are complex numbers", "Export real ones."))
    to_map = file.transform
    if to_map.is_identity:
        remedy = "Put its world file (.tfw) beside it, or export it again with its place."
        raise InputError(Fault("the TIFF is not georeferenced", remedy))
    skews = (to_map.b * file.height, to_map.a), (to_map.d * file.width, to_map.e)
    if any(abs(shift) > _SKEW * abs(step) for shift, step in skews):
        raise InputError(Fault("the raster is rotated", "Turn it north up with gdalwarp."))
