"""Regions of a picture, and their geometry."""

from dataclasses import dataclass, replace

import numpy as np

Box = tuple[int, int, int, int]
Window = tuple[slice, slice]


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

    def enlarged(self, factor: int, levels: np.ndarray) -> "Spot":
        """The spot in `levels`, having been found in a copy that was reduced by `factor`."""
        if factor == 1:
            return self
        height, width = levels.shape
        left, top, right, bottom = (edge * factor for edge in self.box)
        box = (left, top, min(right, width), min(bottom, height))
        peak = float(levels[top:bottom, left:right].max())
        return replace(self, box=box, area=self.area * factor**2, peak=peak)


def widened(window: Window, margin: int) -> Window:
    rows, columns = (slice(max(int(span.start) - margin, 0), span.stop + margin) for span in window)
    return rows, columns


def box_of(region: np.ndarray, window: Window) -> Box:
    """The box, in the whole picture, of a mask over `window`."""
    rows = np.flatnonzero(region.any(axis=1)) + window[0].start
    columns = np.flatnonzero(region.any(axis=0)) + window[1].start
    return int(columns[0]), int(rows[0]), int(columns[-1]) + 1, int(rows[-1]) + 1


def measure(region: np.ndarray) -> tuple[int, float, float]:
    """`measure_parts` for one mask."""
    area, length, width = measure_parts(region)
    return int(area[1]), float(length[1]), float(width[1])


def measure_parts(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By label: the area, and the length and width of the rectangle that has the same moments."""
    rows, columns = np.nonzero(labels)
    owner = labels[rows, columns].astype(np.intp)
    area = np.bincount(owner, minlength=1)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(owner, values, minlength=1) / np.maximum(area, 1)

    down, across = rows - mean(rows)[owner], columns - mean(columns)[owner]
    vertical, horizontal, mixed = mean(down**2), mean(across**2), mean(down * across)
    middle, gap = (vertical + horizontal) / 2, np.hypot((vertical - horizontal) / 2, mixed)
    return area, np.sqrt(12 * (middle + gap) + 1), np.sqrt(12 * (middle - gap) + 1)
