"""Where a raster lies, and whether its coordinates are lengths."""

import math

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.grids.line import Grid
from ipm_cli.grids.raster import Lattice

# The usual pixels of geographic data. None of them is a round number of degrees.
_ARC_SECONDS = (1 / 9, 1 / 3, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 1, 1.5, 2, 3, 3.75, 5, 6, 7.5)
_ARC_MINUTES = (1 / 6, 0.2, 0.25, 0.5, 1, 2, 2.5, 4, 5, 10)
_FINE = 0.05  # pixels as small as this, in metres, belong to a laboratory


def check_size(columns: int, rows: int, remedy: str = "Crop or coarsen the raster.") -> None:
    """Refuse more pixels than can be held."""
    if columns * rows > limits.RASTER_PIXELS:
        problem = f"{columns:,} × {rows:,} pixels exceed the limit of {limits.RASTER_PIXELS:,}"
        raise InputError(Fault(problem, remedy))


def axis(edge: float, step: float, pixels: int) -> Grid:
    """The pixels that lie from `edge` on, in the direction of `step`."""
    low, high = sorted((edge, edge + step * pixels))
    size = abs(low) + abs(high)
    if not (size < limits.COORDINATE and abs(step) > max(1e-13 * size, 1 / limits.COORDINATE)):
        problem = f"pixels of size {abs(step):g} cannot be placed at {edge:g}"
        raise InputError(Fault(problem, "Check the raster's corner and cell size."))
    return Grid(low, high, pixels)


def seems_geographic(lattice: Lattice) -> bool | None:
    """Whether a raster without a coordinate system is in degrees; None if it may be."""
    x, y = lattice.x, lattice.y
    if x.x_min < -180 - x.dx or x.x_max > 360 + x.dx or max(-y.x_min, y.x_max) > 90 + y.dx:
        return False
    seconds = (*_ARC_SECONDS, *(60 * minutes for minutes in _ARC_MINUTES))
    is_arc = any(math.isclose(3600 * y.dx, usual, rel_tol=1.5e-3) for usual in seconds)
    is_global = x.x_min < 0 and abs(x.length - 360) < 1.5 * x.dx
    # A flume or a unit square lies at the origin, and may well have 60 or 120 cells to the metre.
    is_remote = any(abs(line.middle) > 1.5 * max(x.length, y.length) for line in (x, y))
    is_off_axes = min(x.x_min * x.x_max, y.x_min * y.x_max) > 0
    if is_arc and (is_remote or is_off_axes or is_global):
        return True
    return None if is_arc or is_global or (is_remote and y.dx <= _FINE) else False
