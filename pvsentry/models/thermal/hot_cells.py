"""Hot cells: compact peaks that stand on even glass.

Warm ground is ragged, or has more of its kind beside it. Lettering is not solid, a scale bar is long,
and the sun's reflection fades out over several modules. None of them passes the tests here.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pvsentry.models.thermal import filters
from pvsentry.models.thermal.spots import Spot, Window, box_of, measure, widened
from pvsentry.models.thermal.surfaces import Scene

_RADII = (5, 8, 13, 21, 32)  # of the circles on which a peak's surroundings are first sampled
_DIRECTIONS = np.arange(16) * np.pi / 8
_MOST_CANDIDATES = 300  # for each radius, so that no picture takes long
_MOST_SPECKS, _MOST_STROKE_PIXELS = 5, 15
_MOST_ELONGATION = 2.6
_POINT_AREA = 8  # pixels; up to this a spot has no shape to judge
_JUNCTION_BOX_AREA = 14  # pixels
_JUNCTION_BOX_DEPTHS = 2.2  # how far above the glass a sound junction box gets, in depths of a frame


class _Peaks(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    levels: np.ndarray


class _Surroundings(NamedTuple):
    reference: float  # the level of the modules
    scatter: float  # their median deviation from it
    grain: float  # their median unevenness
    on_modules: float  # the share of the surroundings that is module
    glass: float  # the share of the closest ring that is even and at the reference level
    rival: float  # the warmest of the surroundings, as a share of the spot's excess
    inland: bool  # whether no ground is near
    beside_frame: bool


def hot_cells(scene: Scene, least_excess: float) -> Iterator[Spot]:
    peaks = _peaks(scene, least_excess)
    judged = np.zeros(scene.levels.shape, bool)
    for radius in _RADII:
        for row, column, half_height in _screen(scene, peaks, radius, least_excess):
            if judged[row, column]:
                continue
            window = widened((slice(row, row + 1), slice(column, column + 1)), radius + 12)
            labels, _ = ndimage.label(scene.levels[window] > half_height)
            label = labels[row - window[0].start, column - window[1].start]
            region = labels == label
            cut_off = region[[0, -1]].any() or region[:, [0, -1]].any()
            if not label or cut_off or judged[window][region].any():
                continue
            judged[window] |= region
            if spot := _judge(scene, window, region, least_excess):
                yield spot


def _peaks(scene: Scene, least_excess: float) -> _Peaks:
    summits = (scene.smooth == filters.dilate(scene.smooth, 7)) & filters.dilate(scene.near_modules, 31)
    rows, columns = np.nonzero(summits)
    levels = filters.dilate(scene.levels, 3)[rows, columns]
    high = np.flatnonzero(levels - scene.usual_level[rows, columns] > 0.7 * least_excess)
    return _Peaks(rows[high], columns[high], levels[high])


def _circle(scene: Scene, peaks: _Peaks, radius: float) -> np.ndarray:
    """The flat indices of points around each peak."""
    height, width = scene.levels.shape
    rows = peaks.rows[:, None] + np.rint(radius * np.sin(_DIRECTIONS)).astype(int)
    columns = peaks.columns[:, None] + np.rint(radius * np.cos(_DIRECTIONS)).astype(int)
    return rows.clip(0, height - 1) * width + columns.clip(0, width - 1)


def _screen(
    scene: Scene, peaks: _Peaks, radius: int, least_excess: float
) -> Iterator[tuple[int, int, float]]:
    """The peaks that stand alone above modules on a circle of `radius`, each with the level halfway up."""
    circle = _circle(scene, peaks, radius)
    samples, on_modules = scene.smooth.take(circle), scene.near_modules.take(circle)
    ranked = np.sort(np.where(on_modules, samples, peaks.levels[:, None]), axis=1)
    references = ranked[np.arange(len(ranked)), on_modules.sum(axis=1) * 6 // 10]
    excess = peaks.levels - references
    heights = (samples - references[:, None]) / np.maximum(excess, 1)[:, None]
    glass = on_modules & (np.abs(heights) < 0.2) & (scene.unevenness.take(circle) < scene.tolerance)
    alone = (heights > 0.4).sum(axis=1) <= np.where(scene.tables[peaks.rows, peaks.columns], 4, 2)
    chosen = np.flatnonzero(alone & (excess > 0.9 * least_excess) & (glass.sum(axis=1) >= 3))
    half_heights = references + excess / 2
    if radius > _RADII[1]:  # only a wide spot needs so large a circle
        inner = scene.smooth.take(_circle(scene, _Peaks(*(each[chosen] for each in peaks)), radius / 4))
        chosen = chosen[(inner > half_heights[chosen, None]).mean(axis=1) > 0.4]
    chosen = chosen[np.argsort(-excess[chosen], kind="stable")[:_MOST_CANDIDATES]]
    return zip(peaks.rows[chosen], peaks.columns[chosen], half_heights[chosen], strict=True)


def _judge(scene: Scene, window: Window, region: np.ndarray, least_excess: float) -> Spot | None:
    area, length, width = measure(region)
    solidity = area / (length * width)
    # Neighbouring hot cells run together into shapes that are thick, but not solid.
    thick = (width >= 5 and solidity > 0.85) or (area > 60 and bool(filters.erode(region, 7).any()))
    if length > _MOST_ELONGATION * width or (area > _POINT_AREA and solidity < (0.6 if thick else 0.75)):
        return None
    peak = float(scene.levels[window][region].max())
    around = _surroundings(scene, window, region, peak, halo=1.5 + width / 6)
    if around is None or (excess := peak - around.reference) < max(least_excess, 7.5 * around.scatter):
        return None
    if (
        area <= _JUNCTION_BOX_AREA
        and around.beside_frame
        and excess < _JUNCTION_BOX_DEPTHS * scene.frame_depth
    ):
        return None

    flat_topped = (scene.levels[window][region] > peak - excess / 4).mean() > 0.45
    if around.inland and thick and flat_topped and excess > 2 * least_excess:
        hot = around.glass >= 0.15  # what else is hot here is another cell
    elif excess < 9.5 * around.grain:
        hot = False
    elif area <= _POINT_AREA:
        hot = around.glass >= 0.12 and around.rival < 0.33 and not _cluttered(scene, window, region, excess)
    else:
        hot = around.glass >= 0.25 and around.rival < 0.22 and around.on_modules >= 0.35
    return Spot(box_of(region, window), area, peak, around.reference) if hot else None


def _surroundings(
    scene: Scene, window: Window, region: np.ndarray, peak: float, halo: float
) -> _Surroundings | None:
    levels, unevenness = scene.levels[window], scene.unevenness[window]
    distance = ndimage.distance_transform_edt(~region) - halo
    close, around = (distance > 0) & (distance <= 4), (distance > 0) & (distance <= 8)
    modules = around & scene.modules[window]
    if modules.sum() < 8 or (reference := _quantile(levels[modules], 0.5)) >= peak:
        return None
    excess, deviation = peak - reference, np.abs(levels - reference)
    glass = (deviation < 0.15 * excess) & (unevenness < min(0.15 * excess, scene.tolerance))
    return _Surroundings(
        reference=reference,
        scatter=_quantile(deviation[modules], 0.5),
        grain=_quantile(unevenness[modules], 0.5),
        on_modules=modules.sum() / around.sum(),
        glass=(glass & scene.near_modules[window])[close].mean(),
        rival=(_quantile(levels[around], 0.95) - reference) / excess,
        inland=scene.tables[window][close].mean() > 0.9,
        beside_frame=bool(scene.seams[window][distance < 6].any()),
    )


def _cluttered(scene: Scene, window: Window, region: np.ndarray, excess: float) -> bool:
    """Whether specks lie around, as with a stone at a table's edge, or strokes, as with a letter's dot."""
    levels, smooth, elsewhere = scene.levels[window], scene.smooth[window], ~filters.dilate(region, 5)
    as_bright = np.abs(levels - levels[region].max()) < 0.15 * excess
    strokes = as_bright & (levels - filters.opening(levels, 5) > 0.6 * excess)
    # Opening along each axis keeps strips of warm ground, which are no specks.
    background = np.maximum(ndimage.grey_opening(smooth, (1, 11)), ndimage.grey_opening(smooth, (11, 1)))
    specks = (smooth == filters.dilate(smooth, 5)) & (smooth - background > 0.12 * excess)
    return bool(specks[elsewhere].sum() > _MOST_SPECKS or strokes[elsewhere].sum() > _MOST_STROKE_PIXELS)


def _quantile(values: np.ndarray, share: float) -> float:
    """A tenth of the cost of NumPy's, on so few values."""
    return float(np.sort(values)[int(share * len(values))])
