"""Puts one PMU's frames in order and hands them on a second at a time.

Cutting at whole seconds of event time is what makes the outputs independent of batches.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from msgspec import Struct, field

from pvsentry.processors.pmu.rows import Rows

# After a longer break, forwards or backwards, frames belong to another recording.
RECORDING_GAP = 600.0
_JUMP = 2.0
_FRAMES_TO_CONFIRM_JUMP = 3
_RECORDINGS_REMEMBERED = 64
_SAME_FRAME = 0.0005
_LATE = "repeated or late: this PMU's frames were already processed past this time"
_STRAY = "the time is far from that of this PMU's other frames"

Refuse = Callable[[Rows, str], None]


def second_of(time: np.ndarray | float) -> np.ndarray:
    """The whole second of a frame. Some PMUs stamp the first frame of a second just before it."""
    return np.floor(time + _SAME_FRAME)


class Intake(Struct):
    pending: Rows = field(default_factory=Rows)  # the second that is still incomplete
    strays: Rows = field(default_factory=Rows)  # frames past a jump in time that is not yet confirmed
    recordings: list[tuple[float, float]] = []  # first and last time handed on; the current one is last
    period: float = 0.0  # seconds between frames; 0 until known

    @property
    def latest(self) -> float | None:
        if len(self.pending):
            return float(self.pending.time[-1])
        return self.recordings[-1][1] if self.recordings else None

    def push(self, rows: Rows, refuse: Refuse) -> Iterator[Rows]:
        """The seconds that `rows` completes."""
        rows = self._unseen(_in_order(rows), refuse)
        jump = max(_JUMP, 3 * self.period)
        for run in _split(rows, np.diff(rows.time) > jump):
            latest = self.latest
            if latest is not None and abs(run.time[0] - latest) <= jump:
                self._refuse_strays(refuse)
                yield from self._accept(run)
                continue
            if len(self.strays) and not 0 < run.time[0] - self.strays.time[-1] <= RECORDING_GAP:
                self._refuse_strays(refuse)
            self.strays += run
            if len(self.strays) >= _FRAMES_TO_CONFIRM_JUMP:
                yield from self._accept_strays()

    def drain(self, refuse: Refuse) -> Iterator[Rows]:
        """What is waiting, when no more is expected."""
        latest = self.latest
        if len(self.strays) and (latest is None or 0 < self.strays.time[0] - latest <= RECORDING_GAP):
            yield from self._accept_strays()
        self._refuse_strays(refuse)
        yield from self._release_pending()

    def _unseen(self, rows: Rows, refuse: Refuse) -> Rows:
        if not self.recordings:
            return rows
        first, last = self.recordings[-1]
        seen = np.zeros(len(rows), bool)
        for start, end in [*self.recordings[:-1], (min(first, last - RECORDING_GAP), last)]:
            if rows.time[0] < end + _SAME_FRAME:
                seen |= (rows.time > start - _SAME_FRAME) & (rows.time < end + _SAME_FRAME)
        if not seen.any():
            return rows
        refuse(rows[seen], _LATE)
        return rows[~seen]

    def _refuse_strays(self, refuse: Refuse) -> None:
        if len(self.strays):
            refuse(self.strays, _STRAY)
            self.strays = Rows()

    def _accept_strays(self) -> Iterator[Rows]:
        yield from self._release_pending()
        run, self.strays = self.strays, Rows()
        yield from self._accept(run)

    def _accept(self, run: Rows) -> Iterator[Rows]:
        rows = _in_order(self.pending + run) if len(self.pending) else run
        *complete, self.pending = _split(rows, np.diff(second_of(rows.time)) > 0)
        for second in complete:
            yield self._release(second)
        last = self.pending.time[-1]
        if second_of(last + self.period) > second_of(last):
            yield from self._release_pending()

    def _release_pending(self) -> Iterator[Rows]:
        if len(self.pending):
            second, self.pending = self.pending, Rows()
            yield self._release(second)

    def _release(self, second: Rows) -> Rows:
        first, last = float(second.time[0]), float(second.time[-1])
        steps = np.diff(second.time)
        if self.recordings and 0 < first - self.recordings[-1][1] <= RECORDING_GAP:
            start, previous = self.recordings.pop()
            self.recordings.append((start, last))
            if not len(steps) and not 0 < self.period < 0.5:
                steps = np.array([first - previous])
        else:
            self.recordings = [*self.recordings[1 - _RECORDINGS_REMEMBERED :], (first, last)]
        if len(steps):
            # A mean, because stamps may be rounded to the millisecond; the longer steps are lost frames.
            typical = np.sort(steps)[len(steps) // 4]
            self.period = max(float(steps[steps < 1.5 * typical].mean()), 0.001)
        return second


def _in_order(rows: Rows) -> Rows:
    """Sorted, with one frame to a millisecond at most."""
    ticks = np.rint(rows.time * 1000)
    if (ticks[1:] > ticks[:-1]).all():
        return rows
    return rows[np.unique(ticks, return_index=True)[1]]


def _split(rows: Rows, cut_after: np.ndarray) -> list[Rows]:
    if not cut_after.any():
        return [rows] if len(rows) else []
    edges = [0, *(np.flatnonzero(cut_after) + 1), len(rows)]
    return [rows[start:end] for start, end in pairwise(edges)]
