"""Local times to Unix seconds, through the hours that daylight saving repeats and leaves out."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

_DAY = 86400
_EPOCH = datetime(1970, 1, 1)


def _offsets(wall: float, zone: ZoneInfo) -> tuple[float, float]:
    """The offsets of a wall time's first and second occurrence. The first is smaller if it never occurs."""
    moment = _EPOCH + timedelta(seconds=wall)
    first, second = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return first.total_seconds(), second.total_seconds()


def to_utc(wall: np.ndarray, series: np.ndarray, zone: ZoneInfo) -> np.ndarray:
    """Unix seconds of wall times in file order, and NaN for those that the clocks skipped.

    `series` numbers the asset of each row: each passes through a repeated hour on its own.
    """
    day = (wall // _DAY).astype(np.int32)
    first_day = int(day.min())
    day -= first_day
    present = np.flatnonzero(np.bincount(day))
    opening, closing = np.zeros((2, present[-1] + 1))
    for index in present.tolist():
        midnight = (first_day + index) * _DAY
        opening[index], closing[index] = _offsets(midnight - 1, zone)[0], _offsets(midnight + _DAY, zone)[1]
    utc = wall - opening[day]
    changing = np.flatnonzero((opening != closing)[day])
    if len(changing):
        utc[changing] = _on_changing_days(wall[changing], series[changing], zone)
    return utc


def _on_changing_days(wall: np.ndarray, series: np.ndarray, zone: ZoneInfo) -> np.ndarray:
    distinct, position = np.unique(wall, return_inverse=True)
    first, second = np.array([_offsets(time, zone) for time in distinct.tolist()])[position].T
    utc = np.where(first < second, np.nan, wall - first)
    repeated = first > second
    day = wall // _DAY
    for one, when in set(zip(series[repeated].tolist(), day[repeated].tolist(), strict=True)):
        rows = np.flatnonzero((series == one) & (day == when))
        if np.sign(np.diff(wall[rows])).sum() < 0:  # newest first
            rows = rows[::-1]
        rows = rows[repeated[rows]]
        later = rows[_second_pass(wall[rows].tolist())]
        utc[later] = wall[later] - second[later]
    return utc


def _second_pass(times: list[float]) -> list[bool]:
    """Which times of a repeated hour are after the change: those seen before, and all after a step back."""
    seen: set[float] = set()
    later, stepped_back = [], False
    for previous, time in zip([times[0], *times], times, strict=False):
        stepped_back = stepped_back or time < previous
        later.append(stepped_back or time in seen)
        seen.add(time)
    return later
