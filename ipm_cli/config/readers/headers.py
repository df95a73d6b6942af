"""Finding a CSV file's delimiter, its header and the columns that a config names."""

import csv
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

from ipm_cli.base.errors import Fault, InputError, suggestion
from ipm_cli.base.text import squashed
from ipm_cli.config.readers.dates import is_clock_time, is_date
from ipm_cli.config.readers.numerals import is_numeral
from ipm_cli.config.readers.rows import LIKE_DATA, Row, is_remark, is_units
from ipm_cli.config.readers.text import SAVE_AS_UTF8, is_undecided, printable, readings

MARKED_DELIMITERS = "\t;,|"  # the likelier one is to occur inside a cell, the later it is tried
_TOP = 200  # lines in which the header must stand
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_BEFORE_A_NAME = re.compile(r"^\s*#+ *(?=[^\s;,|#])")  # as numpy.savetxt writes a header


@dataclass(frozen=True)
class Header:
    """How to read the lines after line `end`: `width` cells each, of which `positions` count."""

    delimiter: str
    end: int
    width: int
    positions: tuple[int, ...]
    names: tuple[str, ...] = ()  # of the columns that count, as the file has them
    notes: tuple[str, ...] = ()
    cells: tuple[str, ...] = ()  # the names of all columns

    def has_numbers(self, cells: list[str]) -> bool:
        """Whether a row would be data under this header."""
        return all(at < len(cells) and is_datum(cells[at]) for at in self.positions)


def records(
    lines: list[str], delimiter: str, start: int = 0, strict: bool = False
) -> Iterator[Row]:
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


def fitted(cells: list[str], width: int) -> list[str]:
    """A row between spaces, with a date and its clock time as one cell if the header has one."""
    for at in range(len(cells) - 1 if len(cells) > width else 0):
        if is_clock_time(cells[at + 1]) and is_date(cells[at]):
            return [*cells[:at], f"{cells[at]} {cells[at + 1]}", *cells[at + 2 :]]
    return cells


def is_datum(cell: str) -> bool:
    """Whether a cell is a number, a date or a clock time."""
    return is_numeral(cell) or is_date(cell) or is_clock_time(cell)


def top_of(lines: list[str]) -> list[str]:
    """Those in which the header must stand. Excel's "sep=;" says nothing that it does not."""
    return ["" if re.fullmatch('"?sep=."?', line) else line for line in lines[:_TOP]]


def find_header(lines: list[str], names: Mapping[str, str | None]) -> Header:
    """The row above the data that has all columns in `names` (config key → the column's name)."""
    top = top_of(lines)
    wanted = {key: name for key, name in names.items() if name is not None}
    if not wanted:
        return _only_column(top)
    candidates = [
        (Header(delimiter, line, len(cells), positions, tuple(cells[p] for p in positions)), cells)
        for delimiter in MARKED_DELIMITERS + " "
        for line, cells in _possible_headers(top, delimiter)
        if (positions := _positions(list(wanted.values()), cells))
        and not (delimiter == " " and _is_title(top, line, len(cells), max(positions)))
    ]
    if not candidates:
        raise _missing_columns(top, wanted)
    (header, cells), *later = sorted(candidates, key=lambda candidate: candidate[0].end)
    for other, its_cells in later:
        if other.end > header.end and (better := _instead(top, header, other)):
            header, cells = better, its_cells
    for key, name in wanted.items():
        if (count := len(matches(name, cells))) > 1:
            problem = f"line {header.end} of the file has {count} such columns"
            raise InputError(Fault(problem, "Give each its own name.", key, name))
    return replace(header, cells=tuple(cells))


def _positions(names: list[str], cells: list[str]) -> tuple[int, ...]:
    found = [matches(name, cells) for name in names]
    return tuple(positions[0] for positions in found) if all(found) else ()


def _instead(top: list[str], first: Header, later: Header) -> Header | None:
    """The later header, if the first is only a title or a preamble that holds the names."""
    is_hashed = [top[header.end - 1].lstrip().startswith("#") for header in (first, later)]
    if is_hashed == [False, True] and later.width <= first.width:
        return None
    between = records(top[: later.end], first.delimiter, first.end)
    rows = [(line, cells) for line, cells in between if not is_remark(cells)]
    if any(LIKE_DATA.match(cells[0]) for line, cells in rows if line < later.end):
        return None
    numbered = [line for line, cells in rows if first.has_numbers(cells)]
    if not numbered:
        return later
    # Such as "Latitude,51.2". But a table that goes on under the same header is no preamble.
    is_apart = not top[later.end - 2].strip(MARKED_DELIMITERS + " ")
    if later.end in numbered or not is_apart or top[first.end - 1] == top[later.end - 1]:
        return None
    note = (
        f"line {later.end} is taken as the header, so the number on line {numbered[0]} is not "
        "read. If it is data, move it below the header."
    )
    return replace(later, notes=(note,))


def _possible_headers(top: list[str], delimiter: str) -> Iterator[Row]:
    lines = [_BEFORE_A_NAME.sub("", line) for line in top]
    for line, cells in records(lines, delimiter):
        yield line, cells
        if delimiter == " ":
            # Names may hold spaces too: before a unit, or anywhere if wider gaps part the columns.
            text = lines[line - 1].strip()
            yield line, re.findall(r"\S+(?:\s+[(\[][^()\[\]]*[)\]])?", text)
            yield line, re.split(r"\s{2,}|\t", text)


def _is_title(top: list[str], line: int, width: int, last: int) -> bool:
    """Whether a line of words between spaces only happens to hold a column's name."""
    rows = (cells for _, cells in records(top, " ", line) if not is_remark(cells))
    below = next((c for c in islice(rows, 2) if not is_units(c, range(len(c)))), [])
    count = len(fitted(below, width))
    lacks_a_flag = last < count == width - 1
    return not (any(map(is_numeral, below)) and (count == width or lacks_a_flag))


def matches(name: str, cells: list[str]) -> list[int]:
    """The cells that are `name`: exactly, or else in another spelling, or else with a unit."""
    if name not in cells:
        name = _BEFORE_A_NAME.sub("", name)  # "# of cars" has lost its mark as the first cell
    row = " ".join(cells)
    if not is_undecided(row) and squashed(name) not in squashed(row):
        return []  # spares wide rows of data the work below
    for form in (str, squashed, lambda cell: squashed(_UNIT.sub("", cell))):
        target = name if form is str else squashed(name)
        found = [i for i, cell in enumerate(cells) if target in map(form, readings(cell[:200]))]
        if found:
            return found
    return []


def column_names(top: list[str]) -> list[str]:
    """The likeliest header, for messages: the last row of words above the first with a number."""
    best: list[str] = []
    for delimiter in MARKED_DELIMITERS:
        above: list[str] = []
        for _, cells in _possible_headers(top, delimiter):
            if any(map(is_numeral, cells)):
                best = max(best, above, key=len)
                break
            if not (above and is_units(cells, range(len(cells)))):
                above = cells
    return [name for name in best if name]


def _missing_columns(top: list[str], wanted: Mapping[str, str]) -> InputError:
    present = column_names(top)
    missing = {key: name for key, name in wanted.items() if not matches(name, present)}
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
    names = column_names(top)
    # Here a delimiter can only set off empty columns, which spreadsheets do write.
    edges = {character for line in top for character in line[:1] + line.rstrip(" ")[-1:]}
    delimiter = next((mark for mark in MARKED_DELIMITERS if mark in edges), "\t")
    rows = [row for row in records(top, delimiter) if not is_remark(row[1])]
    first = next((i for i, (_, cells) in enumerate(rows) if is_numeral(cells[-1])), None)
    if first is None:
        raise _column_needed(names)
    line, cells = rows[first]
    maybe_two = "," in cells[-1] and (first == 0 or len(names) > 1)
    if any(cells[:-1]) or maybe_two:
        raise _column_needed(names)
    header = Header(delimiter, line - 1, len(cells), (len(cells) - 1,))
    if first == 0:
        return replace(header, notes=tuple(_maybe_a_name(rows)))
    if first > 1 and is_units(rows[first - 1][1], header.positions):
        first -= 1
    name_line, (*_, name) = rows[first - 1]
    titles = rows[: first - 1]
    # Only several words above an empty line are surely a title, and not the column's name.
    unsure = any(" " not in row[-1] or number + 1 == name_line for number, row in titles)
    if unsure or LIKE_DATA.match(name):
        problem = f'line {name_line}: "{printable(name)}" may be a name or a bad value'
        remedy = "Correct the value, or else give the column's name with the key column."
        raise InputError(Fault(problem, remedy))
    return replace(header, end=name_line, names=(name,))


def _maybe_a_name(rows: list[Row]) -> Iterator[str]:
    """A note on a first number that may be a header: pandas' 0, or a year above decimals."""
    first, *others = (cells[-1] for _, cells in rows)
    if others and first.isdecimal() and (first == "0" or not any(map(str.isdecimal, others))):
        yield (
            f'line {rows[0][0]}: "{first}" is read as a value, but may be the column\'s name. '
            f'If it is, set column = "{first}"; if not, put a name above it.'
        )


def _column_needed(names: list[str]) -> InputError:
    if not names:
        problem = "the file is not one column of numbers"
        return InputError(Fault(problem, "Write a row of column names, with numbers below it."))
    problem = "this key is needed, since the file is not one column of numbers"
    return InputError(Fault(problem, _choose("", names), "column"))
