"""Millions of numbers between spaces, each of which can be traced to its line."""

import re
from dataclasses import dataclass

import numpy as np

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers.large_files import quoted

DAMAGED = "The file is damaged or cut short; export it again."

_PIECE_BYTES = 2**18  # split at a time, since a word as an object takes ten times its room
_SPACE = re.compile(rb"\s")


@dataclass(frozen=True)
class NumberRows:
    """All numbers in a row, and for each line that has any: its first, how many, its number."""

    values: Floats
    starts: Ints
    widths: Ints
    lines: Ints

    def line_of(self, index: int) -> int:
        """The line on which one of the values stands."""
        return int(self.lines[np.searchsorted(self.starts, index, "right") - 1])

    def refuse_rows(self, wrong: np.ndarray, problem: str, remedy: str = DAMAGED) -> None:
        """Raise for the first row that is `wrong`, if any is."""
        if wrong.any():
            raise InputError(Fault(f"line {self.lines[wrong.argmax()]}: {problem}", remedy))

    def whole(self, start: int = 0, stop: int | None = None) -> Ints:
        """Some of the values, which must be whole numbers."""
        values = self.values[start:stop]
        for index in np.flatnonzero(~is_whole(values))[:1]:
            problem = f"{values[index]:g} is not a whole number of at most 15 digits"
            raise InputError(Fault(f"line {self.line_of(start + index)}: {problem}", DAMAGED))
        return values.astype(np.int64)


def is_whole(values: Floats) -> np.ndarray:
    """Whether each is an integer that a float holds exactly."""
    return (np.abs(values) < 1e15) & (values == np.floor(values))


def parse_rows(text: bytes, first_line: int) -> NumberRows:
    """The numbers of a text that begins on `first_line` of its file."""
    values, line_starts = [np.empty(0)], [np.zeros(1, int)]
    at = count = 0
    while at < len(text):
        space = _SPACE.search(text, at + _PIECE_BYTES)
        piece = text[at : space.end() if space else None]
        try:
            values.append(_numbers(piece))
        except ValueError:
            raise _not_a_number(piece, first_line + text.count(b"\n", 0, at)) from None
        codes = np.frombuffer(b" " + piece, np.uint8)
        words = np.flatnonzero((codes[:-1] <= 32) & (codes[1:] > 32))
        line_starts.append(count + np.searchsorted(words, np.flatnonzero(codes[1:] == 10)))
        at, count = at + len(piece), count + len(words)
    starts = np.concatenate(line_starts)
    widths = np.diff(starts, append=count)
    filled = np.flatnonzero(widths)
    return NumberRows(np.concatenate(values), starts[filled], widths[filled], first_line + filled)


def _numbers(text: bytes) -> Floats:
    if b"_" in text:  # Python alone reads 1_0 as ten
        raise ValueError
    if text.strip() and not text.translate(None, b"0123456789 \t\n"):
        integers = np.fromstring(text, np.int64, sep=" ")  # several times faster than floats
        if integers.max() < np.iinfo(np.int64).max:
            return integers.astype(float)
    words = text.split()
    return np.fromiter(map(float, words), float, len(words))


def _not_a_number(text: bytes, first_line: int) -> InputError:
    for line, row in enumerate(text.split(b"\n"), first_line):
        for word in row.split():
            try:
                _numbers(word)
            except ValueError:
                problem = f"line {line}: {quoted(word)} is not a number"
                return InputError(Fault(problem, "Write plain numbers with spaces between them."))
    raise AssertionError("every word is a number")
