"""Columns of numbers from CSV files. A row is read or refused, or else counted as skipped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ipm_cli.base import limits
from ipm_cli.base.errors import MOST_FAULTS, Fault, InputError
from ipm_cli.config.readers.headers import Header, find_header, fitted, is_datum, records
from ipm_cli.config.readers.numerals import decimal_mark, is_numeral, to_number
from ipm_cli.config.readers.rows import (
    LIKE_DATA,
    Row,
    is_remark,
    is_units,
    possible_summaries,
    summaries,
)
from ipm_cli.config.readers.text import printable

_LINES_PER_ROW = 3  # room for empty lines, when a file is refused before it is split


@dataclass(frozen=True)
class Table:
    """Some columns of a file, the line on which each row stands, and notes about the reading."""

    file: str
    names: list[str | None]
    columns: list[list[float]]
    lines: list[int]
    skipped: list[int]  # the lines below the header that hold remarks, units, gaps or nothing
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
    lines = lines_of(text, limits.TABLE_ROWS)
    header = find_header(lines, names)
    rows, skipped = data_rows(lines, header, limits.TABLE_ROWS)
    columns, notes = numbers_in(rows, header, header.positions)
    return Table(
        file,
        [printable(name) for name in header.names] or [None],
        columns,
        [line for line, _ in rows],
        skipped,
        [f"{file}: {note}" for note in (*header.notes, *notes)],
    )


def lines_of(text: str, most: int) -> list[str]:
    """Unless they cannot be those of a table of at `most` so many rows."""
    if not text.strip():
        raise InputError(Fault("the file is empty", "Fill it with a header and rows of numbers."))
    if text.count("\n") > _LINES_PER_ROW * most:
        raise too_long(most)
    return text.split("\n")


def numbers_in(
    rows: list[Row], header: Header, positions: Sequence[int], mark: str | None = None
) -> tuple[list[list[float]], list[str]]:
    """Some of the columns that count, and notes."""
    numerals = [[(n, cells[at]) for n, cells in rows if at < len(cells)] for at in positions]
    mark, notes = (mark, []) if mark else decimal_mark(numerals, header.delimiter)
    refused = summaries(rows, header.positions)
    # Where spaces separate cells, an empty cell would move the later numbers to the left.
    least = header.width if header.delimiter == " " else 0
    while least and not any(
        cells[least - 1 :] and is_numeral(cells[least - 1]) for _, cells in rows
    ):
        least -= 1
    values, faults = [], []
    for line, cells in rows:
        try:
            if line in refused:
                raise refused[line]
            _check_width(cells, header, least)
            values.append([_number(cells[at] if cells[at:] else "", at, mark) for at in positions])
        except InputError as error:
            (fault,) = error.faults
            faults.append(replace(fault, problem=printable(f"line {line}: {fault.problem}")))
            if len(faults) == MOST_FAULTS:
                break
    if faults:
        raise InputError(*faults)
    notes += possible_summaries(rows, header.positions)
    return [list(column) for column in zip(*values, strict=True)], notes


def data_rows(lines: list[str], header: Header, most: int) -> tuple[list[Row], list[int]]:
    """The rows of data, and the lines of those that are not."""
    rows: list[Row] = []
    skipped = []
    for line, cells in records(lines, header.delimiter, header.end, strict=True):
        is_beside = header.width > 1 and not any(cells[: header.width])  # a note beside the table
        if is_remark(cells) or is_beside or (not rows and _is_heading(cells, header.positions)):
            skipped.append(line)
        elif len(rows) < most:
            rows.append((line, fitted(cells, header.width) if header.delimiter == " " else cells))
        else:
            raise too_long(most)
    if not rows:
        remedy = "Add rows of numbers." + " A row that begins with # is skipped." * bool(skipped)
        raise InputError(Fault("there are no rows below the header", remedy))
    if header.width == 1:  # here an empty line may be a missing value
        skipped = sorted({*skipped, *range(header.end + 1, rows[-1][0])} - {n for n, _ in rows})
    return rows, skipped


def _is_heading(cells: list[str], positions: Sequence[int]) -> bool:
    """Known units, or any words in a row that has no number and so cannot have lost one."""
    is_words = not any(LIKE_DATA.match(cell) or is_datum(cell) for cell in cells)
    return is_units(cells, positions) or (len(positions) > 1 and is_words)


def too_long(most: int) -> InputError:
    """The error for a table of more rows."""
    problem = f"there are more rows than the limit of {most:,}"
    return InputError(Fault(problem, "Thin out the data."))


def _check_width(cells: list[str], header: Header, least: int) -> None:
    """A note may stand beside a row. A number there may be the rest of a decimal comma."""
    last, beyond = (cells + [""] * (header.width + 1))[header.width - 1 : header.width + 1]
    is_note = is_numeral(last) and not LIKE_DATA.match(beyond)
    if (beyond and not is_note) or len(cells) < least:
        problem = f"the row has {len(cells)} cells, but the header has {header.width}"
        remedy = "Name every column. With decimal commas, put semicolons between the columns."
        raise InputError(Fault(problem, remedy))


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
