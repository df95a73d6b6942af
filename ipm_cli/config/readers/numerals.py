"""Numbers as spreadsheets write them: decimal points or commas, and marks between thousands."""

import math
import re
from collections.abc import Iterator, Sequence

from ipm_cli.base.errors import Fault, InputError

Column = Sequence[tuple[int, str]]  # cells, each with its line

_UNAMBIGUOUS = (
    "Save the file with commas between columns, decimal points and no thousands marks. In [data], "
    "the key decimal_mark settles it too."
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands}'’\s]\d{{3}})+"
    return re.compile(
        rf"[-+−–]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eEdD][-+−]?\d+)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_NOT_PYTHON = {".": re.compile(r"[^\d.eE+-]"), ",": re.compile(r"[^\deE+-]")}
# What has no translation is a mark between thousands.
_TO_PYTHON = {mark: {"−": "-", "–": "-", "d": "e", "D": "e", mark: "."} for mark in _PATTERNS}


def is_numeral(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def to_number(cell: str, mark: str) -> float | None:
    """A cell's value with `mark` before the decimals, if it is a finite number."""
    if not _PATTERNS[mark].fullmatch(cell):
        return None
    value = float(_NOT_PYTHON[mark].sub(lambda found: _TO_PYTHON[mark].get(found[0], ""), cell))
    return value if math.isfinite(value) else None


def decimal_mark(columns: Sequence[Column], delimiter: str) -> tuple[str, list[str]]:
    """The decimal mark of a file, and a note if that is a guess.

    "0,5" proves a comma, but "1,234" proves nothing. If no cell does, the usual mark for the
    delimiter stands, provided that nothing speaks for marks between thousands.
    """
    for _, cell in sorted(pair for column in columns for pair in column):
        marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0], []
    usual = "," if delimiter == ";" else "."
    notes: list[str] = []
    for column in columns:
        # 950 beside 1,200. Between commas a point is sure, since its users part columns by ";".
        hundreds = delimiter != "," and any(re.fullmatch(r"[-+−]?\d{3}", c) for _, c in column)
        for line, cell in _doubtful(column):
            if usual not in cell or hundreds:
                raise InputError(Fault(_two_meanings(line, cell), _UNAMBIGUOUS))
            if usual == "," and not notes:
                notes.append(
                    f"{_two_meanings(line, cell)}, and is read as the first. {_UNAMBIGUOUS}"
                )
    return usual, notes


def _doubtful(column: Column) -> Iterator[tuple[int, str]]:
    return ((line, cell) for line, cell in column if re.search("[.,]", cell) and is_numeral(cell))


def _two_meanings(line: int, cell: str) -> str:
    low, high = sorted((to_number(cell, mark) or 0.0 for mark in _PATTERNS), key=abs)
    return f'line {line}: "{cell}" may mean {low:g} or {high:g}'
