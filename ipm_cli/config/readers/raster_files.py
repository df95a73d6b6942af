"""A raster whose header has been read, and whose pixels are read by the window."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.config.readers.nodata import blank_nodata, refuse_marks
from ipm_cli.grids.raster import Lattice, Window

STRIP_PIXELS = 2**22

Strip = tuple[Floats, Callable[[int], str]]  # raw values, and where a flat index is in the file


@dataclass
class RasterFile(ABC):
    """Its values are scale · raw + offset. The `notes` grow as it is read."""

    lattice: Lattice
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""  # of the values
    has_mask: bool = False
    notes: list[str] = field(default_factory=list)

    @abstractmethod
    def _raw(self, window: Window) -> Iterator[Strip]:
        """Consecutive rows of the window, from the south. NaN stands for masked pixels."""

    def strips(self, window: Window, marks: list[float] | None = None) -> Iterator[Floats]:
        """The same with their true values. Given `marks` are NODATA too, and end all guessing."""
        for values, place in self._raw(window):
            for mark in (self.nodata, *(marks or ())):
                blank_nodata(values, mark)
            refuse_marks(values, place, guess=marks is None)
            if (self.scale, self.offset) != (1, 0):
                values = values * self.scale + self.offset
                for mark in marks or ():  # a GIS shows the scaled value
                    blank_nodata(values, mark)
            yield np.ascontiguousarray(values)
