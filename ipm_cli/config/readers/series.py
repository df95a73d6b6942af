"""A table of arguments and values from a CSV file, whose arguments may be times or dates."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers import dates as calendar
from ipm_cli.config.readers.headers import Header, records
from ipm_cli.config.readers.nodata import is_mark_like
from ipm_cli.config.readers.numerals import is_numeral, to_number
from ipm_cli.config.readers.rows import Row, summaries
from ipm_cli.config.readers.series_columns import (
    LIKE_A_DATE,
    all_names,
    calendar_columns,
    series_header,
    unsettled,
)
from ipm_cli.config.readers.tables import Table, data_rows, lines_of, numbers_in
from ipm_cli.config.readers.text import printable, read_text

_GAP = re.compile(
    r"|[-–*?./]+|#[A-Z/0]+[!?]|#?(n/?[avd]|nan|null|none|m|missing|gap|fehlt|l.cke|ice|eqp)", re.I
)
_FLAGGED = re.compile(r"(.*\d) ?(\*+|[EAPeU?]|\(\w\))")  # estimated, approved, provisional
_TIME_UNITS = {
    "min": "min|mins|minutes?|minuten",
    "h": "h|hrs?|hours?|std|stunden?|heures?",
    "d": "d|days?|tage?|jours?",
}
_BRIDGE = 'Add gaps = "bridge" to join the rows around it, or fill it in.'


@dataclass(frozen=True)
class Spelling:
    """What a config says about a file."""

    columns: list[str] | None = None
    is_of_time: bool = False  # whether a formula calls it with t
    time_unit: str | None = None
    date_order: str | None = None
    time_zone: str | None = None
    bridges_gaps: bool = False
    marks: list[float] | None = None
    decimal_mark: str | None = None


@dataclass(frozen=True)
class Series(Table):
    """With `dates`, its arguments are the seconds since the earliest."""

    dates: list[datetime] = field(default_factory=list)
    stated_unit: str = ""  # of time, by the header

    @property
    def has_days(self) -> bool:
        """Whether it has dates that are more than clock times."""
        return bool(self.dates) and self.dates[0].year > calendar.ANY_DAY.year + 2

    def outline(self) -> dict[str, Any]:
        if not self.has_days:
            return super().outline()
        return super().outline() | {
            "dates": [calendar.date_words(f(self.dates)) for f in (min, max)]
        }


def read_series(path: Path, file: str, spelling: Spelling) -> Series:
    """The file's rows, in its order."""
    lines = lines_of(read_text(path), limits.DATED_ROWS)
    header = series_header(lines, spelling.columns)
    rows, skipped = data_rows(lines, header, limits.DATED_ROWS)
    while rows[1:] and len(last_row := rows[-1][1]) == 1 and re.match(r"(?i)\W*end\b", last_row[0]):
        skipped.append(rows.pop()[0])  # a logger's last word
    *times, last = header.positions
    units = [cells for _, cells in records(lines[: rows[0][0] - 1], header.delimiter, header.end)]
    words = [*header.names[:-1], *(cells[times[0]] for cells in units if cells[times[0] :])]
    rows, gaps, notes = _without_gaps(rows, header, spelling)
    first = rows[0][1][times[0]] if rows[0][1][times[0] :] else ""
    is_compact = spelling.is_of_time and not spelling.time_unit and calendar.is_compact(first)
    is_dated = times[1:] or is_compact or calendar.is_date(first) or calendar.is_clock_time(first)
    (*arguments, values), on_numbers = numbers_in(
        rows, header, [last] if is_dated else header.positions, spelling.decimal_mark
    )
    if is_dated:
        roles = calendar_columns(header.names[:-1])
        roles = [times[k] for k in roles] if len(roles) == len(times) else times
        stamps = [(line, _joined([c[at] for at in roles if c[at:] and c[at]])) for line, c in rows]
        dates = calendar.parse_dates(stamps, spelling.date_order)
    else:
        if not spelling.columns and 3 * len(set(arguments[0])) <= len(rows):
            problem = f'"{header.names[0]}" repeats its numbers, so it cannot be the argument'
            raise unsettled(problem, all_names(lines))
        dates = _counted_dates(arguments[0], header.names[0], spelling, notes)
    if dates:
        _refuse_repeats(dates, values, rows)
        zone = spelling.time_zone or _stated_zone(words, lines[: header.end])
        if zone and not dates[0].tzinfo and (its := calendar.zone_named(zone)):
            dates = calendar.in_zone(dates, its)
        earliest = min(dates)
        arguments = [[(date - earliest).total_seconds() for date in dates]]
    return Series(
        file,
        [printable(" ".join(header.names[:-1]).strip()), printable(header.names[-1])],
        [arguments[0], values],
        [line for line, _ in rows],
        sorted(skipped + gaps),
        [f"{file}: {note}" for note in (*header.notes, *on_numbers, *notes)],
        dates,
        "" if dates else _stated_unit(words),
    )


def _stated_zone(names: list[str], preamble: list[str]) -> str | None:
    """That in the names or units of the date's columns, or in a line above that speaks of one."""
    above = [line for line in preamble if re.search("zone|zeitbezug|fuseau|tz", line, re.I)]
    for text in (*names, *above):
        text = re.sub("(?i)utc|gmt", lambda found: f" {found[0].upper()}", text)
        for word in re.findall(r"(?<![A-Za-z])[A-Z]{2,4}(?: ?[-+]\d[:\d]*|(?![a-z]))", text):
            if calendar.ZONE.fullmatch(word):
                return word
    return None


def _refuse_repeats(dates: list[datetime], values: list[float], rows: list[Row]) -> None:
    """Dates may all come twice only as the corners of a staircase."""
    is_repeat = np.array([a == b for a, b in pairwise(dates)], dtype=bool)
    repeats = np.flatnonzero(is_repeat)
    if (
        len(repeats) > max(2, len(dates) / 3)
        and np.diff(values)[~is_repeat].any() | is_repeat.all()
    ):
        problem = f"line {rows[repeats[0] + 1][0]}: this date and many others come several times"
        remedy = "Keep the rows of one station, or name the column of the hours too in columns."
        raise InputError(Fault(problem, remedy))


def _stated_unit(words: list[str]) -> str:
    last = [re.findall(r"[^\W_]+", word.lower())[-1:] for word in words]
    each = _TIME_UNITS.items()
    return next((u for u, names in each if any(re.fullmatch(names, "".join(w)) for w in last)), "")


def _joined(cells: list[str]) -> str:
    """One text from the columns of a date."""
    cells = [*cells[:1], *(word for cell in cells[1:] for word in cell.split())]
    numbers = [re.sub(r"[.,]0*$", "", cell) for cell in cells]
    if len(cells) > 1 and numbers[0].isdecimal() and len(numbers[0]) < 5:
        year, month, day = [*numbers, "1"][:3]
        cells = numbers = [f"{year:0>2}-{month}-{day}", *numbers[3:]]
    clock = [number for number in numbers[1:] if number.isdecimal()]
    if not clock:
        # A spreadsheet gives a date without a time the clock time 0:00.
        day = re.sub(r"[ T]0?0:00(:00)?$", "", cells[0]) if cells[1:] else "".join(cells)
        return " ".join([day, *cells[1:]])
    clock = [clock[0][:-2], clock[0][-2:]] if len(clock[0]) > 2 else [*clock, "0"][:3]
    return " ".join([cells[0], ":".join(f"{n:0>2}" for n in clock), *filter(str.isalpha, cells)])


def _without_gaps(
    rows: list[Row], header: Header, spelling: Spelling
) -> tuple[list[Row], list[int], list[str]]:
    """The rows that have a value, without its flag; the lines of the others; and notes."""
    at, kept, gaps, flagged = header.positions[-1], [], [], []
    numbers = [_number(cells[at]) if cells[at:] else None for _, cells in rows]
    marks = _gap_marks(numbers) if spelling.marks is None else spelling.marks
    others = summaries(rows, header.positions)
    for (line, cells), number in zip(rows, numbers, strict=True):
        cell = cells[at] if cells[at:] else ""
        if line not in others and (number in marks or _GAP.fullmatch(cell)):
            if not spelling.bridges_gaps:
                problem = f'"{cell}" marks a gap' if cell else f"column {at + 1} is empty"
                if_not = " If it is a true value, add nodata = []." * (number is not None)
                raise InputError(Fault(f"line {line}: {problem}", _BRIDGE + if_not))
            gaps.append(line)
            continue
        if number is None and (found := _FLAGGED.fullmatch(cell)) and is_numeral(found[1]):
            cells = [*cells[:at], found[1], *cells[at + 1 :]]
            flagged.append(f'line {line}: "{cell}"')
        kept.append((line, cells))
    if not kept:
        raise InputError(Fault("every row is a gap", "Check the key columns."))
    notes = [
        f"gaps are bridged in {len(gaps):,} of {len(rows):,} rows, from line {n}." for n in gaps[:1]
    ]
    notes += [
        f"flags are dropped from {len(flagged):,} of its values, as on {n}." for n in flagged[:1]
    ]
    return kept, gaps, notes


def _number(cell: str) -> float | None:
    found = to_number(cell, ".")
    return to_number(cell, ",") if found is None else found


def _gap_marks(numbers: list[float | None]) -> list[float]:
    """Those of the numbers that are usual marks, and lie far from all others."""
    distinct = {number for number in numbers if number is not None}
    marks = {number for number in distinct if abs(number) >= 99 and is_mark_like(number)}
    others = distinct - marks
    if not others or len(numbers) < 3:
        return []
    low, high = min(others), max(others)
    below = [mark for mark in marks if mark < 3 * min(low, 0)]
    return below + [mark for mark in marks if mark > max(10 * high, 999) and len(others) > 1]


def _counted_dates(
    numbers: list[float], name: str, spelling: Spelling, notes: list[str]
) -> list[datetime]:
    """If they are a spreadsheet's days or Unix time, and cannot be times of a run."""
    low, high, unit = min(numbers), max(numbers), spelling.time_unit
    if not spelling.is_of_time or unit not in (None, "d") or high > 2 * low:
        return []
    if 20_000 < low < high < 73_000 and (unit or np.median(np.abs(np.diff(numbers))) <= 1):
        if not (unit or (LIKE_A_DATE.search(name) and not re.search(r"\bs(ec\w*)?\b", name))):
            problem = f'"{name}" begins at {low:g}, which may be seconds or a date in a spreadsheet'
            raise InputError(Fault(problem, 'Add time_unit = "s" or "d".'))
        dates, kind = [calendar.from_count(n, "days") for n in numbers], "a spreadsheet's dates"
    elif not unit and (1e9 < low < 4e9 or 1e12 < low < 4e12):
        scale = 1000 if low > 1e12 else 1
        dates, kind = [calendar.from_count(n / scale, "seconds") for n in numbers], "Unix time"
    else:
        return []
    notes.append(f'"{name}" is read as {kind}. With time_unit = "s" it would be plain seconds.')
    return dates
