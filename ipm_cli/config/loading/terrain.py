"""The cells of a domain that is made of a raster, and the raster on them."""

import math
from dataclasses import replace

import numpy as np

from ipm_cli.base.errors import refuse
from ipm_cli.base.machine import machine_bytes
from ipm_cli.base.text import variable_name
from ipm_cli.config.loading.rasters import RasterSource
from ipm_cli.config.readers.projections import Reprojection
from ipm_cli.config.validation.domain import Domain
from ipm_cli.grids.line import Grid
from ipm_cli.grids.raster import Extent, Lattice, Raster
from ipm_cli.grids.resampling import sampled
from ipm_cli.grids.shapes import Shapes

BYTES_PER_CELL = 500  # that any run needs; checked before the grid is laid out
BYTES_PER_PIXEL = 80  # of a domain's whole lattice, for its slopes and its coarser levels


def _too_large(domain: Domain, lattice: Lattice) -> Exception:
    rows, columns = lattice.shape
    problem = (
        f"its {columns:,} × {rows:,} cells need more memory than this machine's "
        f"{machine_bytes() / 1e9:.1f} GB"
    )
    remedy = "Set domain.cell_size for larger cells, or domain.within for a part of it."
    return refuse("domain.raster", domain.raster, problem, remedy)


def _laid(extent: Extent, size: float, crs: str) -> Lattice:
    """Square cells from the lower left corner, without a partial last row or column."""
    counts = [math.floor((extent[k + 1] - extent[k]) / size + 1e-6) for k in (0, 2)]
    if not min(counts):
        problem = f"the raster is only {extent[1] - extent[0]:g} by {extent[3] - extent[2]:g}"
        raise refuse("domain.cell_size", size, problem, "Use smaller cells.")
    if max(counts) > 2**40:
        raise refuse("domain.cell_size", size, "this is far too small", "Use larger cells.")
    x, y = (Grid(low, low + n * size, n) for low, n in zip(extent[::2], counts, strict=True))
    return Lattice(x, y, crs)


def all_cells(
    domain: Domain, source: RasterSource, crs: str
) -> tuple[Lattice, Reprojection | None]:
    """Over the whole raster; and the way from there to its own system, if that is another."""
    extent, size = source.extent, domain.cell_size
    back = source.way_back(crs, source.extent_in(crs)) if source.crs else None
    if back:
        extent = source.extent_in(crs)
        size = size or float(f"{source.pixel_in(back, extent):.2g}")
        # A corner at a multiple of the size gives the cells round coordinates.
        extent = (size * (extent[0] // size), extent[1], size * (extent[2] // size), extent[3])
    return (_laid(extent, size, crs) if size else replace(source.lattice, crs=crs)), back


def terrain_of(
    domain: Domain,
    source: RasterSource,
    whole: Lattice,
    back: Reprojection | None,
    within: Shapes | None,
) -> tuple[Raster, Raster]:
    """The raster; and the cells, as a raster that is NaN outside the domain."""
    # With one more pixel all round, the whole outline of the polygons is the boundary `nodata`.
    window = whole.window(within.extent if within else whole.extent, 1)
    lattice, room = whole.cropped(window), machine_bytes()
    pixels = math.prod(lattice.shape)
    has_holes = (
        within
        or back
        or source.file.has_mask
        or source.data.nodata
        or source.file.nodata is not None
    )
    if pixels * (BYTES_PER_PIXEL if has_holes else BYTES_PER_CELL) > room:
        raise _too_large(domain, lattice)
    if back or not source.lattice.lines_up_with(lattice):
        raster, inside = source.on_cells(lattice, back)
    else:
        own = source.whole(window, math.inf if within else room / BYTES_PER_CELL)
        if own is None:
            raise _too_large(domain, lattice)
        raster, inside = Raster(lattice, own, source.examined(own)), ~np.isnan(own)
    if within:
        held = sampled(replace(within, values=0 * within.values, outside=np.nan), lattice)
        inside &= held.covered > 0
        _compare_areas(domain, source, within.area, inside.sum() * lattice.x.dx * lattice.y.dx)
    if not inside.any():
        raise refuse(
            "domain.cell_size",
            domain.cell_size,
            "no such cell is half covered by data",
            "Use smaller cells.",
        )
    return raster, Raster(lattice, np.where(inside, np.float32(1), np.float32(np.nan)))


def _compare_areas(domain: Domain, source: RasterSource, wanted: float, found: float) -> None:
    name = variable_name(str(domain.within))
    if not found:
        problem = f"these polygons hold the centre of no cell that has data in {source.path}"
        raise refuse("domain.within", name, problem, "Check both files, or use smaller cells.")
    if found < 0.95 * wanted:
        source.remarks.warnings.append(
            f"The cells cover {100 * found / wanted:.3g} % of the area of data.{name}. "
            f"{source.path} has no data in the rest, or the cells are too large for it."
        )
