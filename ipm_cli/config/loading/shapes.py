"""The shapes that a domain needs, in the domain's coordinates."""

import unicodedata
from typing import Any

import numpy as np

from ipm_cli.base.arrays import Floats
from ipm_cli.base.errors import Fault, InputError, refuse, suggestion
from ipm_cli.base.extras import gis_library
from ipm_cli.base.text import spelled
from ipm_cli.config.loading.sources import Source
from ipm_cli.config.readers.numerals import to_number
from ipm_cli.config.readers.projections import Reprojection
from ipm_cli.config.readers.text import printable
from ipm_cli.grids.raster import Extent
from ipm_cli.grids.shapes import KINDS, Shapes

_PIECES = 64  # across the domain; an edge that is straight in one system is bent in another
_NAMES = ("name", "station", "gauge", "gage", "site", "label", "id", "point", "mark")


class ShapeSource(Source):
    """The shapes of one table [data.NAME]."""

    @property
    def extent(self) -> Extent:
        return self.file.extent

    def _attribute(self, key: str) -> str | None:
        typed, known = getattr(self.data, key), self.file.attributes
        name = typed if typed is None or typed in known else spelled(typed, known)
        if name is not None and name not in known:
            remedy = suggestion(name, known) if known else "It has none, so remove this key."
            raise refuse(key, typed, f"{self.path} has no such attribute", remedy)
        return name

    def _naming(self) -> str | None:
        """The attribute that names its gauges."""
        usual = (spelled(name, self.file.attributes) for name in _NAMES * self.usage.has_gauges)
        return self._attribute("names") or next(filter(self.file.attributes.count, usual), None)

    def _values(self, column: Any, numbers: Any) -> Floats:
        found = []
        for number, entry in zip(numbers, column, strict=True):
            value = float(entry) if isinstance(entry, int | float | np.number | np.bool_) else None
            if isinstance(entry, str):
                value = to_number(entry.strip(), "," if "," in entry and "." not in entry else ".")
            if self.usage.has_gauges and (entry is None or entry != entry or entry == ""):
                value = np.nan  # nothing was observed there
            elif value is None or not np.isfinite(value):
                has = "no value" if entry is None or entry != entry or entry == "" else f'"{entry}"'
                remedy = "Give every feature a number, or choose another attribute."
                problem = f"feature {number} of {self.path} has {has}"
                raise refuse("attribute", self.data.attribute, problem, remedy)
            found.append(value)
        return np.array(found)

    def near(self, crs: str, extent: Extent, margin: float | None, needs_polygons: bool) -> Shapes:
        """Those within a `margin` of an extent in the domain's system; without one, all."""
        shapely, attribute = gis_library("shapely"), self._attribute("attribute")
        naming = self._naming()
        if not self.file.count or np.isnan(self.extent).any():
            raise InputError(Fault("the file has no shapes", "Check what was exported."))
        back = self.way_back(crs, extent)
        wide: Any = tuple(np.add(extent, np.array([-1, 1, -1, 1]) * (margin or 0)).tolist())
        needed = back.extent(wide) if back else wide
        if margin is not None and needs_polygons:
            self.refuse_if_apart(needed)
        features = self.file.read(
            None if margin is None else needed, [*filter(None, {attribute, naming})]
        )
        each, notes = features.geometries, []
        places, owners = shapely.get_coordinates(each, return_index=True)
        for owner in owners[~np.isfinite(places).all(axis=1)][:1]:
            problem = f"feature {features.numbers[owner]} has a coordinate that is not finite"
            raise InputError(Fault(problem, "Mend or delete it in your GIS."))
        if lost := int((shapely.is_missing(each) | shapely.is_empty(each)).sum()):
            notes.append(
                f"{lost:,} of its features have no shape that can be read, and are left out."
            )
        dimension = self._dimension(shapely.get_dimensions(each), needs_polygons, notes)
        kept = (shapely.get_dimensions(each) == dimension) & ~shapely.is_empty(each)
        if margin is not None:
            box = shapely.box(needed[0], needed[2], needed[1], needed[3])
            kept &= shapely.intersects(shapely.envelope(each), box)
        each, numbers = each[kept], features.numbers[kept]
        values = np.ones(len(each))
        if attribute:
            values = self._values(np.array(features.attributes[attribute], object)[kept], numbers)
        if back:
            forward = Reprojection(back.target, back.source)
            longest = max(needed[1] - needed[0], self.extent[1] - self.extent[0]) / _PIECES
            each = shapely.segmentize(each, longest) if dimension else each
            each = shapely.transform(each, lambda at: np.column_stack(forward(*at.T)))
            if np.isnan(shapely.get_coordinates(each)).any():
                raise InputError(Fault("it reaches beyond the domain's system", "Crop it."))
        if dimension == 2:
            each = _sound(each, numbers, values, notes)
        if needs_polygons and not len(each):
            remedy = (
                "Check that it is the right file. The keys crs and domain.crs name the systems."
            )
            raise InputError(Fault("none of its polygons lies in the domain", remedy))
        self.files.add_notes(self.path, notes)
        ends = (
            {"min": float(np.nanmin(values)), "max": float(np.nanmax(values))}
            if attribute and np.isfinite(values).any()
            else {}
        )
        self.describe(
            kind=KINDS[dimension],
            features=int(self.file.count),
            used=len(each),
            layer=self.file.layer,
            attributes=self.file.attributes,
            **ends,
        )
        typed = np.array(features.attributes[naming], object)[kept] if naming else numbers
        names = tuple(map(_as_a_name, typed, numbers)) * self.usage.has_gauges
        return Shapes(
            KINDS[dimension], tuple(shapely.to_wkb(each)), values, self.data.outside, names
        )

    def _dimension(self, dimensions: Any, needs_polygons: bool, notes: list[str]) -> int:
        highest = int(dimensions.max(initial=0)) if len(dimensions) else 2
        if needs_polygons and highest < 2:
            problem = f"it has {KINDS[highest]}, which enclose no area"
            remedy = "Make polygons of them in your GIS, by a buffer or from closed lines."
            raise InputError(Fault(problem, remedy))
        if others := int(((dimensions >= 0) & (dimensions < highest)).sum()):
            notes.append(
                f"Only its {KINDS[highest]} are read; {others:,} other features are left out."
            )
        return highest


def _as_a_name(entry: Any, number: int) -> str:
    """A feature without one goes by its number."""
    if entry is None or entry != entry or not str(entry).strip():
        return str(number)
    text = f"{entry:.15g}" if isinstance(entry, float) else str(entry).strip()
    return printable(unicodedata.normalize("NFC", text))  # as a keyboard types accents


def _sound(polygons: np.ndarray, numbers: Any, values: Floats, notes: list[str]) -> np.ndarray:
    """Each as the area that it encloses."""
    shapely, polygons = gis_library("shapely"), polygons.copy()
    invalid = np.flatnonzero(~shapely.is_valid(polygons))
    for index in np.union1d(invalid, np.flatnonzero(shapely.get_type_id(polygons) == 7)):
        parts = shapely.make_valid(shapely.get_parts(shapely.get_parts(polygons[index])))
        parts = shapely.get_parts(shapely.get_parts(parts))
        areas = parts[shapely.get_dimensions(parts) == 2]
        polygons[index] = shapely.union_all(areas) if len(areas) else shapely.Polygon()
    if len(invalid):
        notes.append(
            f"The outline crosses itself in {len(invalid):,} of its polygons, such as feature "
            f"{numbers[invalid[0]]}. Each counts with the area that it encloses."
        )
    if len(np.unique(values)) > 1:
        a, b = shapely.STRtree(polygons).query(polygons, "intersects")
        a, b = (each[(a < b) & (values[a] != values[b])] for each in (a, b))
        shared = shapely.area(shapely.intersection(polygons[a], polygons[b]))
        for pair in np.flatnonzero(shared > 1e-3 * shapely.area(polygons[a]))[:1]:
            notes.append(
                f"Features {numbers[a[pair]]} and {numbers[b[pair]]} overlap. Where any do, the "
                "later one gives the value."
            )
    return polygons
