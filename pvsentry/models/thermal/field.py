"""Finds what is hot on the modules of a field view, judged against the modules around it.

Warm ground is ragged, or has more of its kind beside it. Lettering is not solid, a scale bar is long,
and the sun's reflection fades out slowly over several modules. None of them passes the tests here.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from pvsentry.models.thermal import filters
from pvsentry.models.thermal.spots import Spot, box_of
from pvsentry.models.thermal.surfaces import find_surfaces, measure_parts

_WORKING_PIXELS = 700_000  # a larger picture is reduced
_LEAST_MODULE_SHARE = 0.01
_RADII = (5, 8, 13, 21, 32)  # of the circles on which a peak's surroundings are first sampled
_DIRECTIONS = np.arange(16) * np.pi / 8
_MOST_CANDIDATES = 300  # for each radius, so that no picture takes long
_POINT_AREA = 14  # pixels; up to this a spot has no shape to judge
_JUNCTION_BOX_DEPTHS = 2.2  # how far above the glass a sound junction box gets, in depths of a frame

Window = tuple[slice, slice]


class FieldView:
    """One frame, in levels like those of an 8-bit picture."""

    def __init__(self, levels: np.ndarray) -> None:
        self._factor = math.ceil(math.sqrt(levels.size / _WORKING_PIXELS))
        self._full = levels
        self._levels = filters.shrink(levels, self._factor) if self._factor > 1 else levels
        self._smooth = filters.blur(self._levels)
        self._surfaces = find_surfaces(self._smooth)
        # Surfaces stop short of edges and of hot spots.
        self._near_modules = filters.dilate(self._surfaces.modules, 7)
        self._tables = filters.closing(self._surfaces.modules, 25)
        self._unevenness = filters.local_range(self._smooth)

    @property
    def module_share(self) -> float:
        return float(self._surfaces.modules.mean())

    @property
    def shows_modules(self) -> bool:
        return self.module_share >= _LEAST_MODULE_SHARE

    @property
    def modules(self) -> np.ndarray:
        return filters.enlarge(self._surfaces.modules, self._factor, self._full.shape)

    def hot_spots(self, least_excess: float) -> list[Spot]:
        """The regions at least `least_excess` levels above their surroundings, the hottest first."""
        taken = np.zeros(self._levels.shape, bool)
        found = [*self._warm_patches(least_excess, taken), *self._hot_cells(least_excess, taken)]
        return sorted(map(self._at_full_size, found), key=lambda spot: -spot.excess)

    def _hot_cells(self, least_excess: float, taken: np.ndarray) -> Iterator[Spot]:
        summits = self._smooth == filters.dilate(self._smooth, 7)
        summits &= self._smooth - filters.erode(self._smooth, 2 * _RADII[-1] + 1) > least_excess / 2
        rows, columns = np.nonzero(summits & filters.dilate(self._near_modules, 31))
        peaks = filters.dilate(self._levels, 3)[rows, columns]
        judged = np.zeros_like(taken)
        for radius in _RADII:
            chosen, references = self._screen(rows, columns, peaks, radius, least_excess)
            for row, column, peak, reference in zip(
                rows[chosen], columns[chosen], peaks[chosen], references, strict=True
            ):
                if judged[row, column]:
                    continue
                window = _around(slice(row, row + 1), slice(column, column + 1), radius + 12)
                labels, _ = ndimage.label(self._levels[window] > (peak + reference) / 2)
                label = labels[row - window[0].start, column - window[1].start]
                region = labels == label
                if not label or _reaches_border(region) or (region & taken[window]).any():
                    continue
                judged[window] |= region
                if spot := self._judge_cell(window, region, least_excess):
                    taken[window] |= region
                    yield spot

    def _screen(
        self, rows: np.ndarray, columns: np.ndarray, peaks: np.ndarray, radius: int, least_excess: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which peaks stand alone above modules on a circle of `radius`, and the level of those modules."""
        height, width = self._levels.shape
        circle = (
            np.clip(rows[:, None] + np.rint(radius * np.sin(_DIRECTIONS)).astype(int), 0, height - 1),
            np.clip(columns[:, None] + np.rint(radius * np.cos(_DIRECTIONS)).astype(int), 0, width - 1),
        )
        samples, on_modules = self._smooth[circle], self._near_modules[circle]
        ranked = np.sort(np.where(on_modules, samples, peaks[:, None]), axis=1)
        references = ranked[np.arange(len(ranked)), on_modules.sum(axis=1) * 6 // 10]
        excess, above = (peaks - references)[:, None], samples - references[:, None]
        glassy = on_modules & (np.abs(above) < 0.2 * excess) & (self._unevenness[circle] < self._evenness)
        plausible = (glassy.sum(axis=1) >= 3) & ((above > 0.4 * excess).sum(axis=1) <= 2)
        # A spot that needs this circle is still hot halfway out to the one before.
        plausible &= radius <= _RADII[1] or self._is_wide(
            rows, columns, (peaks + references) / 2, radius // 5
        )
        chosen = np.flatnonzero(plausible & (excess[:, 0] > 0.9 * least_excess))
        chosen = chosen[np.argsort(-excess[chosen, 0], kind="stable")[:_MOST_CANDIDATES]]
        return chosen, references[chosen]

    def _is_wide(self, rows: np.ndarray, columns: np.ndarray, level: np.ndarray, reach: int) -> np.ndarray:
        return filters.opening(self._smooth, 2 * reach + 1)[rows, columns] > level

    @property
    def _evenness(self) -> float:
        return self._surfaces.tolerance

    def _judge_cell(self, window: Window, region: np.ndarray, least_excess: float) -> Spot | None:
        area, length, width = (measure[1] for measure in measure_parts(region.view(np.uint8)))
        if length > 2.6 * width or (area > _POINT_AREA and area < 0.75 * length * width):
            return None
        levels = self._levels[window]
        distance = ndimage.distance_transform_edt(~region) - (1.5 + width / 6)  # beyond the halo
        close, around = (distance > 0) & (distance <= 4), (distance > 0) & (distance <= 8)
        neighbours = levels[around & self._surfaces.modules[window]]
        if len(neighbours) < 8:
            return None
        peak, reference = float(levels[region].max()), float(np.median(neighbours))
        excess = peak - reference
        if excess < max(least_excess, 7.5 * np.median(np.abs(neighbours - reference))):
            return None

        even = self._unevenness[window] < min(0.15 * excess, self._evenness)
        glass = (even & (np.abs(levels - reference) < 0.15 * excess) & self._near_modules[window])[
            close
        ].mean()
        rival = (np.percentile(levels[around], 95) - reference) / excess
        if area <= _POINT_AREA:
            beside_frame = self._surfaces.seams[window][distance < 6].any()
            junction_box = beside_frame and excess < _JUNCTION_BOX_DEPTHS * self._surfaces.frame_depth
            hot = glass >= 0.12 and rival < 0.33 and not junction_box
        elif self._tables[window][close].mean() > 0.9 and width >= 5 and area > 0.85 * length * width:
            hot = glass >= 0.15  # no ground is near, so what else is hot is another cell
        else:
            hot = glass >= 0.25 and rival < 0.22 and len(neighbours) >= 0.35 * around.sum()
        return (
            Spot(box_of(region, window[0].start, window[1].start), int(area), peak, reference)
            if hot
            else None
        )

    def _warm_patches(self, least_excess: float, taken: np.ndarray) -> Iterator[Spot]:
        """Modules and substrings that are evenly warmer than their neighbours, with a sharp edge."""
        patches = self._surfaces.patches
        # Most patches are sound modules: spare them the closer look.
        coldest = filters.erode(np.where(self._surfaces.modules, self._smooth, np.inf)[::4, ::4], 9)
        suspects = np.unique(patches[::4, ::4][self._smooth[::4, ::4] - coldest > least_excess])
        extents = ndimage.find_objects(patches)
        for label in suspects[suspects > 0][:_MOST_CANDIDATES]:
            window = _around(*extents[label - 1], 16)
            core = patches[window] == label
            if spot := self._judge_patch(window, core, least_excess):
                taken[window] |= filters.dilate(core, 7)
                yield spot

    def _judge_patch(self, window: Window, core: np.ndarray, least_excess: float) -> Spot | None:
        smooth = self._smooth[window]
        extent = filters.dilate(core, 11)
        around = filters.dilate(core, 29) & ~filters.dilate(core, 17)
        on_modules = around & self._near_modules[window]
        if on_modules.sum() <= 0.5 * around.sum():
            return None
        low, level, high = np.percentile(smooth[core], [5, 50, 95])
        reference = float(np.median(smooth[on_modules]))
        excess = level - reference
        if excess < least_excess or high - low > 0.5 * excess:
            return None
        alike = on_modules & (np.abs(smooth - reference) < 0.25 * excess)
        glow = self._surfaces.modules[window] & around & (smooth > reference + 0.3 * excess)
        if alike.sum() < 0.5 * around.sum() or glow.sum() > 0.08 * around.sum():
            return None
        region = extent & (smooth > reference + excess / 2)
        box = box_of(region, window[0].start, window[1].start)
        area, length, width = (measure[1] for measure in measure_parts(region.view(np.uint8)))
        peak = float(self._levels[window][region].max())
        return Spot(box, int(area), peak, reference, broad=bool(length > 1.4 * width))

    def _at_full_size(self, spot: Spot) -> Spot:
        if self._factor == 1:
            return spot
        height, width = self._full.shape
        left, top, right, bottom = (edge * self._factor for edge in spot.box)
        box = (left, top, min(right, width), min(bottom, height))
        peak = float(self._full[top:bottom, left:right].max())
        return replace(spot, box=box, area=spot.area * self._factor**2, peak=peak)


def _around(rows: slice, columns: slice, margin: int) -> Window:
    return (
        slice(max(int(rows.start) - margin, 0), rows.stop + margin),
        slice(max(int(columns.start) - margin, 0), columns.stop + margin),
    )


def _reaches_border(region: np.ndarray) -> bool:
    return bool(region[[0, -1]].any() or region[:, [0, -1]].any())
