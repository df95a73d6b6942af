"""The tables [data.NAME]."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from pydantic import Field

from ipm_cli.base.errors import Fault
from ipm_cli.config.readers.dates import ORDERS
from ipm_cli.config.readers.files import POINTS, RASTER, SHAPES, TABLE, DataFiles
from ipm_cli.config.validation.containers import list_of
from ipm_cli.config.validation.initial_conditions import Numbers, unpaired
from ipm_cli.config.validation.section import Section, Valid
from ipm_cli.config.validation.times import zone
from ipm_cli.config.validation.values import choice, count, flag, number, text

SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_OF_A_FILE = ("columns", "decimal_mark", "date_order", "time_zone", "gaps", "nodata")
KEYS = {  # besides `file`
    TABLE: (*_OF_A_FILE, "arguments", "values", "between", "time_unit"),
    RASTER: ("crs", "nodata", "band", "classes"),
    SHAPES: ("crs", "layer", "attribute", "outside", "names"),
    POINTS: ("crs", "layer", "attribute", "outside", "names", "columns", "decimal_mark"),
}


class Data(Section):
    """A table that any formula may call by its name, such as `tide(t)` or `bed(x)`.

    A repeated argument is a jump, and it is constant beyond its ends. A [table](files.md#tables)
    may have dates. A [raster](files.md#rasters) or [polygons](files.md#shapes) are called as
    `dem(x, y)`.
    """

    lists: ClassVar[dict[str, str]] = {"arguments": "columns", "values": "columns"}

    file: Annotated[str | None, text(path=True)] = Field(
        None,
        description="A CSV file sorted in either direction, a raster, or shapes; relative to the "
        "config.",
    )
    columns: Annotated[list[str] | None, list_of(text(), 8, least=2)] = Field(
        None,
        description="The names or numbers of the argument's and the value's. A date may take "
        "several. Left out: the first two, after any index. For gauges, those of x and y.",
    )
    arguments: Numbers = Field([], description="The arguments themselves, in place of `file`.")
    values: Numbers = Field([], description="The values themselves, in place of `file`.")
    between: Annotated[str, choice("linear", "previous", "next")] = Field(
        "linear",
        description="What joins the rows. With `previous` a value holds until the next row, and "
        "with `next` it has held since the last.",
    )
    time_unit: Annotated[str | None, choice(*SECONDS, hours="h", minutes="min", days="d")] = Field(
        None, description="That of the arguments, which then become seconds. Left out: `s`."
    )
    decimal_mark: Annotated[str | None, choice(".", ",")] = Field(
        None, description="That of a CSV file. Left out: the one that its values show."
    )
    date_order: Annotated[str | None, choice(*ORDERS)] = Field(
        None, description="That of day, month and year. Left out: the only one that fits."
    )
    time_zone: Annotated[str | None, zone()] = Field(
        None, description="That of dates which name none. Left out: that of `time.start`."
    )
    gaps: Annotated[str, choice("refuse", "bridge")] = Field(
        "refuse", description="`bridge` leaves out the rows of a table that have no value."
    )
    nodata: Annotated[list[float] | None, list_of(number(), 16)] = Field(
        None,
        description="The numbers that stand for no value, besides a raster's own. "
        "Left out: suspicious ones are reported. `[]` says that there are none.",
    )
    band: Annotated[int | None, count(1, 65_535)] = Field(
        None, description="That of a GeoTIFF with several."
    )
    classes: Annotated[bool | None, flag()] = Field(
        None,
        description="Whether a raster's values are codes, which are never interpolated. "
        "Left out: [judged by the values](files.md#rasters).",
    )
    crs: Annotated[str | None, text()] = Field(
        None,
        description="The coordinate system of a raster or of shapes, such as `EPSG:25832`. "
        "Left out: that of the file.",
    )
    layer: Annotated[str | None, text()] = Field(
        None, description="That of a GeoPackage with several."
    )
    attribute: Annotated[str | None, text()] = Field(
        None,
        description="The attribute that gives the value inside each polygon. Left out: 1. For "
        "gauges, what was observed there, if anything.",
    )
    names: Annotated[str | None, text()] = Field(
        None,
        description="The attribute or column that names each gauge. Left out: one such as `name` "
        "or `id`, or else their numbers.",
    )
    outside: Annotated[float, number()] = Field(0.0, description="The value outside the polygons.")

    unwritten = ("between", "gaps", "outside")

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        yield from unpaired(valid, "arguments", "values")
        if len(valid.get("columns") or "..") < 2:
            yield Fault("this is one column", "Name two.", "columns", valid["columns"])

    @classmethod
    def file_keys(cls) -> list[str]:
        return ["file", *_OF_A_FILE]

    @classmethod
    def data(cls, valid: Valid, files: DataFiles) -> dict[str, list[float]]:
        return {}  # reading them needs the domain and the clock

    def settings(self) -> dict[str, Any]:
        found = {key: value for key, value in super().settings().items() if key != "time_unit"}
        if not self.contents:
            return found
        own = {key: found[key] for key in found if key not in self.lists}
        kept = ("nodata", "columns", "decimal_mark")
        given = {key: value for key in kept if (value := getattr(self, key)) is not None}
        return {"file": self.file} | own | given
