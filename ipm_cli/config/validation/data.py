"""The tables [data.NAME]."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from pydantic import Field

from ipm_cli.base.errors import Fault, refuse
from ipm_cli.config.readers.files import DataFiles
from ipm_cli.config.readers.tables import Table
from ipm_cli.config.validation.containers import list_of
from ipm_cli.config.validation.initial_conditions import Numbers, in_rising_order, unpaired
from ipm_cli.config.validation.section import Section, Valid
from ipm_cli.config.validation.values import text


class Data(Section):
    """A table that any formula may call by its name, such as `tide(t)` or `bed(x)`.

    Straight lines join its rows, a repeated argument is a jump, and it is constant beyond its ends.
    A [raster](rasters-and-meshes.md) is called as `dem(x, y)`.
    """

    lists: ClassVar[dict[str, str]] = {"arguments": "columns", "values": "columns"}

    file: Annotated[str | None, text(path=True)] = Field(
        None,
        description="A CSV file sorted in either direction, or a raster; relative to the config.",
    )
    columns: Annotated[list[str] | None, list_of(text(), 2, least=2)] = Field(
        None, description="The names of the argument's and the value's. Left out: the first two."
    )
    arguments: Numbers = Field([], description="The arguments themselves, in place of `file`.")
    values: Numbers = Field([], description="The values themselves, in place of `file`.")

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        yield from unpaired(valid, "arguments", "values")

    @classmethod
    def _table(cls, valid: Valid, files: DataFiles) -> Table:
        names: Any = valid["columns"] or (None, None)
        return files.read(valid["file"], {"columns[0]": names[0], "columns[1]": names[1]})

    @classmethod
    def data(cls, valid: Valid, files: DataFiles) -> dict[str, list[float]]:
        found = super().data(valid, files)
        return in_rising_order(found, valid["file"], lambda: cls._table(valid, files))

    @classmethod
    def opened(cls, valid: Valid, files: DataFiles) -> Any:
        if not files.is_raster(valid.get("file")):
            return None
        for key in (key for key in ("columns", *cls.lists) if valid.get(key)):
            raise refuse(key, None, "the file is a raster, which has no such key", "Remove it.")
        return files.raster(valid["file"])

    def settings(self) -> dict[str, Any]:
        return {"file": self.file} if self.contents else super().settings()
