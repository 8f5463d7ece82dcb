"""Brings a picture of one module to the size and orientation that the defect network knows."""

import numpy as np
from PIL import Image

from pvsentry.models.thermal.network import CROP_SHAPE


def as_crop(levels: np.ndarray) -> np.ndarray:
    upright = levels.T if levels.shape[1] > levels.shape[0] else levels
    if upright.shape != CROP_SHAPE:
        upright = np.asarray(Image.fromarray(upright).resize(CROP_SHAPE[::-1], Image.Resampling.LANCZOS))
    return upright.clip(0, 255)
