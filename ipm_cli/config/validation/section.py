"""What all tables of a config share, and the tables whose keys depend on a choice."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator

from ipm_cli.base.errors import Fault
from ipm_cli.base.text import spelled
from ipm_cli.config.readers.files import DataFiles
from ipm_cli.config.readers.tables import Table
from ipm_cli.config.validation.values import Reader, Variables

# The keys of a table whose values are sound, defaults included.
Valid = Mapping[str, Any]


@dataclass
class Scope:
    """Pydantic's context while one table is validated."""

    variables: Variables
    valid: dict[str, Any] = field(default_factory=dict)


class PerQuantity(NamedTuple):
    """The keys of a table that are the names of quantities. The table must be `OPEN`."""

    names: tuple[str, ...]
    reader: Reader
    description: str


OPEN = ConfigDict(extra="allow")


class Section(BaseModel):
    """One table of a config. The keys in its faults are relative to the table."""

    # Deferred, so that start-up pays only for the kinds that a config uses.
    model_config = ConfigDict(frozen=True, defer_build=True)

    # For data from a file: each list's key, and the key that names its column.
    lists: ClassVar[dict[str, str]] = {}
    per_quantity: ClassVar[PerQuantity | None] = None
    # Left out of `settings` at their defaults, so that an older sweep's cases keep their digests
    unwritten: ClassVar[tuple[str, ...]] = ()
    _contents: Any = None

    @field_validator("*")
    @classmethod
    def _record(cls, value: Any, info: ValidationInfo) -> Any:
        """Keep each sound value, so that a bad key does not hide conflicts among the others."""
        if info.context:
            info.context.valid[info.field_name] = value
        return value

    @classmethod
    def conflicts(cls, valid: Valid) -> Iterator[Fault]:
        """The faults that involve several keys."""
        yield from ()

    @classmethod
    def data(cls, valid: Valid, files: DataFiles) -> dict[str, list[float]]:
        """The lists named in `lists`, from the table's file or else as written."""
        if valid["file"] is None:
            return {key: valid[key] for key in cls.lists}
        return dict(zip(cls.lists, cls._table(valid, files).columns, strict=True))

    @classmethod
    def opened(cls, valid: Valid, files: DataFiles) -> Any:
        """The mesh that the table names, if any."""

    @property
    def contents(self) -> Any:
        """Its mesh, raster or shapes, which are too large to be written out."""
        return self._contents

    def holding(self, contents: Any) -> Self:
        """A copy with these `contents`."""
        found = self.model_copy()
        found._contents = contents
        return found

    @classmethod
    def _table(cls, valid: Valid, files: DataFiles) -> Table:
        return files.read(valid["file"], {key: valid[key] for key in cls.lists.values()})

    @classmethod
    def file_keys(cls) -> list[str]:
        """The keys that say where data are, which inline data replace."""
        return ["file", *dict.fromkeys(cls.lists.values())] if cls.lists else []

    @classmethod
    def quantity_keys(cls, typed: Sequence[str] = ()) -> list[str]:
        """Those of `per_quantity`, and those that a user has `typed`."""
        names = (*typed, *cls.per_quantity.names) if cls.per_quantity else ()
        return [name for name in dict.fromkeys(names) if name not in cls.model_fields]

    @classmethod
    def key_names(cls, typed: Sequence[str] = ()) -> list[str]:
        """All that it takes."""
        return [*cls.model_fields, *cls.quantity_keys(typed)]

    @classmethod
    def reader(cls, key: str) -> Reader:
        """The kind of value that a key takes."""
        if cls.per_quantity and key not in cls.model_fields:
            return cls.per_quantity.reader
        return next(item for item in cls.model_fields[key].metadata if isinstance(item, Reader))

    def settings(self) -> dict[str, Any]:
        """The keys that have a value, with data in place of the names of files."""
        usual = (
            k for k in self.unwritten if getattr(self, k) == type(self).model_fields[k].default
        )
        skipped = *self.file_keys(), *usual
        return {key: value for key, value in self if value is not None and key not in skipped}


class Choice:
    """A table that is one of several models, picked by the value of the key `tag`."""

    def __init__(self, tag: str, union: Any) -> None:
        self.tag = tag
        self.models: dict[str, type[Section]] = {
            model.model_fields[tag].default: model for model in get_args(union)
        }

    def model(self, table: Mapping[str, Any]) -> type[Section] | None:
        """The model that a raw table asks for, if there is one."""
        return self.models.get(spelled(str(table.get(self.tag)), self.models))


def rising(valid: Valid, low: str, high: str) -> Iterator[Fault]:
    """The fault, if any, in two keys that are the ends of an interval."""
    if valid.get(low) is None or valid.get(high) is None:
        return
    if valid[low] >= valid[high]:
        problem = f"this must be above {low} = {valid[low]}"
        yield Fault(problem, f"Raise {high}, or swap the two.", high, valid[high])
    elif math.isinf(valid[high] - valid[low]):
        yield Fault(f"the distance from {low} overflows", "Use larger units.", high, valid[high])
