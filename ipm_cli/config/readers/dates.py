"""Dates and clock times, as ISO 8601 and the usual national spellings write them.

A general parser guesses the order of day and month for each date apart. Here one order must fit
a whole column.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers.text import printable

ORDERS = ("dmy", "mdy", "ymd")
ANY_DAY = datetime(1, 1, 2)  # of clock times without a date

# How the names begin in English, German, French, Spanish, Italian, Portuguese and Dutch
_MONTHS = (
    *("jan|jän|ene|gen", "feb|f.v", "mar|m.r|mrz|mrt|maa", "apr|avr|abr", "ma[iyg]|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|ao.|ago", "sep|set", "o[ck]t|ott|out", "nov", "d.[cz]"),
)
_HOURS_EAST = {
    **dict.fromkeys(("Z", "TU", "UT", "UTC", "GMT", "WET"), 0),
    **{"BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"JST": 9, "AKST": -9, "AKDT": -8, "HST": -10},
}
_OFFSET = r"(?:UTC|GMT)? ?([-+−])(\d\d?)(?::?(\d\d))?"
ZONE = re.compile(rf"{_OFFSET}|{'|'.join(_HOURS_EAST)}")
_WORD = r"[^\W\d_]{3,12}\.?"
_YEAR = r"(?:18[5-9]|19\d|20\d|21\d)\d"
_CLOCK = (
    r"(?P<hour>\d{1,4})"
    r"(?:[:h.](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| Uhr)?"
)
_ZONED = rf"(?: ?\(?(?P<zone>{ZONE.pattern})\)?)?"
_DATE = re.compile(
    rf"(?:{_WORD},? )??(?P<a>\d{{1,4}}|{_WORD})(?P<mark>[-/. 年])(?:de | )?"
    rf"(?P<b>\d\d?|{_WORD})(?:st|nd|rd|th)?(?:(?P=mark)|, |月| )(?:de | )?"
    rf"(?P<c>\d{{4}}|\d\d?)[.日]?"
    rf"(?:(?:[T_]|,? +){_CLOCK})?{_ZONED}",
    re.I,
)
_COMPACT = re.compile(
    rf"(?P<a>{_YEAR})(?P<b>0[1-9]|1[0-2])(?P<c>[0-3]\d)"
    rf"(?:[T _]?(?P<hour>[0-2]\d)(?::?(?P<minute>[0-5]\d)(?::?(?P<second>[0-5]\d))?)?)?{_ZONED}"
)
_PACKED = re.compile(
    r"(\d\d?)([A-Za-z]{3})(\d{4})(?:[ ,:]+(\d\d?):?(\d\d)(?::00)?)?"
)  # as HEC writes
_TIME_OF_DAY = re.compile(rf"(?=\d+:){_CLOCK}{_ZONED}", re.I)


class _Stamp(NamedTuple):
    parts: tuple[int, ...]  # of the date, as they stand
    orders: tuple[str, ...]  # that their spelling allows
    since_midnight: timedelta
    zone: tzinfo | None


def zone_named(text: str) -> tzinfo | None:
    """From an offset, a usual abbreviation, or a name such as Europe/Berlin."""
    if text.upper() in _HOURS_EAST:
        return timezone(timedelta(hours=_HOURS_EAST[text.upper()]))
    with suppress(ValueError, LookupError, OSError):
        if found := re.fullmatch(_OFFSET, text, re.I):
            offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
            return timezone(offset if found[1] == "+" else -offset)
        return ZoneInfo(text)
    return None


def is_date(cell: str) -> bool:
    """Whether it is written as one. Digits alone, such as 20240105, do not count."""
    return not cell.isdigit() and bool((stamp := _stamp(cell)) and stamp.parts)


def is_clock_time(cell: str) -> bool:
    """Such as 14:30."""
    return _TIME_OF_DAY.fullmatch(cell) is not None


def is_compact(cell: str) -> bool:
    """Such as 2024010514."""
    return _COMPACT.fullmatch(cell) is not None


def _month(word: str) -> int:
    return next((n for n, start in enumerate(_MONTHS, 1) if re.match(start, word, re.I)), 0)


def _stamp(cell: str) -> _Stamp | None:
    cell = " ".join(cell[:80].split())
    if packed := _PACKED.fullmatch(cell):
        cell = "{} {} {}".format(*packed.groups()) + f" {packed[4]}:{packed[5]}" * bool(packed[4])
    found = _TIME_OF_DAY.fullmatch(cell) or _COMPACT.fullmatch(cell) or _DATE.fullmatch(cell)
    if not found:
        return None
    entries = found.groupdict()
    words = [entries[name] for name in "abc" if name in entries]
    parts = tuple(int(word) if word.isdigit() else _month(word) for word in words)
    orders: tuple[str, ...] = ORDERS
    if words and len(words[0]) == 4 and words[0].isdigit():
        orders = ("ymd",)
    elif words and not words[0].isdigit():
        orders = ("mdy",)
    elif words and (entries["mark"] == "." or not words[1].isdigit()):
        orders = ("dmy",)
    elif words and len(words[2]) == 4:
        orders = ("dmy", "mdy")
    hour, half = int(entries["hour"] or 0), (entries.get("half") or "").lower()
    is_numbers = entries.get("mark") == " " and "".join(words).isdigit()
    if is_numbers or hour > (12 if half else 24 if words else 9999):
        return None
    hour = hour % 12 + 12 * (half == "p") if half else hour
    seconds = float((entries["second"] or "0").replace(",", "."))
    clock = timedelta(hours=hour, minutes=int(entries["minute"] or 0), seconds=seconds)
    return _Stamp(parts, orders, clock, zone_named(entries["zone"]) if entries["zone"] else None)


def _dated(stamp: _Stamp, order: str) -> datetime | None:
    day = ANY_DAY
    try:
        if stamp.parts:
            year, month, number = (stamp.parts[order.index(letter)] for letter in "ymd")
            day = datetime(year + (year < 100) * (1900 if year > 68 else 2000), month, number)
        return (day + stamp.since_midnight).replace(tzinfo=stamp.zone)
    except (ValueError, OverflowError):
        return None


def _is_sorted(dates: Sequence[datetime]) -> bool:
    steps = [b.toordinal() - a.toordinal() for a, b in pairwise(dates)] or [0]
    return min(steps) >= 0 or max(steps) <= 0


def parse_dates(cells: Sequence[tuple[int, str]], order: str | None = None) -> list[datetime]:
    """Those of a column, whose cells come with their lines. Bare clock times pass midnight."""
    stamps: list[_Stamp] = []
    for line, cell in cells:
        stamp = _stamp(cell)
        first = stamps[0] if stamps else stamp
        if not (stamp and first) or bool(stamp.parts) != bool(first.parts):
            raise _bad(line, cell, "is not a date like the others" if stamps else "is not a date")
        if bool(stamp.zone) != bool(first.zone):
            raise _bad(line, cell, "and the first row do not both have a time zone")
        stamps.append(stamp)
    allowed = {stamp.orders for stamp in stamps}
    orders = [each for each in ORDERS if all(each in its for its in allowed)] or stamps[0].orders
    if order and orders != ["ymd"]:
        orders = [order]
    readings = {each: [_dated(stamp, each) for stamp in stamps] for each in orders}
    valid = {each: [*filter(None, dates)] for each, dates in readings.items() if all(dates)}
    if not valid:
        raise _bad(*cells[max(dates.index(None) for dates in readings.values())], "is no real date")
    valid = {each: dates for each, dates in valid.items() if _is_sorted(dates)} or valid
    (name, dates), *others = valid.items()
    for other, its in others:
        for (line, cell), a, b in zip(cells, dates, its, strict=True):
            if a != b and _is_sorted(dates):
                problem = f'line {line}: "{cell}" may be {a.day} {a:%B %Y} or {b.day} {b:%B %Y}'
                raise InputError(Fault(problem, f'Add date_order = "{name}" or "{other}".'))
    days = 0
    for row in range(1, len(dates) * (not stamps[0].parts)):
        days += stamps[row - 1].since_midnight - stamps[row].since_midnight > timedelta(hours=12)
        dates[row] += timedelta(days)
    return dates


def _bad(line: int, cell: str, problem: str) -> InputError:
    remedy = "Correct it, or write all dates like 2024-01-05 14:30."
    return InputError(Fault(printable(f'line {line}: "{cell[:40]}" {problem}'), remedy))


def in_zone(dates: Sequence[datetime], zone: tzinfo) -> list[datetime]:
    """Local times with their offsets. The hour that autumn repeats is summer time at first."""
    way, found = -1 if dates[0] > dates[-1] else 1, list[datetime]()
    for date in dates[::way]:
        early, late = (with_offset(date.replace(fold=fold), zone) for fold in (0, 1))
        found.append(late if found and early <= found[-1] < late else early)
    return found[::way]


def with_offset(date: datetime, zone: tzinfo | None) -> datetime:
    """Python subtracts two times of one zone by their clocks, and so would miss summer time."""
    offset = date.replace(tzinfo=zone).utcoffset()
    return date.replace(tzinfo=None if offset is None else timezone(offset))


def from_count(number: float, kind: str) -> datetime:
    """From a spreadsheet's `days`, or from Unix `seconds`; to the second."""
    if kind == "days":
        return datetime(1899, 12, 30) + timedelta(seconds=round(86_400 * number))
    return datetime.fromtimestamp(round(number), UTC)


def date_words(date: datetime) -> str:
    """In ISO's order, without seconds that are 0."""
    return date.isoformat(" ", "seconds" if date.second else "minutes")
