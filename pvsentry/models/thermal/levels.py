"""The hottest segment of one module, by k-means on its levels.

On a line k-means has an exact solution, by dynamic programming over the histogram, which is quick enough
for every crop.
"""

import math

import numpy as np
from scipy import ndimage

from pvsentry.models.thermal import filters
from pvsentry.models.thermal.spots import Spot

_BINS = 32
_MOST_SEGMENTS = 6
_MOST_SPOTS = 5
_WORKING_PIXELS = 10_000  # a larger picture is reduced
_LEAST_SHARE_OF_PEAK = 0.5


def elbow(inertias: np.ndarray) -> int:
    """The count, from 1, whose inertia lies furthest under the line from the first to the last."""
    return 1 + int(np.argmax(np.linspace(inertias[0], inertias[-1], len(inertias)) - inertias))


def hottest_segment(levels: np.ndarray) -> np.ndarray:
    """A mask of the hottest of the segments, their number chosen by the elbow."""
    low, high = levels.min(), levels.max()
    bins = ((levels - low) * ((_BINS - 1) / (high - low or 1))).astype(np.intp)
    counts = np.bincount(bins.ravel(), minlength=_BINS)
    running = np.zeros((3, _BINS + 1))
    running[:, 1:] = np.cumsum(counts * np.arange(_BINS) ** np.arange(3)[:, None], axis=1)
    # cost[first, end] is the inertia of one segment over those bins.
    mass, total, squares = running[:, None, :] - running[:, :, None]
    cost = np.where(mass >= 0, squares - total**2 / np.maximum(mass, 1), np.inf)
    best, inertias, last_starts = cost[0], [cost[0, -1]], [0]
    for _ in range(1, _MOST_SEGMENTS):
        options = best[:, None] + cost
        best = options.min(axis=0)
        inertias.append(best[-1])
        last_starts.append(int(options[:, -1].argmin()))
    return bins >= last_starts[elbow(np.array(inertias)) - 1]


def module_spots(levels: np.ndarray) -> list[Spot]:
    """The parts of a module's hottest segment, the hottest first. A healthy module has some too."""
    factor = math.ceil(math.sqrt(levels.size / _WORKING_PIXELS))
    return [spot.enlarged(factor, levels) for spot in _hottest_parts(filters.shrink(levels, factor))]


def _hottest_parts(levels: np.ndarray) -> list[Spot]:
    reference = float(np.partition(levels, levels.size // 2, axis=None)[levels.size // 2])
    # The frame and the ground beyond it would take up the segments, so what is cold counts as typical.
    warm = np.maximum(levels, reference)
    labels, _ = ndimage.label(hottest_segment(warm) & (warm > reference))
    least_peak = reference + _LEAST_SHARE_OF_PEAK * (warm.max() - reference)
    spots = []
    for label, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        region = labels[rows, columns] == label
        peak = float(warm[rows, columns][region].max())
        if peak >= least_peak:
            spots.append(
                Spot((columns.start, rows.start, columns.stop, rows.stop), int(region.sum()), peak, reference)
            )
    return sorted(spots, key=lambda spot: (-spot.peak, -spot.area))[:_MOST_SPOTS]
