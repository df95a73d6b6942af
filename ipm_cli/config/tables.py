"""Columns of numbers from CSV files. A row is read or refused, never skipped."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from ipm_cli import limits
from ipm_cli.config.headers import Header, find_header, is_comment, records
from ipm_cli.config.numerals import decimal_mark, is_numeral, to_number
from ipm_cli.config.text import printable, read_text
from ipm_cli.config.values import MOST_FAULTS
from ipm_cli.errors import Fault, InputError

_LINES_PER_ROW = 3  # room for empty lines, when a file is refused before it is split
_SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "mean", "average"}


@dataclass(frozen=True)
class Table:
    """Some columns of a file, and the line on which each row stands."""

    columns: list[list[float]]
    lines: list[int]


@dataclass(frozen=True)
class DataFiles:
    """The files next to a config. Each is read once, so all cases of a sweep see the same data."""

    folder: Path
    _tables: dict[tuple[str | None, ...], Table] = field(default_factory=dict, repr=False)

    def read(self, file: str, names: Mapping[str, str | None]) -> Table:
        """The columns in `names` (config key → the column's name, or None for the only one)."""
        request = (file, *names.values())
        if request not in self._tables:
            path = self.folder / file.replace("\\", "/")  # as a config written on Windows has it
            try:
                self._tables[request] = parse_table(read_text(path), names)
            except InputError as error:
                faults = (f if f.key else replace(f, key="file", value=file) for f in error.faults)
                raise InputError(*faults) from None
        return self._tables[request]


def parse_table(text: str, names: Mapping[str, str | None]) -> Table:
    """The columns in `names`, from the text of a CSV file."""
    if not text.strip():
        raise InputError(Fault("the file is empty", "Fill it with a header and rows of numbers."))
    if text.count("\n") > _LINES_PER_ROW * limits.TABLE_ROWS:
        raise _too_long()
    lines = text.split("\n")
    header = find_header(lines, names)
    rows = _rows(lines, header)
    numerals = (
        (line, cells[at]) for line, cells in rows for at in header.positions if at < len(cells)
    )
    mark = decimal_mark(numerals, "," if header.delimiter == ";" else ".")
    values, faults = [], []
    for line, cells in rows:
        try:
            values.append(_numbers(cells, header, mark))
        except InputError as error:
            (fault,) = error.faults
            faults.append(replace(fault, problem=printable(f"line {line}: {fault.problem}")))
            if len(faults) == MOST_FAULTS:
                break
    if faults:
        raise InputError(*faults)
    return Table([list(column) for column in zip(*values, strict=True)], [row[0] for row in rows])


def _rows(lines: list[str], header: Header) -> list[tuple[int, list[str]]]:
    found = records(lines, header.delimiter, header.end, strict=True)
    rows = list(islice((row for row in found if not is_comment(row[1])), limits.TABLE_ROWS + 1))
    if not rows:
        raise InputError(Fault("there are no rows below the header", "Add rows of numbers."))
    if len(rows) > limits.TABLE_ROWS:
        raise _too_long()
    return rows


def _too_long() -> InputError:
    problem = f"there are more rows than the limit of {limits.TABLE_ROWS:,}"
    return InputError(Fault(problem, "Thin out the data."))


def _numbers(cells: list[str], header: Header, mark: str) -> list[float]:
    # Where spaces separate cells, an empty cell would move the later ones to the left.
    if len(cells) > header.width or (header.delimiter == " " and len(cells) < header.width):
        problem = f"the row has {len(cells)} cells, but the header has {header.width}"
        remedy = "Name every column. With decimal commas, put semicolons between the columns."
        raise InputError(Fault(problem, remedy))
    label = next(cell for cell in cells if cell)
    if label.lower().rstrip(":") in _SUMMARIES:
        raise InputError(Fault(f'"{label}" marks a summary, not data', "Remove the row."))
    return [_number(cells[at] if at < len(cells) else "", at, mark) for at in header.positions]


def _number(cell: str, position: int, mark: str) -> float:
    value = to_number(cell, mark)
    if value is not None:
        return value
    if not cell:
        problem, remedy = f"column {position + 1} is empty", "Fill it in, or remove the row."
    elif is_numeral(cell) and to_number(cell, "," if mark == "." else ".") is not None:
        problem = f'"{cell}" does not have the decimal mark "{mark}" of the other rows'
        remedy = "Use one decimal mark throughout."
    else:
        problem = f'"{cell[:40]}" is not a finite number'
        remedy = "Write a plain number without a unit, or remove the row."
    raise InputError(Fault(problem, remedy))
