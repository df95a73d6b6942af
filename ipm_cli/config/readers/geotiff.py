"""GeoTIFF files, through rasterio."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers.georeference import axis, check_size
from ipm_cli.config.readers.large_files import HEAD_BYTES, read_bytes
from ipm_cli.config.readers.nodata import blank_nodata
from ipm_cli.config.readers.number_rows import DAMAGED
from ipm_cli.grids.raster import Lattice, Raster

_SKEW = 1e-6  # of a pixel, over the whole raster: what rounding leaves of no rotation


def is_tiff(head: bytes) -> bool:
    """Whether a file begins as a TIFF or a BigTIFF does."""
    return head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def read_geotiff(path: Path) -> tuple[Raster, list[str]]:
    """The only band, scaled as the file says, and doubts."""
    try:
        import rasterio
    except ImportError:
        remedy = "Install the extra with pip install 'ipm-cli[gis]', or export an ESRI ASCII grid."
        raise InputError(Fault("reading a GeoTIFF needs rasterio", remedy)) from None
    # GDAL would open a mask in any format, and some formats refer to other places.
    for mask in (Path(f"{path}.msk"), Path(f"{path}.MSK")):
        if mask.exists() and not (mask.is_file() and is_tiff(read_bytes(mask, HEAD_BYTES))):
            raise InputError(Fault("the .msk file beside it is not a TIFF", "Remove it."))
    errors = rasterio.errors
    try:
        with warnings.catch_warnings(), rasterio.Env():
            warnings.simplefilter("ignore", errors.NotGeoreferencedWarning)  # refused below
            with rasterio.open(path.absolute(), driver="GTiff") as file:
                _check(file)
                return _read(file)
    except (errors.RasterioError, errors.CRSError, UnicodeError):
        raise InputError(Fault("the GeoTIFF cannot be decoded", DAMAGED)) from None


def _check(file: Any) -> None:
    check_size(file.width, file.height)
    if file.count != 1:
        remedy = "Extract one, for example with gdal_translate -b 1."
        raise InputError(Fault(f"the raster has {file.count} bands", remedy))
    check_size(*file.block_shapes[0])
    if "complex" in file.dtypes[0]:
        raise InputError(Fault("the pixels are complex numbers", "Export real ones."))
    to_map = file.transform
    if to_map.is_identity:
        remedy = "Give it a place and a pixel size, for example with gdal_translate -a_ullr."
        raise InputError(Fault("the TIFF is not georeferenced", remedy))
    skews = (to_map.b * file.height, to_map.a), (to_map.d * file.width, to_map.e)
    if any(abs(shift) > _SKEW * abs(step) for shift, step in skews):
        raise InputError(Fault("the raster is rotated", "Turn it north up with gdalwarp."))


def _read(file: Any) -> tuple[Raster, list[str]]:
    to_map, scale, offset = file.transform, file.scales[0], file.offsets[0]
    x, y = axis(to_map.c, to_map.a, file.width), axis(to_map.f, to_map.e, file.height)
    if scale == 0 or not np.isfinite([scale, offset]).all():
        raise InputError(Fault(f"the band has scale {scale:g} and offset {offset:g}", DAMAGED))
    values = file.read(1, out_dtype="float64")
    values[file.read_masks(1) == 0] = np.nan
    notes = blank_nodata(
        values,
        file.nodata,
        lambda index: f"row {index // x.cells + 1}, column {index % x.cells + 1}",
    )
    unit = (file.units[0] or "").lower()
    if any(word in unit for word in ("ft", "foot", "feet")):
        notes.append("The values are in feet, and are not converted to metres.")
    elif re.fullmatch(r"[cdkm]m|(centi|deci|kilo|milli)met(re|er)s?|in(ch(es)?)?|yards?|yd", unit):
        notes.append(f"The values are in {unit}, and are not converted to metres.")
    rising = values[:: int(np.sign(to_map.e)), :: int(np.sign(to_map.a))]
    lattice = Lattice(x, y, file.crs.to_wkt() if file.crs else "")
    return Raster(lattice, np.ascontiguousarray(rising * scale + offset)), notes
