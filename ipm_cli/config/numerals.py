"""Numbers as spreadsheets write them: decimal points or commas, and marks between thousands."""

import math
import re
from collections.abc import Iterable

from ipm_cli.errors import Fault, InputError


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


def decimal_mark(cells: Iterable[tuple[int, str]], usual: str) -> str:
    """The decimal mark that the cells, given with their lines, prove.

    "0,5" proves a comma, but "1,234" proves nothing. If no cell does, the `usual` mark of such a
    file stands, provided that no cell holds the other one.
    """
    doubtful = None
    for line, cell in cells:
        marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
        if marks and doubtful is None and usual not in cell and re.search("[.,]", cell):
            doubtful = line, cell
    if doubtful is None:
        return usual
    line, cell = doubtful
    low, high = sorted(to_number(cell, mark) or 0.0 for mark in _PATTERNS)
    problem = f'line {line}: "{cell}" may mean {low:g} or {high:g}'
    remedy = "Save the file with commas between columns, decimal points and no thousands marks."
    raise InputError(Fault(problem, remedy))
