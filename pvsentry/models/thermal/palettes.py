"""From false colour back to the order of cold and hot, without knowing the palette.

Ironbow, inferno and their like grow brighter with heat, so their luma is the order, and JPEG keeps luma
best. Rainbow palettes are brightest in the middle, and their hue is the order.
"""

import numpy as np

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
_SAMPLE = 8000  # pixels
_VIVID_CHROMA = 60
_HUE_CUT = 315  # degrees; magenta is at the cold end of a rainbow, and pink at the hot one
_RAINBOW_HUES = (-45, 0, 60, 180, 240, 315)
_RAINBOW_LEVELS = (245, 223, 159, 96, 32, 0)
_RAINBOW_END = 64  # the levels over which blue fades to black, and red to black or white


def heat_order(rgb: np.ndarray) -> np.ndarray:
    """Levels from 0 (cold) to 255 (hot) for an 8-bit picture [H, W, 3]."""
    colours = rgb.astype(np.float32)
    luma = colours @ _LUMA
    if not _is_rainbow(_sample(colours), room_for_text=min(rgb.shape[:2]) >= 100):
        return luma
    hue, chroma, value = _hue_chroma_value(colours)
    hue = np.where(hue > _HUE_CUT, hue - 360, hue)
    darkness, paleness = 1 - value / 255, (value - chroma) / 255
    redness, blueness = np.clip(1 - hue / 20, 0, 1), np.clip((hue - 210) / 30, 0, 1)
    ends = redness * (darkness + paleness / 2) - blueness * darkness
    by_hue = np.interp(hue, _RAINBOW_HUES, _RAINBOW_LEVELS) + _RAINBOW_END * ends
    # Black, white and grey have no hue to speak of.
    trust = np.clip(chroma / _VIVID_CHROMA, 0, 1)
    return np.clip(trust * by_hue + (1 - trust) * luma, 0, 255).astype(np.float32)


def is_photograph(rgb: np.ndarray) -> bool:
    """Whether the colours are those of visible light: there, but mostly pale, and not tied to brightness."""
    colours = _sample(rgb).astype(np.float32)
    luma = colours @ _LUMA
    tint = colours - luma[:, None]
    chroma = np.ptp(colours, axis=1)
    if np.median(chroma) < 6 or np.percentile(chroma, 75) > 110:
        return False
    bins = (luma // 8).astype(int)
    expected = (
        np.stack([np.bincount(bins, column) for column in tint.T], axis=1)[bins]
        / np.bincount(bins)[bins, None]
    )
    return bool(np.abs(tint - expected).mean() > 0.3 * np.abs(tint).mean())


def hsv_cone(rgb: np.ndarray) -> np.ndarray:
    """HSV as points of its cone, so that hue wraps around and means nothing in black or white."""
    hue, chroma, value = _hue_chroma_value(rgb.astype(np.float32))
    return (
        np.stack([chroma * np.cos(np.radians(hue)), chroma * np.sin(np.radians(hue)), value], axis=-1) / 255
    )


def _sample(rgb: np.ndarray) -> np.ndarray:
    step = max(int((rgb.shape[0] * rgb.shape[1] / _SAMPLE) ** 0.5), 1)
    return rgb[::step, ::step].reshape(-1, 3)


def _is_rainbow(colours: np.ndarray, room_for_text: bool) -> bool:
    """Green, more than lettering would explain. Viridis has it too, but dull, and has no red."""
    hue, chroma, value = _hue_chroma_value(colours)
    vivid = chroma > _VIVID_CHROMA
    green = vivid & (hue > 70) & (hue < 170)
    if green.mean() <= (0.015 if room_for_text else 0.002):
        return False
    return bool(np.median(value[green]) > 230 or (vivid & (hue < 40)).mean() > 0.002)


def _hue_chroma_value(colours: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    red, green, blue = np.moveaxis(colours, -1, 0)
    value = np.maximum(np.maximum(red, green), blue)
    chroma = value - np.minimum(np.minimum(red, green), blue)
    divisor = np.maximum(chroma, 1e-6)
    sextant = np.where(value == green, 2 + (blue - red) / divisor, 4 + (red - green) / divisor)
    hue = 60 * np.where(value == red, (green - blue) / divisor, sextant)
    return np.where(hue < 0, hue + 360, hue), chroma, value
