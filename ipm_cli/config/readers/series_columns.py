"""Which columns of a CSV file hold the arguments of a table, and which holds its values."""

import re
from collections.abc import Sequence
from dataclasses import replace

from ipm_cli.base.errors import Fault, InputError, refuse
from ipm_cli.config.readers.dates import ZONE, is_clock_time, is_compact, is_date
from ipm_cli.config.readers.headers import (
    MARKED_DELIMITERS,
    Header,
    find_header,
    fitted,
    is_datum,
    records,
    top_of,
)
from ipm_cli.config.readers.numerals import is_numeral
from ipm_cli.config.readers.rows import LIKE_DATA, is_remark, is_units
from ipm_cli.config.readers.text import printable, readings

# The names of the columns of a date's parts, from the year to the second
CALENDAR = (
    "year|yr|yyyy|yy|jahr|ann[eé]e|a[nñ]o|anno|jaar|vuosi|rok",
    "month|mon|mo|mm|monat|mois|mes|mese|maand|m|kk",
    "day|dy|dd|tag|jour|d[ií]a|giorno|dag|d|pv",
    "hour|hr|hh|hh24|stunde|heure|hora|ora|uur",
    "minutes?|min|mi|mn|mm|minuto",
    "seconds?|sec|ss|sekunde",
)
LIKE_A_DATE = re.compile("date|datum|fecha|data|day|tag|jour|time|zeit|stamp", re.I)
_LIKE_AN_INDEX = re.compile(
    r"|unnamed: 0|index|idx|row|step|record|no?\.?|nr\.?|f?id|o(bject)?id_?", re.I
)
_LIKE_AN_HOUR = re.compile(rf"({CALENDAR[3]}|time|(uhr)?zeit|hhmm)\b", re.I)
_NO_VALUES = re.compile(
    r"flag|qual|status|code|station|site|record|^(ms|id|qn\w*|q[cf])$|_cd$", re.I
)
_LIKE_AN_ARGUMENT = re.compile(r"([tx]|time|zeit|date\w*)\b", re.I)


def series_header(lines: list[str], columns: Sequence[str] | None) -> Header:
    """Its last position is that of the values. Columns may be named, numbered, or left open."""
    if columns:
        try:
            named = find_header(lines, {f"columns[{k}]": name for k, name in enumerate(columns)})
            return _with_its_zone(named, top_of(lines))
        except InputError:
            if not all(name.isdecimal() for name in columns):
                raise
    header, rows = _first_block(top_of(lines))
    positions = [int(name) - 1 for name in columns] if columns else _chosen(header, rows)
    if not all(0 <= at < header.width for at in positions):
        problem = f"the file has {header.width} columns"
        raise refuse("columns", columns, problem, "Count them from 1, or give their names.")
    names = tuple(header.names[at] for at in positions)
    return replace(header, positions=tuple(positions), names=names)


def _is_a_value(cell: str) -> bool:
    return bool(LIKE_DATA.match(cell)) and not (is_date(cell) or is_clock_time(cell))


def _is_a_zone(cell: str) -> bool:
    return bool(ZONE.fullmatch(cell) or cell.upper() in ("AM", "PM")) and not is_numeral(cell)


def _with_its_zone(header: Header, top: list[str]) -> Header:
    """A column of time zones after a date belongs to it, though the config does not name it."""
    *times, values = header.positions
    rows = (cells for _, cells in records(top, header.delimiter, header.end))
    first = next((cells for cells in rows if header.has_numbers(cells)), [])
    after = times[-1] + 1
    if not (first[after:] and _is_a_zone(first[after]) and not is_numeral(first[times[-1]])):
        return header
    names = (*header.names[:-1], "", header.names[-1])
    return replace(header, positions=(*times, after, values), names=names)


def _is_a_row(cells: list[str]) -> bool:
    numbers = [at for at, cell in enumerate(cells) if is_numeral(cell.rstrip("*"))]
    if len(cells) > 1 and is_datum(cells[0]) and is_datum(cells[1]):
        return bool(numbers) or is_date(cells[0])
    return bool(numbers) and any(map(is_date, cells[: numbers[-1]]))


def _has_lost_its_value(cells: list[str], width: int) -> bool:
    """Whether a row above the first sound one is data too, with a gap or a bad value."""
    has_a_date = len(cells) >= width - 2 > 1 and any(map(is_date, cells))
    return not is_units(cells, (0, 1)) and (bool(LIKE_DATA.match(cells[0])) or has_a_date)


def _is_below_the_names(cells: list[str], before: list[str]) -> bool:
    """Names such as t and h are symbols of units too, so the row before must be as wide."""
    is_more = not cells[0] and is_units(before, (0, 1))  # as a logger says how it has sampled
    return len(before) >= len(cells) and (is_units(cells, (0, 1)) or is_more)


def _first_block(top: list[str]) -> tuple[Header, list[list[str]]]:
    """The header with the names of all columns, and the first sound rows below it."""
    for delimiter in MARKED_DELIMITERS + " ":
        rows = [row for row in records(top, delimiter) if not is_remark(row[1])]
        sound = [k for k, (_, cells) in enumerate(rows) if _is_a_row(cells)]
        # A line of a preamble may hold a date and a number too.
        sound = [k for k in sound if is_datum(rows[k][1][0]) or {k - 1, k + 1} & {*sound}] or sound
        if not sound:
            continue
        above, end = rows[: sound[0]], 0
        while above and _has_lost_its_value(above[-1][1], len(rows[sound[0]][1])):
            end = above.pop()[0] - 1
        while above[1:] and _is_below_the_names(above[-1][1], above[-2][1]):
            above.pop()
        names = above[-1][1] if above else []
        # As numpy.savetxt and many portals write a header
        hashed = [line.lstrip("# ") for line in top[: rows[sound[0]][0]] if line.startswith("#")]
        if len(names) < len(rows[sound[0]][1]) - 1 or not names:
            fitting = [c for _, c in records(hashed, delimiter) if len(c) == len(rows[sound[0]][1])]
            names = next(
                (cells for cells in fitting if calendar_columns(cells)), [names, *fitting][-1]
            )
        end = above[-1][0] if above else end
        below = [rows[k][1] for k in sound]
        if delimiter == " ":
            below = [fitted(cells, len(names) or 99) for cells in below]
        width = max(len(names), len(below[0]))
        if delimiter == " ":
            width = (
                len(names) if len(names) in (len(below[0]), len(below[0]) + 1) else len(below[0])
            )
        elif delimiter == "," and len(names) > 1:
            width = len(names)  # more cells than names would be decimal commas
        shown = names if len(names) == width else [f"column {at + 1}" for at in range(width)]
        return Header(delimiter, end, width, (), tuple(shown)), below
    problem = "the file does not begin with two columns of numbers, or of dates and numbers"
    raise InputError(Fault(problem, "Name two such columns with the key columns."))


def calendar_columns(names: Sequence[str]) -> list[int]:
    """Where the year, the month and perhaps more of a date stand; or nothing."""
    found: list[int] = []
    for pattern in CALENDAR:
        its = [
            k
            for k, n in enumerate(names)
            if k not in found and any(re.fullmatch(pattern, each, re.I) for each in readings(n))
        ]
        if not its:
            break
        found.append(its[0])
    return found if found[1:] else []


def _is_index(names: Sequence[str], rows: list[list[str]]) -> bool:
    counts = [int(cells[0]) if cells[0].isdecimal() else -9 for cells in rows]
    if len(names) < 3 or not _LIKE_AN_INDEX.fullmatch(names[0]) or min(counts) < 0:
        return False
    counts_rows = counts == list(range(counts[0], counts[0] + len(counts))) and counts[0] < 2
    return counts_rows or bool(_LIKE_AN_ARGUMENT.match(names[1]))


def _chosen(header: Header, rows: list[list[str]]) -> list[int]:
    """The first two, after any index. A date may stand anywhere, and in several columns."""
    names, first = header.names, rows[0] + [""] * header.width
    start = int(_is_index(names, rows))
    is_constant = len(rows) > 2 and len({cells[start] for cells in rows}) == 1
    times = calendar_columns(names)
    if not times:
        if is_numeral(first[start]) and is_numeral(first[start + 1]) and not is_constant:
            return [start, start + 1]
        dated = (k for k, c in enumerate(first) if is_date(c) or is_clock_time(c) or is_compact(c))
        if (at := next(dated, None)) is None:
            return [start, start + 1]
        if is_clock_time(first[at]) and sum(map(is_numeral, first[start:at])) > 1:
            raise unsettled("the columns before its clock times may be a date", names)
        times = [at]
    after = max(times) + 1
    is_hour = after + 1 < header.width and len(times) < 4 and _LIKE_AN_HOUR.match(names[after])
    times += [after] * bool(is_hour or is_clock_time(first[after]))
    while _is_a_zone(first[max(times) + 1]):
        times.append(max(times) + 1)
    others = range(max(times) + 1, header.width) or range(start, min(times))
    columns = {at: [cells[at] for cells in rows if cells[at:] and cells[at]] for at in others}
    numeric = [at for at, cells in columns.items() if any(map(_is_a_value, cells))]
    # An empty column before those may be the one that is meant.
    may_be = numeric + [at for at in others if not columns[at] and at < min(numeric, default=99)]
    may_be = [at for at in may_be if not _NO_VALUES.search(names[at])] or may_be
    if len(may_be) != 1:
        raise unsettled("it is not clear which column holds the values", names)
    return [*times, *may_be]


def unsettled(problem: str, names: Sequence[str]) -> InputError:
    """The error that asks for the key `columns`."""
    listed = printable(", ".join(f'"{name}"' for name in names[:20]))
    remedy = (
        f"Add columns = [...] with the argument's or the date's, and then the value's: {listed}."
    )
    return InputError(Fault(problem, remedy.replace('"column ', '"')))


def all_names(lines: list[str]) -> Sequence[str]:
    """Those of the columns, for a message."""
    return _first_block(top_of(lines))[0].names
