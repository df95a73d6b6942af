"""The sections of a Gmsh file, as streams of numbers that read alike in text and in binary."""

import re
from abc import ABC, abstractmethod

import numpy as np

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers.number_rows import DAMAGED, parse_rows

INT, SIZE, REAL = np.dtype("<i4"), np.dtype("<i8"), np.dtype("<f8")

_OPENING = re.compile(rb"\$(\w{1,40})[ \t\r]*\n")

Section = tuple[bytes, int]  # the contents, and the line on which they begin


def split_sections(data: bytes) -> dict[str, Section]:
    """What stands between each $Name and its $EndName."""
    found: dict[str, Section] = {}
    at, line = 0, 1
    while opening := _OPENING.search(data, at):
        name, start = opening[1].decode(), opening.end()
        line += data.count(b"\n", at, start)
        closing = b"$End" + opening[1]
        end = data.find(closing, start)
        if end < 0:
            raise InputError(Fault(f"line {line - 1}: ${name} has no $End{name}", DAMAGED))
        if name in found and name in ("Nodes", "Elements"):
            raise InputError(Fault(f"line {line - 1}: ${name} comes twice", "Save a single mesh."))
        found[name] = data[start:end], line
        at, line = end + len(closing), line + data.count(b"\n", start, end)
    return found


class Stream(ABC):
    """The numbers of one section, from first to last."""

    at = 0

    @abstractmethod
    def take(self, kind: np.dtype, count: int) -> np.ndarray:
        """The next numbers."""

    @abstractmethod
    def fault(self, problem: str) -> InputError:
        """The error for damage at the place that was last read."""

    @abstractmethod
    def is_spent(self) -> bool:
        """Whether nothing is left."""

    def one(self, kind: np.dtype) -> int:
        """The next number, which is a count or a tag."""
        (value,) = self.take(kind, 1)
        if value < 0:
            raise self.fault(f"{value} is negative")
        return int(value)

    def finish(self) -> None:
        """Refuse what the counts left over."""
        if not self.is_spent():
            raise self.fault("the section holds more than its counts announce")

    def _advance(self, step: int, size: int) -> int:
        if not 0 <= step <= size - self.at:
            raise self.fault("the section holds less than its counts announce")
        self.at += step
        return self.at - step


class TextStream(Stream):
    def __init__(self, section: Section) -> None:
        self.rows, self.first_line = parse_rows(*section), section[1]

    def take(self, kind: np.dtype, count: int) -> np.ndarray:
        start = self._advance(count, len(self.rows.values))
        return (
            self.rows.values[start : self.at] if kind == REAL else self.rows.whole(start, self.at)
        )

    def fault(self, problem: str) -> InputError:
        line = self.rows.line_of(self.at - 1) if self.at else self.first_line
        return InputError(Fault(f"line {line}: {problem}", DAMAGED))

    def is_spent(self) -> bool:
        return self.at == len(self.rows.values)


class BinaryStream(Stream):
    def __init__(self, name: str, data: bytes) -> None:
        self.name, self.data = name, data

    def take(self, kind: np.dtype, count: int) -> np.ndarray:
        start = self._advance(count * kind.itemsize, len(self.data))
        return np.frombuffer(self.data, kind, count, start)

    def fault(self, problem: str) -> InputError:
        return InputError(Fault(f"byte {self.at:,} of ${self.name}: {problem}", DAMAGED))

    def is_spent(self) -> bool:
        return not self.data[self.at :].strip()

    def count_line(self) -> int:
        """The count that format 2.2 writes as text, even in a binary file."""
        found = re.match(rb"(\d{1,18})\r?\n", self.data)
        if not found:
            raise self.fault("the count is missing")
        self.at = found.end()
        return int(found[1])
