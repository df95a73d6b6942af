"""Coordinate systems, as well-known text, and the ways between two of them."""

import math
import re
import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.base.extras import gis_library
from ipm_cli.grids.raster import Extent

GEOGRAPHIC = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)
_UNIT = re.compile(r'\b(?:LENGTH)?UNIT\s*\[\s*"([^"]*)"\s*,\s*(\d*\.?\d+(?:E[-+]?\d+)?)')
_ANGLE = re.compile("DEG|RAD|GON|ARC|SEXA")
_SAME = 1e-3  # metres; two systems that differ by less are one


@lru_cache(32)
def parsed(text: str) -> Any:
    """A system as pyproj has it, from a code, a name, a PROJ string or well-known text."""
    pyproj = gis_library("pyproj")
    try:
        with warnings.catch_warnings(action="ignore"):  # about the old "+init="
            return pyproj.CRS.from_user_input(re.sub(r"(?i)^(epsg\W*)?(?=\d+$)", "EPSG:", text))
    except pyproj.exceptions.CRSError:
        remedy = 'Give its code, such as crs = "EPSG:25832".'
        raise InputError(Fault("this coordinate system is not known", remedy)) from None


def well_known_text(text: str) -> str:
    """In version 1 if that can hold it, since a .prj file must be."""
    try:
        return parsed(text).to_wkt("WKT1_GDAL") or parsed(text).to_wkt()
    except RuntimeError:
        return parsed(text).to_wkt()


def is_placed(crs: str) -> bool:
    """Whether it ties coordinates to the earth. A local or an undefined system does not."""
    is_local = re.match(r"\s*(LOCAL_CS|ENG\w*CRS)", crs, re.I) or '"Undefined ' in crs[:40]
    return bool(crs) and not is_local


def is_geographic(crs: str) -> bool:
    """Whether its coordinates are angles."""
    has_angles = re.search(r"GEO(GCS|[GD]CRS|GRAPHICCRS|DETICCRS)", crs, re.I)
    return bool(has_angles) and not re.search(r"PROJ(CS|CRS|ECTEDCRS)", crs, re.I)


def is_web_mercator(crs: str) -> bool:
    """Whether it is the system of web maps, whose lengths are 1/cos(latitude) times too long."""
    return re.search("PSEUDO.MERCATOR|WEB.MERCATOR|GOOGLE.MAPS", crs, re.I) is not None


def other_unit(crs: str) -> str:
    """Its unit of length, unless that is the metre."""
    if re.search(r'UNIT\s*\[\s*"[^"]*(FOOT|FEET|\bFT)', crs.upper()):
        return "feet"
    units = _UNIT.findall(crs.upper())
    return next((n.lower() for n, size in units if float(size) != 1 and not _ANGLE.search(n)), "")


def name_of(crs: str) -> str:
    """Such as "ETRS89 / UTM zone 32N (EPSG:25832)"."""
    name = re.match(r'\s*\w+\s*\[\s*"([^"]*)"', crs)
    code = re.search(r'(?:AUTHORITY|ID)\["(\w+)",\s*"?(\d+)"?\]\]$', crs)
    return (name[1] if name else "unnamed") + (f" ({code[1]}:{code[2]})" if code else "")


def utm_remedy(crs: str, x: float, y: float) -> str:
    """How to compute in metres near a point of a system."""
    if not is_geographic(crs):
        x, y = map(float, Reprojection(crs, GEOGRAPHIC)(x, y))
    zone, is_south = math.floor((x + 180) / 6) % 60 + 1, y < 0
    return (
        f'Set domain.crs = "EPSG:{32600 + 100 * is_south + zone}", which is UTM zone '
        f"{zone}{'NS'[bool(is_south)]}, or name another system in metres there."
    )


class Reprojection:
    """From one system to another, always with x east and y north."""

    def __init__(self, source: str, target: str) -> None:
        self._pyproj, self.source, self.target = gis_library("pyproj"), source, target
        try:
            flat = (parsed(crs).to_2d() for crs in (source, target))
            self._transformer = self._pyproj.Transformer.from_crs(*flat, always_xy=True)
        except self._pyproj.exceptions.ProjError:
            raise self._fault() from None

    def _fault(self) -> InputError:
        problem = f"no way leads from {name_of(self.source)} to {name_of(self.target)} here"
        return InputError(Fault(problem, "Check domain.crs, and the key crs of the data."))

    def __call__(self, x: Any, y: Any) -> tuple[Floats, Floats]:
        """The points in the target system; NaN where it has none."""
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of one point
            x, y = self._transformer.transform(x, y)
        return np.where(np.isfinite(x), x, np.nan)[()], np.where(np.isfinite(y), y, np.nan)[()]

    def extent(self, extent: Extent) -> Extent:
        """The least one that holds the image of an extent."""
        x, y = self(*np.meshgrid(np.linspace(*extent[:2], 33), np.linspace(*extent[2:], 33)))
        if np.isnan(x + y).any():
            raise self._fault()
        return float(x.min()), float(x.max()), float(y.min()), float(y.max())

    def in_words(self, x: float, y: float) -> tuple[str, bool]:
        """The way back from a point, for a note; and whether the shift of datum is unknown."""
        self(x, y)
        try:
            used = self._transformer.get_last_used_operation()
        except RuntimeError:  # there was no choice
            used = self._transformer
        within = f", to within {used.accuracy:g} m" * (used.accuracy > 0)
        words = f"reprojected from {name_of(self.target)} to {name_of(self.source)}{within}"
        return words, "ballpark" in used.description.lower()


def reprojection(source: str, target: str, extent: Extent) -> Reprojection | None:
    """None if either system is unknown, or if they agree within an extent of the source."""
    if source == target or not (is_placed(source) and is_placed(target)):
        return None
    found = Reprojection(source, target)
    return None if np.allclose(found.extent(extent), extent, 0, _SAME) else found
