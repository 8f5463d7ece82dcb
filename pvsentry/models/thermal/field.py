"""Finds what is hot on the modules of a field view, judged against the modules around it."""

import math

import numpy as np

from pvsentry.models.thermal import filters
from pvsentry.models.thermal.hot_cells import hot_cells
from pvsentry.models.thermal.spots import Spot
from pvsentry.models.thermal.surfaces import find_surfaces
from pvsentry.models.thermal.warm_modules import warm_modules

_WORKING_PIXELS = 700_000  # a larger picture is reduced


class FieldView:
    """One frame, in levels like those of an 8-bit picture."""

    def __init__(self, levels: np.ndarray) -> None:
        self._levels = levels
        self._factor = math.ceil(math.sqrt(levels.size / _WORKING_PIXELS))
        self._scene = find_surfaces(filters.shrink(levels, self._factor))

    @property
    def modules(self) -> np.ndarray:
        return filters.enlarge(self._scene.modules, self._factor, self._levels.shape)

    @property
    def module_share(self) -> float:
        return float(self._scene.modules.mean())

    def hot_spots(self, least_excess: float) -> list[Spot]:
        """The regions at least `least_excess` levels above their surroundings, the hottest first."""
        broad = list(warm_modules(self._scene, least_excess))
        cells = [
            cell
            for cell in hot_cells(self._scene, least_excess)
            if not any(_is_part_of(cell, spot) for spot in broad)
        ]
        spots = [spot.enlarged(self._factor, self._levels) for spot in cells + broad]
        return sorted(spots, key=lambda spot: -spot.excess)


def _is_part_of(cell: Spot, broad: Spot) -> bool:
    """Whether it is the same warmth found twice, and not a hot cell on a warm module."""
    x, y = (cell.box[0] + cell.box[2]) / 2, (cell.box[1] + cell.box[3]) / 2
    left, top, right, bottom = broad.box
    return left <= x <= right and top <= y <= bottom and cell.reference < broad.reference + broad.excess / 2
