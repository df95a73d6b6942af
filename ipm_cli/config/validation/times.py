"""Readers of dates, and of times that may be given as dates."""

import re
from dataclasses import replace
from datetime import date, datetime
from typing import Any

from ipm_cli.base.errors import InputError
from ipm_cli.config.readers.dates import date_words, is_date, parse_dates, zone_named
from ipm_cli.config.validation.values import Reader, Variables, bad, text

_LIKE = "Write it like 2007-06-08T15:00:00, or with its zone, like 2007-06-08T15:00:00+10:00."


def date_in(value: Any) -> datetime | None:
    """That of a TOML date or date-time, or of a text that is written as one."""
    if isinstance(value, date):
        return datetime.fromisoformat(value.isoformat())
    if not (isinstance(value, str) and is_date(value) and re.search(r"\d{4}", value)):
        return None
    try:
        return parse_dates([(1, value)])[0]
    except InputError:
        raise bad("this is no date, or its day and month cannot be told apart", _LIKE) from None


def seconds_after(start: datetime, moment: datetime) -> float:
    """A moment without a time zone has that of the start."""
    if moment.tzinfo and not start.tzinfo:
        raise bad("this has a time zone, and time.start has none", "Give both one, or neither.")
    return (moment.replace(tzinfo=moment.tzinfo or start.tzinfo) - start).total_seconds()


def start_date() -> Reader:
    """A date, which is kept in ISO's spelling."""

    def read(value: Any, _: Variables) -> str:
        if not (found := date_in(value)):
            raise bad("this is not a date", _LIKE)
        return found.isoformat()

    return Reader(read, "a date and time", {"type": "string"})


def date_or(seconds: Reader) -> Reader:
    """A time of the run, or a date, which becomes the seconds since `time.start`."""

    def read(value: Any, variables: Variables) -> Any:
        if not (moment := date_in(value)):
            return seconds.read(value, variables)
        if not variables.start:
            raise bad("a date counts from time.start", f"Add that key. {_LIKE}")
        after = seconds_after(variables.start, moment)
        if after < 0 or (after == 0 and "exclusiveMinimum" in seconds.schema):
            problem = f"this is not after time.start = {date_words(variables.start)}"
            raise bad(problem, "Give a later date.")
        return after

    return replace(seconds, read=read, wanted=f"{seconds.wanted}, or a date")


def zone() -> Reader:
    """An offset, a usual abbreviation, or a name."""

    def read(value: Any, variables: Variables) -> str:
        if not zone_named(name := text().read(value, variables)):
            raise bad("this is no time zone", 'Write it like "UTC", "+01:00" or "Europe/Berlin".')
        return name

    return Reader(read, "a time zone", {"type": "string"})
