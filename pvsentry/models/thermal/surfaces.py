"""Finds the module surfaces in a field view. Levels are those of an 8-bit picture.

Glass is even, and frames and clamps cut it with thin cold seams that have the same level on both sides.
Rough ground is not even; roads and shadows have no seams. Where no seams show, modules are still even
rectangles of one size.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from pvsentry.models.thermal import filters
from pvsentry.models.thermal.spots import measure_parts

_SEAM_WIDTH = 7  # pixels, at most
_BLOCK = 2  # pixels; surfaces are found on blocks
_SEAM_REACH = 12  # blocks
_LEAST_SEAM = 3  # blocks
_LEAST_SURFACE = 40  # blocks
_LEAST_SEAM_DEPTH = 6.0
_LEAST_PANES = 3
_LEAST_PATCH = 12  # blocks
_LEAST_GLASS = 0.4  # of a surface


@dataclass(frozen=True)
class Scene:
    """A picture and its modules. All arrays have the picture's shape."""

    levels: np.ndarray
    smooth: np.ndarray
    modules: np.ndarray  # a mask, which stops short of edges and of hot spots
    seams: np.ndarray  # a mask
    patches: np.ndarray  # labels of the even, solid parts: modules, or stripes of them
    frame_depth: float  # how much colder than the glass a frame is
    tolerance: float  # how much the level may change within a few pixels of glass

    @cached_property
    def near_modules(self) -> np.ndarray:
        return filters.dilate(self.modules, 7)

    @cached_property
    def tables(self) -> np.ndarray:
        """The modules with the holes between and in them."""
        return filters.closing(self.modules, 25)

    @cached_property
    def unevenness(self) -> np.ndarray:
        return filters.local_range(self.smooth)

    @cached_property
    def usual_level(self) -> np.ndarray:
        """The mean of the modules within some 50 pixels. It spares most regions a closer look."""
        modules = self.modules[::4, ::4].astype(np.float32)
        total = ndimage.uniform_filter(self.smooth[::4, ::4] * modules, 25)
        return filters.enlarge(total / (ndimage.uniform_filter(modules, 25) + 1e-4), 4, self.levels.shape)


def find_surfaces(levels: np.ndarray) -> Scene:
    smooth = filters.blur(levels)
    level = filters.shrink(smooth, _BLOCK)
    glass = filters.shrink(filters.closing(smooth, _SEAM_WIDTH), _BLOCK)
    depth, slope = glass - level, filters.local_range(glass)
    grain = max(float(np.percentile(slope[::2, ::2], 20)), 2.0)
    tolerance, least_depth = 3 * grain + 2, max(2 * grain, _LEAST_SEAM_DEPTH)
    plain = filters.local_range(level) < tolerance
    patches, panes = _patches(plain)

    # The deeper seams are frames. They tell which others are mere scratches, and what counts as even.
    depths = depth[_mostly(slope < tolerance) & (depth > least_depth)]
    frame_depth = float(np.percentile(depths, 80)) if len(depths) else 0.0
    loose_tolerance = max(tolerance, 0.45 * frame_depth)
    even = _mostly(slope < loose_tolerance)
    deep = depth > max(least_depth, 0.5 * frame_depth)
    seams = _long_seams(even & deep)
    framed = even & _beside(seams > 0, glass, 1.3 * loose_tolerance)

    # Filling the seams makes speckled ground look even too, but it leaves little of it as it was.
    untouched = depth < 0.5 * loose_tolerance
    framed &= ndimage.uniform_filter(untouched.astype(np.float32), 9) > 0.4
    modules = _tables(filters.opening(framed, 3), seams, untouched & (slope < tolerance)) | panes
    modules, deep, patches = (
        filters.enlarge(each, _BLOCK, smooth.shape) for each in (modules, deep, patches)
    )
    return Scene(levels, smooth, modules, deep, patches, frame_depth, tolerance)


def _mostly(mask: np.ndarray) -> np.ndarray:
    return mask & (ndimage.uniform_filter(mask.astype(np.float32), 7) > 0.5)


def _long_seams(seams: np.ndarray) -> np.ndarray:
    """Labels of the seams that are more than a speck."""
    labels, _ = ndimage.label(seams, np.ones((3, 3)))
    return labels * (np.bincount(labels.ravel()) >= _LEAST_SEAM)[labels]


def _tables(framed: np.ndarray, seams: np.ndarray, glassy: np.ndarray) -> np.ndarray:
    """The parts that are large, much like glass, and cut by more than the shadow of one stone."""
    labels, count = ndimage.label(framed, np.ones((3, 3)))
    area = np.bincount(labels.ravel())
    owners = labels[seams > 0]
    _, first_of_seam = np.unique(seams[seams > 0], return_index=True)
    seam_area, seam_count, glass_area = (
        np.bincount(each, minlength=count + 1) for each in (owners, owners[first_of_seam], labels[glassy])
    )
    cut = (seam_count >= 3) | (seam_area >= _LEAST_SURFACE)
    return framed & (cut & (area >= _LEAST_SURFACE) & (glass_area >= _LEAST_GLASS * area))[labels]


def _beside(seams: np.ndarray, glass: np.ndarray, tolerance: float) -> np.ndarray:
    """What is near a seam, and at the level of the glass there."""
    if not seams.any():
        return seams
    distance, nearest = ndimage.distance_transform_edt(~seams, return_indices=True)
    return (distance < _SEAM_REACH) & (np.abs(glass - glass[tuple(nearest)]) < tolerance)


def _patches(plain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels of the solid parts, and a mask of the panes among them: of one size, and unlike a road."""
    labels, _ = ndimage.label(plain)
    area, length, width = measure_parts(labels)
    solid = (area >= _LEAST_PATCH) & (area > 0.85 * length * width)
    pane = solid & (area >= _LEAST_SURFACE) & (length < 4 * width)
    sizes = np.sort(area[pane])
    alike = np.searchsorted(sizes, area * 1.25) - np.searchsorted(sizes, area / 1.25)
    return labels * solid[labels], (pane & (alike >= _LEAST_PANES))[labels]
