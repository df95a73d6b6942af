"""The tables [data.NAME]."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

from pydantic import Field

from ipm_cli.config.initial_conditions import Numbers, in_rising_order, unpaired
from ipm_cli.config.section import Section, Valid
from ipm_cli.config.values import list_of, text
from ipm_cli.errors import Fault
from ipm_cli.readers.tables import DataFiles, Table


class Data(Section):
    """A table that any formula may call by its name, such as `tide(t)` or `bed(x)`.

    Straight lines join its rows, a repeated argument is a jump, and it is constant beyond its ends.
    """

    lists: ClassVar[dict[str, str]] = {"arguments": "columns", "values": "columns"}

    file: Annotated[str | None, text(path=True)] = Field(
        None, description="A CSV file, relative to the config, sorted in either direction."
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
