"""A file of a map, with what the config says about it and how its formulas use it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.base.text import ends
from ipm_cli.config.loading.remarks import Remarks
from ipm_cli.config.loading.usage import Usage
from ipm_cli.config.readers.files import DataFiles
from ipm_cli.config.readers.projections import Reprojection, is_placed, name_of, reprojection
from ipm_cli.config.validation.data import Data
from ipm_cli.grids.raster import Extent, middle_of


def overlap(a: Extent, b: Extent) -> bool:
    """Whether two extents have a point in common."""
    return all(a[k] <= b[k + 1] and b[k] <= a[k + 1] for k in (0, 2))


def extent_words(extent: Extent) -> str:
    """With the digits that map coordinates need."""
    return f"x from {ends(*extent[:2], 8)} and y from {ends(*extent[2:], 8)}"


@dataclass(eq=False)
class Source(ABC):
    """`file` is what its header has told, and `crs` is the system that counts."""

    name: str
    data: Data
    usage: Usage
    file: Any
    crs: str
    files: DataFiles
    remarks: Remarks

    @property
    def path(self) -> str:
        """As the config has it."""
        return str(self.data.file)

    @property
    @abstractmethod
    def extent(self) -> Extent:
        """In its own system."""

    def extent_in(self, crs: str) -> Extent:
        """The least one in another system that holds it."""
        forward = reprojection(self.crs, crs, self.extent)
        return forward.extent(self.extent) if forward else self.extent

    def describe(self, **facts: Any) -> None:
        """Keep what `ipm check` shows of it."""
        crs = name_of(self.crs) if self.crs else None
        own = {"name": self.name, "file": self.path, "crs": crs, "extent": list(self.extent)}
        self.remarks.outlines[self.name] = own | facts

    def way_back(self, crs: str, extent: Extent) -> Reprojection | None:
        """From an extent of the domain's system to its own, with a note; None if they agree."""
        if is_placed(crs) and not self.crs:
            self.remarks.notes.append(
                f"{self.path} names no coordinate system, and is taken to be in the domain's; "
                f"data.{self.name}.crs sets another."
            )
        if not (back := reprojection(crs, self.crs, extent)):
            return None
        words, is_rough = back.in_words(*middle_of(extent))
        if is_rough:
            self.remarks.warnings.append(
                f"{self.path} is {words}. No shift between their datums is known here, so it may "
                "lie hundreds of metres off. Check it with ipm check --plot."
            )
        else:
            self.remarks.notes.append(f"{self.path} is {words}.")
        return back

    def refuse_if_apart(self, needed: Extent) -> None:
        """`needed` is the domain's extent in its own system."""
        if not overlap(self.extent, needed):
            own, wanted = map(extent_words, (self.extent, needed))
            problem = f"it has {own}, and in its system the domain has {wanted}"
            remedy = (
                "Check that it is the right file. The keys crs and domain.crs name the systems."
            )
            raise InputError(Fault(problem, remedy))
