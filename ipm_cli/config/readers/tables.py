"""Columns of numbers from CSV files. A row is read or refused, or else counted as skipped."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ipm_cli.base import limits
from ipm_cli.base.errors import MOST_FAULTS, Fault, InputError
from ipm_cli.config.readers.headers import Header, find_header, records
from ipm_cli.config.readers.numerals import decimal_mark, is_numeral, to_number
from ipm_cli.config.readers.rows import Row, is_remark, is_units, possible_summaries, summaries
from ipm_cli.config.readers.text import printable

_LINES_PER_ROW = 3  # room for empty lines, when a file is refused before it is split


@dataclass(frozen=True)
class Table:
    """Some columns of a file, the line on which each row stands, and doubts about the reading."""

    file: str
    names: list[str | None]
    columns: list[list[float]]
    lines: list[int]
    skipped: list[int]  # the lines below the header that hold remarks, units or nothing
    notes: list[str]

    def outline(self) -> dict[str, Any]:
        """What lets a user see that the file was read as meant."""
        columns = [
            {"name": name, "min": min(values), "max": max(values)}
            for name, values in zip(self.names, self.columns, strict=True)
        ]
        rows = len(self.lines)
        return {"file": self.file, "rows": rows, "columns": columns, "skipped_lines": self.skipped}


def parse_table(file: str, text: str, names: Mapping[str, str | None]) -> Table:
    """The columns in `names`, from the text of a CSV file."""
    if not text.strip():
        raise InputError(Fault("the file is empty", "Fill it with a header and rows of numbers."))
    if text.count("\n") > _LINES_PER_ROW * limits.TABLE_ROWS:
        raise _too_long()
    lines = text.split("\n")
    header = find_header(lines, names)
    rows, skipped = _rows(lines, header)
    numerals = [[(n, cells[at]) for n, cells in rows if at < len(cells)] for at in header.positions]
    mark, doubts = decimal_mark(numerals, header.delimiter)
    refused = summaries(rows, header.positions)
    values, faults = [], []
    for line, cells in rows:
        try:
            if line in refused:
                raise refused[line]
            values.append(_numbers(cells, header, mark))
        except InputError as error:
            (fault,) = error.faults
            faults.append(replace(fault, problem=printable(f"line {line}: {fault.problem}")))
            if len(faults) == MOST_FAULTS:
                break
    if faults:
        raise InputError(*faults)
    notes = [*header.notes, *doubts, *possible_summaries(rows, header.positions)]
    return Table(
        file,
        [printable(name) for name in header.names] or [None],
        [list(column) for column in zip(*values, strict=True)],
        [line for line, _ in rows],
        skipped,
        [f"{file}: {note}" for note in notes],
    )


def _rows(lines: list[str], header: Header) -> tuple[list[Row], list[int]]:
    """The rows of data, and the lines of those that are not."""
    rows: list[Row] = []
    skipped = []
    for line, cells in records(lines, header.delimiter, header.end, strict=True):
        if is_remark(cells) or (not rows and is_units(cells, header.positions)):
            skipped.append(line)
        elif len(rows) < limits.TABLE_ROWS:
            rows.append((line, cells))
        else:
            raise _too_long()
    if not rows:
        remedy = "Add rows of numbers." + " A row that begins with # is skipped." * bool(skipped)
        raise InputError(Fault("there are no rows below the header", remedy))
    if header.width == 1:  # here an empty line may be a missing value
        skipped = sorted({*skipped, *range(header.end + 1, rows[-1][0])} - {n for n, _ in rows})
    return rows, skipped


def _too_long() -> InputError:
    problem = f"there are more rows than the limit of {limits.TABLE_ROWS:,}"
    return InputError(Fault(problem, "Thin out the data."))


def _numbers(cells: list[str], header: Header, mark: str) -> list[float]:
    # Where spaces separate cells, an empty cell would move the later ones to the left.
    if len(cells) > header.width or (header.delimiter == " " and len(cells) < header.width):
        problem = f"the row has {len(cells)} cells, but the header has {header.width}"
        remedy = "Name every column. With decimal commas, put semicolons between the columns."
        raise InputError(Fault(problem, remedy))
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
        remedy = "Write a plain number without a unit, or put # before the row to skip it."
    raise InputError(Fault(problem, remedy))
