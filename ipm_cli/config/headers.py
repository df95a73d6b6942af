"""Finding a CSV file's delimiter, its header and the columns that a config names."""

import csv
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ipm_cli.config.numerals import is_numeral
from ipm_cli.config.spelling import squashed
from ipm_cli.config.text import SAVE_AS_UTF8, is_undecided, printable, readings
from ipm_cli.errors import Fault, InputError, suggestion

_MARKED_DELIMITERS = "\t;,|"  # the likelier one is to occur inside a cell, the later it is tried
_TOP = 200  # lines in which the header must stand
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_LIKE_DATA = re.compile(r"[-+−<>~.,]*\d|#?(n/?a|nan|null|none|[-+]?inf(inity)?|[-–?]+)$", re.I)


@dataclass(frozen=True)
class Header:
    """How to read the lines after line `end`: `width` cells each, of which `positions` count."""

    delimiter: str
    end: int
    width: int
    positions: tuple[int, ...]


def records(
    lines: list[str], delimiter: str, start: int = 0, strict: bool = False
) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row that is not empty, with the number of its last line."""
    padding = re.compile(f'" +(?=[{delimiter}]|$)' if delimiter != " " else '" +$')
    tidy = (padding.sub('"', line) if '"' in line else line for line in lines[start:])
    if delimiter == " ":
        tidy = (line.replace("\t", " ").strip() for line in tidy)
    reader = csv.reader(
        (line + "\n" for line in tidy), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    done = start
    try:
        for row in reader:
            done = start + reader.line_num
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield done, cells
    except csv.Error:
        problem = f"line {done + 1}: a cell has no end, or goes on after its closing quote"
        remedy = 'Close the quote, and write a quote inside a cell as "".'
        raise InputError(Fault(problem, remedy)) from None


def find_header(lines: list[str], names: Mapping[str, str | None]) -> Header:
    """The first row that has all columns in `names` (config key → the column's name)."""
    # Excel's "sep=;" says nothing that the header does not.
    top = ["" if re.fullmatch('"?sep=."?', line) else line for line in lines[:_TOP]]
    wanted = {key: name for key, name in names.items() if name is not None}
    if not wanted:
        return _only_column(top)
    for delimiter in _MARKED_DELIMITERS + " ":
        for line, cells in _possible_headers(top, delimiter):
            found = [_matches(name, cells) for name in wanted.values()]
            if all(found) and not _is_title(top, delimiter, line, len(cells)):
                for (key, name), positions in zip(wanted.items(), found, strict=True):
                    if len(positions) > 1:
                        problem = f"line {line} of the file has {len(positions)} such columns"
                        raise InputError(Fault(problem, "Give each its own name.", key, name))
                return Header(delimiter, line, len(cells), tuple(at for (at,) in found))
    raise _missing_columns(top, wanted)


def _possible_headers(top: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    uncommented = [line.removeprefix("# ") for line in top]  # as numpy.savetxt writes a header
    return records(uncommented, delimiter)


def _is_title(top: list[str], delimiter: str, line: int, width: int) -> bool:
    """Whether a line of words only happens to hold a column's name."""
    if delimiter != " ":
        return False
    _, below = next(records(top, delimiter, line), (0, []))
    return len(below) != width or not any(map(is_numeral, below))


def _matches(name: str, cells: list[str]) -> list[int]:
    """The cells that are `name`: exactly, or else in another spelling, or else with a unit."""
    row = " ".join(cells)
    if not is_undecided(row) and squashed(name) not in squashed(row):
        return []  # spares wide rows of data the work below
    for form in (str, squashed, lambda cell: squashed(_UNIT.sub("", cell))):
        target = name if form is str else squashed(name)
        found = [i for i, cell in enumerate(cells) if target in map(form, readings(cell[:200]))]
        if found:
            return found
    return []


def _column_names(top: list[str]) -> list[str]:
    """The likeliest header, for messages: the last row of words above the first with a number."""
    best: list[str] = []
    for delimiter in _MARKED_DELIMITERS:
        above: list[str] = []
        for _, cells in _possible_headers(top, delimiter):
            if any(map(is_numeral, cells)):
                best = max(best, above, key=len)
                break
            above = cells
    return [name for name in best if name]


def _missing_columns(top: list[str], wanted: Mapping[str, str]) -> InputError:
    present = _column_names(top)
    missing = {key: name for key, name in wanted.items() if not _matches(name, present)}
    faults = []
    for key, name in (missing or wanted).items():
        if not present:
            remedy = "Put a row of column names above the numbers."
        else:
            remedy = _choose(name, present)
        faults.append(Fault("the file has no such column", remedy, key, name))
    return InputError(*faults)


def _choose(name: str, present: list[str]) -> str:
    remedy = textwrap.shorten(suggestion(name, map(printable, present)), 200, placeholder=" …")
    return f"{remedy} {SAVE_AS_UTF8}" if any(map(is_undecided, present)) else remedy


def _only_column(top: list[str]) -> Header:
    """The header of a file with one column, which no name helps to tell from titles and data."""
    names = _column_names(top)
    # Here a delimiter can only set off empty columns, which spreadsheets do write.
    edges = {character for line in top for character in line[:1] + line.rstrip(" ")[-1:]}
    delimiter = next((mark for mark in _MARKED_DELIMITERS if mark in edges), "\t")
    rows = [row for row in records(top, delimiter) if not is_comment(row[1])]
    first = next((i for i, (_, cells) in enumerate(rows) if is_numeral(cells[-1])), None)
    if first is None:
        raise _column_needed(names)
    line, cells = rows[first]
    maybe_two = "," in cells[-1] and (first == 0 or len(names) > 1)
    if any(cells[:-1]) or maybe_two:
        raise _column_needed(names)
    if first > 0:
        name_line, (*_, name) = rows[first - 1]
        titles = rows[: first - 1]
        # Only several words above an empty line are surely a title, and not the column's name.
        unsure = any(" " not in row[-1] or number + 1 == name_line for number, row in titles)
        if unsure or _LIKE_DATA.match(name):
            problem = f'line {name_line}: "{printable(name)}" may be a name or a bad value'
            remedy = "Correct the value, or else give the column's name with the key column."
            raise InputError(Fault(problem, remedy))
    return Header(delimiter, line - 1, len(cells), (len(cells) - 1,))


def _column_needed(names: list[str]) -> InputError:
    if not names:
        problem = "the file is not one column of numbers"
        return InputError(Fault(problem, "Write a row of column names, with numbers below it."))
    problem = "this key is needed, since the file is not one column of numbers"
    return InputError(Fault(problem, _choose("", names), "column"))


def is_comment(cells: list[str]) -> bool:
    """Whether a row is a remark. A spreadsheet's #N/A is not one."""
    return cells[0] == "#" or cells[0].startswith("# ")
