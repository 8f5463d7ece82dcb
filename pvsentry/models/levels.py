"""Follows the slow drift of healthy channels, such as a warming sensor, so that it does not hide a step."""

import numpy as np
from msgspec import Struct

from pvsentry.models.windows import STEPS_PER_SIGMA, quantise

MAX_DRIFT = 4.0  # standard deviations. What lies beyond is scored, however slowly it came.
_GAIN = 0.25  # the share of a period's mean deviation that the level takes on
_MAX_PULL = 3.0  # standard deviations, of one sample
_MIN_SAMPLES = 16  # a period with fewer counts for less


def level_period(baseline: float, cadence: float) -> float:
    """Seconds between updates, such that the level forgets in about a quarter of the baseline."""
    return max(baseline * _GAIN / 4, 32 * cadence)


class Levels(Struct):
    """The present level of [A, K] standardised channels. It moves only when `settle` ends a period."""

    level: np.ndarray
    total: np.ndarray  # of this period's deviations, in whole steps, so that it is exact
    count: np.ndarray

    @classmethod
    def starting_at(cls, level: np.ndarray) -> "Levels":
        return cls(level.astype(np.float32), np.zeros(level.shape, np.int64), np.zeros(level.shape, np.int64))

    def observe(self, deviations: np.ndarray, healthy: np.ndarray) -> None:
        """Take [T, A, K] deviations from the level, of which the [T, A] healthy ones count."""
        counted = healthy[..., None] & ~np.isnan(deviations)
        pull = quantise(np.clip(deviations, -_MAX_PULL, _MAX_PULL)) * counted
        self.total += pull.astype(np.int64).sum(axis=0)
        self.count += counted.sum(axis=0)

    def settle(self) -> None:
        mean = self.total / (STEPS_PER_SIGMA * np.maximum(self.count, _MIN_SAMPLES))
        self.level = np.clip(self.level + _GAIN * mean, -MAX_DRIFT, MAX_DRIFT).astype(np.float32)
        self.total[:] = self.count[:] = 0
