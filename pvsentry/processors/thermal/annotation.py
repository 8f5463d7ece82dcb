"""The picture of a finding, for the report."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw

from pvsentry.models.thermal.spots import Spot
from pvsentry.processors.thermal.decoding import LEVELS_PER_KELVIN, Thermogram

_SHORTEST, _LONGEST = 160, 640  # pixels on the long side
_MOST_BYTES = 45_000  # 60 kB in base64
_MARK = (0, 255, 160)
_MARGIN = 4  # pixels between a spot and its mark


def annotated(image: Thermogram, spots: Sequence[Spot]) -> Image.Image:
    """The image, at a size to look at, with a box around each spot."""
    picture = Image.fromarray(_shown(image))
    scale = min(max(*picture.size, _SHORTEST), _LONGEST) / max(picture.size)
    size = (max(round(picture.width * scale), 1), max(round(picture.height * scale), 1))
    picture = picture.resize(size, Image.Resampling.BILINEAR).convert("RGB")
    draw = ImageDraw.Draw(picture)
    for rank, spot in enumerate(spots):
        left, top = (max(edge * scale - _MARGIN, 0) for edge in spot.box[:2])
        right, bottom = (
            min(edge * scale + _MARGIN, end) - 1 for edge, end in zip(spot.box[2:], size, strict=True)
        )
        draw.rectangle((left, top, max(right, left), max(bottom, top)), outline=_MARK, width=2)
        if image.radiometric and rank < 3:
            place = (min(left, size[0] - 44), top - 14 if top > 14 else bottom + 2)
            draw.text(
                place, f"+{spot.excess / LEVELS_PER_KELVIN:.1f} K", _MARK, stroke_width=1, stroke_fill="black"
            )
    return picture


def as_base64_jpeg(picture: Image.Image) -> str:
    quality = 70
    while True:
        file = io.BytesIO()
        picture.save(file, "JPEG", quality=quality)
        if file.tell() <= _MOST_BYTES:
            return base64.b64encode(file.getvalue()).decode()
        if quality > 30:
            quality -= 20
        else:
            picture = picture.resize((picture.width * 3 // 4 + 1, picture.height * 3 // 4 + 1))


def _shown(image: Thermogram) -> np.ndarray:
    if image.colours is not None:
        return image.colours
    if image.eight_bit:
        return image.levels.astype(np.uint8)
    low, high = np.percentile(image.levels[::2, ::2], [1, 99.99])
    return ((image.levels - low) * (255 / (high - low or 1))).clip(0, 255).astype(np.uint8)
