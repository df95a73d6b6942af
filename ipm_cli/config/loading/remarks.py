"""What the reading of a config's files has decided and doubted."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from ipm_cli.base.errors import Fault, InputError


@dataclass
class Remarks:
    """The `warnings` are reasons to doubt a result. Each map has an outline for `ipm check`."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    outlines: dict[str, dict[str, Any]] = field(default_factory=dict)

    def warn(self, text: str) -> None:
        """Once, though a file may be read twice."""
        self.warnings += [text] * (text not in self.warnings)


@contextmanager
def about(name: str, file: str | None) -> Iterator[None]:
    """Put the faults that are raised inside under the table [data.NAME]."""
    try:
        yield
    except InputError as error:
        each = (f if f.key else replace(f, key="file", value=file) for f in error.faults)
        faults = (f if "." in f.key else replace(f, key=f"data.{name}.{f.key}") for f in each)
        raise InputError(*faults) from None


@contextmanager
def gathering(faults: list[Fault]) -> Iterator[None]:
    """Add the faults that are raised inside to a list, and go on."""
    try:
        yield
    except InputError as error:
        faults += error.faults
