"""Where a raster lies, and whether its coordinates are lengths."""

import math
import re

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.grids.line import Grid
from ipm_cli.grids.raster import Lattice

REPROJECT = "Reproject it to metres, for example with gdalwarp -t_srs and the local UTM zone."

# The usual pixels of geographic data. None of them is a round number of degrees.
_ARC_SECONDS = (1 / 9, 1 / 3, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 1, 1.5, 2, 3, 3.75, 5, 6, 7.5)
_ARC_MINUTES = (1 / 6, 0.2, 0.25, 0.5, 1, 2, 2.5, 4, 5, 10)
_FINE = 0.05  # pixels as small as this, in metres, belong to a laboratory
_UNIT = re.compile(r'\b(?:LENGTH)?UNIT\s*\[\s*"([^"]*)"\s*,\s*(\d*\.?\d+(?:E[-+]?\d+)?)')
_ANGLE = re.compile("DEG|RAD|GON|ARC|SEXA")


def check_size(columns: int, rows: int) -> None:
    """Refuse a raster that is too large to hold."""
    if columns * rows > limits.RASTER_PIXELS:
        problem = f"{columns:,} × {rows:,} pixels exceed the limit of {limits.RASTER_PIXELS:,}"
        raise InputError(Fault(problem, "Crop or coarsen the raster."))


def axis(edge: float, step: float, pixels: int) -> Grid:
    """The pixels that lie from `edge` on, in the direction of `step`."""
    low, high = sorted((edge, edge + step * pixels))
    size = abs(low) + abs(high)
    if not (size < limits.COORDINATE and abs(step) > max(1e-13 * size, 1 / limits.COORDINATE)):
        problem = f"pixels of size {abs(step):g} cannot be placed at {edge:g}"
        raise InputError(Fault(problem, "Check the raster's corner and cell size."))
    return Grid(low, high, pixels)


def check_units(lattice: Lattice) -> list[str]:
    """Refuse degrees, and return doubts about any other unit."""
    crs = lattice.crs.upper()
    if not crs:
        return _guess_units(lattice.x, lattice.y)
    if re.search(r"GEO(GCS|[GD]CRS|GRAPHICCRS|DETICCRS)", crs) and not re.search(
        r"PROJ(CS|CRS|ECTEDCRS)", crs
    ):
        raise InputError(Fault("the raster's coordinates are degrees, not lengths", REPROJECT))
    notes = []
    if re.search(r'UNIT\s*\[\s*"[^"]*(FOOT|FEET|\bFT)', crs):
        notes.append("The coordinate system is in feet, and nothing is converted to metres.")
    elif others := [
        n for n, size in _UNIT.findall(crs) if float(size) != 1 and not _ANGLE.search(n)
    ]:
        notes.append(
            f"The coordinate system's unit is {others[0].lower()}, and nothing is converted."
        )
    if re.search("PSEUDO.MERCATOR|WEB.MERCATOR|GOOGLE.MAPS", crs):
        notes.append(f"Web Mercator stretches lengths away from the equator. {REPROJECT}")
    return notes


def _guess_units(x: Grid, y: Grid) -> list[str]:
    if x.x_min < -180 - x.dx or x.x_max > 360 + x.dx or max(-y.x_min, y.x_max) > 90 + y.dx:
        return []
    seconds = (*_ARC_SECONDS, *(60 * minutes for minutes in _ARC_MINUTES))
    is_arc = any(math.isclose(3600 * y.dx, usual, rel_tol=1.5e-3) for usual in seconds)
    is_global = x.x_min < 0 and abs(x.length - 360) < 1.5 * x.dx
    # A flume or a unit square lies at the origin, and may well have 60 or 120 cells to the metre.
    is_remote = any(abs(line.middle) > 1.5 * max(x.length, y.length) for line in (x, y))
    is_off_axes = min(x.x_min * x.x_max, y.x_min * y.x_max) > 0
    seen = f"a cell size of {y.dx:g} at ({x.x_min:g}, {y.x_min:g})"
    if is_arc and (is_remote or is_off_axes or is_global):
        remedy = f"{REPROJECT} If it is in metres already, give it a coordinate system."
        raise InputError(Fault(f"{seen} shows that the coordinates are degrees", remedy))
    if is_arc or is_global or (is_remote and y.dx <= _FINE):
        return [f"The coordinates are read as lengths, though {seen} may mean degrees."]
    return []
