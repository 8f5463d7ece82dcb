"""Modules and substrings that are evenly warmer than their neighbours, up to a sharp edge."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from pvsentry.models.thermal import filters
from pvsentry.models.thermal.spots import Spot, Window, box_of, measure, widened
from pvsentry.models.thermal.surfaces import Scene

_MOST_CANDIDATES = 100
_MOST_SIZE = 2.5  # times that of the larger sound modules
_EDGE, _GAP, _REACH = 5, 8, 14  # pixels from the even core to the end of its edge, and to its neighbours
_LEAST_NEIGHBOURS = 0.5  # of the surroundings; a module at the edge of a table has a little more
_OBLONG = (1.3, 8.0)  # length over width, from a module to a third of one


def warm_modules(scene: Scene, least_excess: float) -> Iterator[Spot]:
    sparse = np.s_[::2, ::2]
    patches = scene.patches[sparse]
    sizes = np.bincount(patches.ravel())
    on_modules = np.unique(patches[scene.modules[sparse] & (patches > 0)])
    if not len(on_modules):
        return
    warm = scene.smooth[sparse] - scene.usual_level[sparse] > 0.6 * least_excess
    suspects = np.flatnonzero(np.bincount(patches[warm], minlength=len(sizes)) > sizes / 2)
    module_sized = sizes[suspects] <= _MOST_SIZE * np.percentile(sizes[on_modules], 75)
    extents = ndimage.find_objects(scene.patches)
    for label in suspects[(suspects > 0) & module_sized][:_MOST_CANDIDATES]:
        window = widened(extents[label - 1], _REACH + 2)
        if spot := _judge(scene, window, scene.patches[window] == label, least_excess):
            yield spot


def _judge(scene: Scene, window: Window, core: np.ndarray, least_excess: float) -> Spot | None:
    smooth = scene.smooth[window]
    around = _within(core, _REACH) & ~_within(core, _GAP)
    neighbours = around & scene.near_modules[window]
    if neighbours.sum() <= _LEAST_NEIGHBOURS * around.sum():
        return None
    reference = float(np.median(smooth[neighbours]))
    excess = float(np.median(smooth[core])) - reference
    if excess < least_excess:
        return None

    heights = (smooth - reference) / excess
    level = np.ptp(np.percentile(heights[core], [5, 95])) < 0.5
    alike = (neighbours & (np.abs(heights) < 0.25)).sum() >= _LEAST_NEIGHBOURS * around.sum()
    # A reflection of the sun also lights up the modules around it.
    glowing = (around & scene.modules[window] & (heights > 0.3)).sum() > 0.08 * around.sum()
    if not level or not alike or glowing:
        return None

    # Warm ground between two tables runs on, under or past them, or out of the picture.
    labels, _ = ndimage.label(heights > 0.5)
    region = labels == np.bincount(labels[core]).argmax()
    if (
        region[[0, -1]].any()
        or region[:, [0, -1]].any()
        or (region & ~_within(core, _EDGE)).sum() > 0.1 * region.sum()
    ):
        return None
    area, length, width = measure(region)
    if not _OBLONG[0] < length / width < _OBLONG[1] or area < 0.9 * length * width:
        return None
    peak = float(scene.levels[window][region].max())
    return Spot(box_of(region, window), area, peak, reference, broad=True)


def _within(mask: np.ndarray, distance: int) -> np.ndarray:
    return filters.dilate(mask, 2 * distance + 1)
