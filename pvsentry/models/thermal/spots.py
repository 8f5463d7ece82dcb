"""A hot region of a picture."""

from dataclasses import dataclass

import numpy as np

Box = tuple[int, int, int, int]


@dataclass(frozen=True)
class Spot:
    """`box` is x1, y1, x2, y2 with the ends excluded. `reference` is the level of the modules around."""

    box: Box
    area: int
    peak: float
    reference: float
    broad: bool = False  # a warm module or substring, not a hot cell

    @property
    def excess(self) -> float:
        return self.peak - self.reference


def box_of(region: np.ndarray, top: int = 0, left: int = 0) -> Box:
    rows, columns = np.flatnonzero(region.any(axis=1)), np.flatnonzero(region.any(axis=0))
    return left + int(columns[0]), top + int(rows[0]), left + int(columns[-1]) + 1, top + int(rows[-1]) + 1
