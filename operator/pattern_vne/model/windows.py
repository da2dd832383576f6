"""The times at which a policy lets pods move."""

import math
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError

_MACROS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
_LONGEST_REPEAT = 3600.0
_HORIZON = 86400.0
"""Windows that follow each other without a gap are joined up to this far ahead."""


class Window(NamedTuple):
    schedule: str
    duration: float
    time_zone: str = "UTC"

    def starts(self, moment: float, *, backwards: bool = False) -> Iterator[float]:
        """Those after that moment, or those before it."""
        zone = ZoneInfo(self.time_zone)
        local = datetime.fromtimestamp(moment, zone)
        if backwards and local.fold:  # the clocks have gone back, so what they show as later may have been
            local = datetime.fromtimestamp(moment + _LONGEST_REPEAT, zone)
        times = (each.timestamp() for each in CronSim(_MACROS.get(self.schedule, self.schedule), local, backwards))
        return (each for each in times if (each < moment if backwards else each > moment))


@lru_cache(maxsize=64)
def problem_with(windows: tuple[Window, ...]) -> str:
    """Empty if there is none. It only stops moves, so that a typo here cannot stop the policy from placing pods."""
    for index, window in enumerate(windows):
        problem = _problem(window)
        if problem:
            return f"spec.repack.windows[{index}]: {problem}"
    return ""


def _problem(window: Window) -> str:
    try:
        ZoneInfo(window.time_zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return f"the timeZone {window.time_zone[:80]!r} is not a name such as UTC or Europe/Berlin"
    schedule = f"the schedule {window.schedule[:80]!r}"
    if window.schedule not in _MACROS and len(window.schedule.split()) != 5:
        return f"{schedule} must have five fields: minute, hour, day of the month, month and day of the week"
    try:
        first = next(window.starts(0.0), None)
    except CronSimError as error:
        return f"{schedule} has a {str(error).lower()}"
    if first is None:
        return f"{schedule} never comes"
    return "" if window.duration > 0 else "the duration must be above 0"


def open_until(windows: tuple[Window, ...], now: float) -> float:
    """No later than `now` if all are closed. With no window, it is always time."""
    return _open_until(windows, now // 60 * 60) if windows else math.inf


@lru_cache(maxsize=64)
def _open_until(windows: tuple[Window, ...], minute: float) -> float:
    """A window opens on the minute, so one answer holds for all of it."""
    until = minute
    while until < minute + _HORIZON:
        end = max(_last_end(window, until) for window in windows)
        if end <= until:
            break
        until = end
    return until


def _last_end(window: Window, moment: float) -> float:
    """Of the last time that it opened, up to that moment."""
    return next(window.starts(moment + 1, backwards=True), -math.inf) + window.duration


def next_opening(windows: tuple[Window, ...], now: float) -> float:
    return _next_opening(windows, now // 60 * 60)


@lru_cache(maxsize=64)
def _next_opening(windows: tuple[Window, ...], minute: float) -> float:
    return min(next(window.starts(minute), math.inf) for window in windows)
