"""The part of a raster that a domain needs, in the domain's coordinates."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.loading.sources import Source
from ipm_cli.config.readers.georeference import check_size
from ipm_cli.config.readers.nodata import suspected_marks
from ipm_cli.config.readers.projections import Reprojection
from ipm_cli.grids.line import Grid
from ipm_cli.grids.raster import Extent, Lattice, Raster, Window, are_codes, middle_of
from ipm_cli.grids.resampling import Resampled, averaged, in_blocks, sampled

MARGIN = 3  # pixels around the domain, for interpolation and slopes
BUDGET = 2**24  # pixels that a raster keeps of what is finer than the cells
_POINTS_ACROSS = 8  # the mean over a cell looks at about so many along each axis
_MOST_PARTS = 8  # into which a cell is cut along each axis, so that narrow crests are still seen
_CROP = "Use a smaller domain or larger cells; domain.within and domain.cell_size set those."
_FEET = re.compile("ft|foot|feet")
_NOT_METRES = re.compile(r"[cdkm]m|(centi|deci|kilo|milli)met(re|er)s?|in(ch(es)?)?|yards?|yd")


def _coarsened(lattice: Lattice, factor: int) -> Lattice:
    def line(old: Grid) -> Grid:
        cells = math.ceil(old.cells / factor)
        return Grid(old.x_min, old.x_min + cells * factor * old.dx, cells)

    return Lattice(line(lattice.x), line(lattice.y), lattice.crs)


def _parts_of(cells: Lattice, pixel: float) -> int:
    """A power of two, since Gauss's rule on halved panels then gives any level its exact means."""
    most = min(cells.pixel / pixel * 1.001, _MOST_PARTS, math.sqrt(BUDGET / math.prod(cells.shape)))
    return 2 ** int(math.log2(max(most, 1)))


class RasterSource(Source):
    """The raster of one table [data.NAME]."""

    is_terrain = False  # whether the domain is made of it

    @property
    def lattice(self) -> Lattice:
        """Its pixels, in its own system."""
        return replace(self.file.lattice, crs=self.crs)

    @property
    def extent(self) -> Extent:
        return self.lattice.extent

    def strips(self, window: Window) -> Iterator[Floats]:
        """Rows of the window, from the south."""
        yield from self.file.strips(window, self.data.nodata)
        self.files.add_notes(self.path, self.file.notes)

    def whole(self, window: Window, most: float = math.inf) -> Floats | None:
        """The window's pixels, or None as soon as more than `most` of them have had data."""
        lattice = self.lattice.cropped(window)
        check_size(*lattice.shape[::-1], _CROP)
        values, start = np.empty(lattice.shape), 0
        for strip in self.strips(window):
            values[start : start + len(strip)], start = strip, start + len(strip)
            if (most := most - np.count_nonzero(~np.isnan(strip))) < 0:
                return None
        return values

    def examined(self, values: Floats) -> bool:
        """Say what some of its pixels show. Returns whether they are classes."""
        if np.isnan(values).all():
            if self.is_terrain or self.usage.is_called:
                problem = "every pixel that the domain needs is NODATA"
                raise InputError(Fault(problem, "Check the region that was exported."))
            return False
        is_ground = self.is_terrain or self.usage.is_in_the_bed
        for mark, count in suspected_marks(values, is_ground) if self.data.nodata is None else ():
            self.remarks.warn(
                f"{self.path}: {mark:g} is read as data in {count:,} pixel{'s' * (count > 1)}, "
                f"though it looks like NODATA. Set data.{self.name}.nodata = {mark:g} if it is, "
                "or [] if it is not."
            )
        unit = self.file.unit.lower()
        if unit := "feet" if _FEET.search(unit) else unit * bool(_NOT_METRES.fullmatch(unit)):
            self.files.add_notes(
                self.path, [f"The values are in {unit}, and are not converted to metres."]
            )
        classes = self.data.classes
        if classes is None:
            is_drawn = not is_ground or (
                not self.is_terrain and np.nanmin(values) == 0 and len(np.unique(values)) < 4
            )
            classes = self.usage.is_compared or (is_drawn and are_codes(values))
        rows, columns = self.lattice.shape
        self.describe(
            pixels=[columns, rows],
            pixel_size=[self.lattice.x.dx, self.lattice.y.dx],
            min=float(np.nanmin(values)),
            max=float(np.nanmax(values)),
            classes=classes,
        )
        return classes

    def around(self, extent: Extent | None, cell: float) -> Raster:
        """In its own system: what lies around an extent, or all; no finer than cells can use."""
        lattice = self.lattice
        window = lattice.window(extent or lattice.extent, MARGIN)
        pixels = math.prod(lattice.cropped(window).shape)
        most = cell / lattice.pixel
        factor = min(
            max(int(most / _POINTS_ACROSS), math.ceil(math.sqrt(pixels / BUDGET))), int(most)
        )
        if pixels <= BUDGET or factor < 2 or not extent:
            values: Any = self.whole(window)
            return Raster(lattice.cropped(window), values, self.examined(values))
        window = lattice.window(extent, MARGIN * factor)
        coarse = _coarsened(lattice.cropped(window), factor)
        check_size(*coarse.shape[::-1], _CROP)
        found = averaged(self.strips(window), lattice.cropped(window), coarse)
        classes = self.examined(found.central)
        return Raster(coarse, found.central if classes else found.means, classes)

    def pixel_in(self, back: Reprojection | None, extent: Extent) -> float:
        """The width of a square of its pixels' area, in the system from which `back` leads."""
        x, y = middle_of(extent)
        area = self.lattice.x.dx * self.lattice.y.dx
        if back:
            (a, b), (c, d) = (at[1:] - at[0] for at in back(x + np.r_[0, 1, 0], y + np.r_[0, 0, 1]))
            area /= abs(a * d - b * c)
        return math.sqrt(area)

    def on(self, new: Lattice, back: Reprojection | None) -> tuple[Resampled, bool]:
        """On other pixels, from which `back` leads to its system; and whether it has classes."""
        check_size(*new.shape[::-1], _CROP)
        old, pixel = self.lattice, self.pixel_in(back, new.extent)
        if not back and new.pixel > 0.999 * pixel:
            window = old.window(new.extent, 0)
            found = averaged(self.strips(window), old.cropped(window), new)
            return found, self.examined(found.central)
        extent = back.extent(new.extent) if back else new.extent
        own = self.around(extent, old.pixel * new.pixel / pixel)
        values = own.stepwise if own.classes else own.bilinear
        return sampled(lambda x, y: values(*(back(x, y) if back else (x, y))), new), own.classes

    def on_cells(self, cells: Lattice, back: Reprojection | None) -> tuple[Raster, np.ndarray]:
        """On pixels that divide these cells; and which cells are at least half covered."""
        parts = _parts_of(cells, self.pixel_in(back, cells.extent))
        found, classes = self.on(cells.divided(parts), back)
        values, inside = in_blocks(found, parts)
        values = np.where(np.isnan(values), np.nan, found.central) if classes else values
        return Raster(cells.divided(parts), values, classes, cells.pixel * classes), inside
