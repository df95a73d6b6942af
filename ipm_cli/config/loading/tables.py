"""The tables of [data.NAME] in the time of the run."""

from bisect import bisect_left, bisect_right
from datetime import datetime, timedelta

import numpy as np

from ipm_cli.base import limits
from ipm_cli.base.errors import Fault, InputError, refuse
from ipm_cli.base.text import UNIT, ends
from ipm_cli.config.loading.remarks import Remarks
from ipm_cli.config.loading.usage import Usage
from ipm_cli.config.readers.dates import ANY_DAY, date_words, with_offset, zone_named
from ipm_cli.config.readers.files import DataFiles
from ipm_cli.config.readers.series import Series, Spelling, read_series
from ipm_cli.config.readers.tables import too_long
from ipm_cli.config.validation.data import SECONDS, Data
from ipm_cli.config.validation.initial_conditions import in_rising_order
from ipm_cli.config.validation.settings import Time

_LONG = 10_000  # rows; of a longer record, only the part that the run reads is kept
_HOLE = 3  # times the usual step between dates


class Clock:
    """Puts tables on one time axis. `unit` is that of the run, if it is known."""

    def __init__(self, time: Time, unit: str, files: DataFiles, remarks: Remarks) -> None:
        self._time, self._unit, self._files, self._remarks = time, unit, files, remarks
        self._starts: dict[str, datetime] = {}  # t = 0, as each table so far has understood it

    def timed(self, name: str, data: Data, usage: Usage) -> Data:
        """With its rows, rising."""
        scale, series = SECONDS[data.time_unit or "s"], None
        found = {"arguments": data.arguments, "values": data.values}
        if data.file is not None:
            spelling = Spelling(
                data.columns,
                usage.is_of_time,
                data.time_unit,
                data.date_order,
                data.time_zone,
                data.gaps == "bridge",
                data.nodata,
                data.decimal_mark,
            )
            series = self._files.opened(data.file, read_series, data.file, spelling)
            found = dict(zip(found, series.columns, strict=True))
        arguments, values = in_rising_order(found, data.file, series).values()
        if series and series.dates:
            first = self._seconds_to_first(name, data, series)
            arguments = [first + seconds for seconds in arguments]
            self._check_dates(name, data, series, arguments, usage)
            self._check_reach(name, series, arguments, values, usage)
        else:
            arguments = [scale * argument for argument in arguments]
        if series and usage.is_of_time and not (data.time_unit or series.dates):
            self._check_unit(name, series.stated_unit)
        if len(arguments) > _LONG and series and series.dates and not usage.is_moved:
            start = max(bisect_left(arguments, 0) - 1, 0)
            part = slice(start, bisect_right(arguments, self._time.span) + 1)
            arguments, values = arguments[part], values[part]
        if len(arguments) > limits.TABLE_ROWS:
            raise too_long(limits.TABLE_ROWS)
        return data.model_copy(update={"arguments": arguments, "values": values})

    def _seconds_to_first(self, name: str, data: Data, series: Series) -> float:
        first, start, say = min(series.dates), self._time.origin, self._remarks.notes.append
        if not series.has_days:
            if data.time_unit:
                return (first.replace(tzinfo=None) - ANY_DAY).total_seconds()
            say(
                f"data.{name} has clock times as hours:minutes, which count from "
                f"{'time.start, on its day' if start else 'its first row'}. With time_unit = "
                '"h" they are the time since the start.'
            )
            if not start:
                return 0.0
            first += start.replace(hour=0, minute=0, second=0, tzinfo=None) - ANY_DAY
        if not start:
            start = first
            say(
                f"t = 0 is {date_words(first)}, the first date of data.{name}; "
                "time.start sets another."
            )
        elif first.tzinfo and not start.tzinfo:
            local = start
            nearest = min(series.dates, key=lambda date: abs(date.replace(tzinfo=None) - local))
            start = with_offset(start, zone_named(data.time_zone or "") or nearest.tzinfo)
            say(f"time.start has no time zone, and takes that of data.{name}: {date_words(start)}.")
        elif start.tzinfo and not first.tzinfo:
            first = first.replace(tzinfo=start.tzinfo)
            say(
                f"data.{name} names no known time zone, and takes that of time.start; "
                "time_zone sets another."
            )
        for other, its in self._starts.items():
            is_aware = its.tzinfo and start.tzinfo
            if its != start if is_aware else its.replace(tzinfo=None) != start.replace(tzinfo=None):
                problem = f"t = 0 would be {date_words(its)} for data.{other}"
                problem += f", and {date_words(start)} for data.{name}"
                remedy = f"Give it with any time zone, as in start = {start.isoformat()}."
                raise refuse("time.start", self._time.start, problem, remedy)
        self._starts[name] = start
        return (first - start).total_seconds()

    def _check_dates(
        self, name: str, data: Data, series: Series, times: list[float], usage: Usage
    ) -> None:
        dates, span = sorted(series.dates), self._time.span
        is_apart = times[1:] and (times[-1] <= 0 or times[0] >= span)
        if is_apart and usage.is_called and not usage.is_moved:
            covered, run = f"t = {ends(times[0], times[-1])}", f"until t = {span:g}"
            if series.has_days:
                covered = f"{date_words(dates[0])} to {date_words(dates[-1])}"
                run = f"{self._time.date_at(0)} to {self._time.date_at(span)}"
            remedy = "Check time.start and time.end, and the keys date_order and time_zone."
            raise InputError(Fault(f"it covers {covered}, and the run lasts {run}", remedy))
        steps, at = np.diff(times), np.array(times)
        usual = np.median(steps) if len(steps) > 3 else np.inf
        is_read = (at[1:] > 0) & (at[:-1] < span)
        is_regular = np.isclose(steps, usual).sum() > 0.75 * len(steps)
        for row in np.flatnonzero(is_read & (steps > _HOLE * usual) & is_regular)[:1]:
            self._remarks.notes.append(
                f"data.{name} has a row every {timedelta(seconds=usual)}, but none for "
                f"{timedelta(seconds=steps[row])} after t = {times[row]:g}. between = "
                f'"{data.between}" fills that time.'
            )
        is_local = series.has_days and not dates[0].tzinfo
        for row in np.flatnonzero(is_read & (steps == 0) & is_local)[:1]:
            self._remarks.notes.append(
                f"data.{name} has {date_words(dates[row])} twice, which is a jump. If summer time "
                'ends there, add a time_zone such as "Europe/Berlin".'
            )

    def _check_reach(
        self, name: str, series: Series, times: list[float], values: list[float], usage: Usage
    ) -> None:
        """Whether the run outlasts a record that does not end in 0, by more than a usual row."""
        slack, time = np.median(np.diff(times)) if times[1:] else np.inf, self._time
        held = values[0] and times[0] > slack, values[-1] and times[-1] + slack < time.span
        if any(held) and series.has_days and usage.is_called and not usage.is_moved:
            first, last = date_words(min(series.dates)), date_words(max(series.dates))
            run = f"{time.date_at(0)} to {time.date_at(time.span)}" if time.origin else "longer"
            self._remarks.warnings.append(
                f"data.{name} covers {first} to {last}, and the run lasts {run}. Beyond its ends "
                "the table keeps their values. Add rows, or change time.start or time.end."
            )

    def _check_unit(self, name: str, stated: str) -> None:
        if not stated or not self._unit or self._unit.startswith(stated):
            return
        remedy = f'Add time_unit = "{stated}" to convert it, or "s" if it is right.'
        if not self._unit.startswith("s"):
            remedy = 'Scale t where a formula calls it, and add time_unit = "s" to end this.'
        self._remarks.warnings.append(
            f"The header of data.{name} gives its time in {stated}, and it is read in "
            f"{self._unit}. {remedy}"
        )


def unit_of_time(time: Time, label: str, has_seconds: bool) -> str:
    """That of a run, by its start, its label or its constants; or nothing."""
    found = UNIT.search(label)
    return "s" if time.origin else found[1].strip().lower() if found else "s" * has_seconds
