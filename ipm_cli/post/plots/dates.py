"""Dates along an axis whose numbers are the seconds of a run."""

from collections.abc import Sequence
from datetime import UTC
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num, num2date
from matplotlib.ticker import Formatter, Locator

from ipm_cli.config.validation.settings import Time

_DAY = 86_400


class _Ticks(Locator):
    def __init__(self, origin: float) -> None:
        self._origin, self.dates = origin, AutoDateLocator(UTC, 3, 7)

    def __call__(self) -> Any:
        assert self.axis
        low, high = num2date(self._origin + np.array(self.axis.get_view_interval()) / _DAY, UTC)
        return _DAY * (np.asarray(self.dates.tick_values(low, high)) - self._origin)


class _Words(Formatter):
    def __init__(self, origin: float, ticks: _Ticks) -> None:
        self._origin = origin
        formats = ["%Y", "%Y-%m", "%m-%d", "%H:%M", "%H:%M", "%H:%M:%S"]
        zeros = ["", "%Y-%m", "%m-%d", "%m-%d", "%H:%M", "%H:%M:%S"]
        self._dates = ConciseDateFormatter(ticks.dates, UTC, formats, None, zeros, False)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        days = [self._origin + value / _DAY for value in values]
        return self._dates.format_ticks(days) if days else []


def show_dates(axis: Axis, times: Sequence[Time]) -> None:
    """On an axis of time, if all runs have the same start."""
    start = times[0].origin
    if not start or any(time.origin != start for time in times):
        return
    origin = float(date2num(start.replace(tzinfo=None)))
    axis.set_major_locator(ticks := _Ticks(origin))
    axis.set_major_formatter(_Words(origin, ticks))
