"""Temperatures from a FLIR-format radiometric JPEG.

The JPEG's APP1 segments that open with "FLIR" join into one FFF file: a header, a directory, and records,
of which one holds the sensor's counts and one the calibration.
"""

import io
import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image

from pvsentry import limits

ZERO_CELSIUS = 273.15
_SEGMENT_MARK = b"FLIR\0"
_SEGMENT_HEADER = 8
_DIRECTORY_ENTRY = 32
_RECORD_HEADER = 32
_COUNTS, _CALIBRATION = 0x01, 0x20


class UnreadableTemperatures(ValueError):
    """The radiometric data cannot be used. The picture still can."""


@dataclass(frozen=True)
class Calibration:
    """The camera's Planck curve and the scene as the operator set it. Temperatures are in kelvin."""

    emissivity: float
    distance: float
    reflected: float
    air: float
    window: float
    window_transmission: float
    humidity: float
    planck_r1: float
    planck_b: float
    planck_f: float
    alpha1: float
    alpha2: float
    beta1: float
    beta2: float
    mixture: float
    planck_o: int
    planck_r2: float

    def celsius(self, counts: np.ndarray) -> np.ndarray:
        """Take off what the window, the air and reflections add, and invert the Planck curve."""
        air = self._air_transmission()
        through_window = counts - (1 - self.window_transmission) * self._counts_at(self.window)
        through_air = through_window / self.window_transmission - (1 - air) * self._counts_at(self.air)
        emitted = through_air / air - (1 - self.emissivity) * self._counts_at(self.reflected)
        radiance = self.planck_r2 * (emitted / self.emissivity + self.planck_o)
        return self.planck_b / np.log(self.planck_r1 / radiance + self.planck_f) - ZERO_CELSIUS

    def _counts_at(self, kelvin: float) -> float:
        growth = np.exp(np.divide(self.planck_b, kelvin)) - self.planck_f
        return self.planck_r1 / (self.planck_r2 * growth) - self.planck_o

    def _air_transmission(self) -> float:
        fraction = self.humidity / 100 if self.humidity > 2 else self.humidity
        saturation = np.exp(np.polyval([6.8455e-7, -2.7816e-4, 6.939e-2, 1.5587], self.air - ZERO_CELSIUS))
        path, vapour = np.sqrt(self.distance), np.sqrt(fraction * saturation)
        first = np.exp(-path * (self.alpha1 + self.beta1 * vapour))
        second = np.exp(-path * (self.alpha2 + self.beta2 * vapour))
        return self.mixture * first + (1 - self.mixture) * second


def flir_file(segments: Sequence[tuple[str, bytes]]) -> bytes:
    """The FFF file in a JPEG's application segments; empty if there is none."""
    parts = (body for marker, body in segments if marker == "APP1" and body.startswith(_SEGMENT_MARK))
    return b"".join(part[_SEGMENT_HEADER:] for part in parts)


def read_celsius(file: bytes) -> np.ndarray:
    """The temperature of each sensor pixel; NaN where the count is outside the calibration."""
    try:
        records = _records(file)
        counts, calibration = _counts(records[_COUNTS]), _calibration(records[_CALIBRATION])
    except UnreadableTemperatures:
        raise
    except (struct.error, KeyError, ValueError, OSError, SyntaxError):
        raise UnreadableTemperatures("it is incomplete or damaged") from None
    lowest = int(counts.min())
    with np.errstate(all="ignore"):
        table = calibration.celsius(np.arange(lowest, int(counts.max()) + 1, dtype=np.float64))
        celsius = np.where((table > -200) & (table < 3000), table, np.nan).astype(np.float32)[counts - lowest]
    if np.isnan(celsius).mean() > 0.5:
        raise UnreadableTemperatures("its calibration gives no plausible temperatures")
    return celsius


def _records(file: bytes) -> dict[int, bytes]:
    (version,) = struct.unpack_from(">I", file, 20)
    order = ">" if 100 <= version < 200 else "<"
    directory, count = struct.unpack_from(f"{order}II", file, 24)
    records: dict[int, bytes] = {}
    for index in range(count):
        kind, start, length = struct.unpack_from(f"{order}H10xII", file, directory + index * _DIRECTORY_ENTRY)
        if kind in (_COUNTS, _CALIBRATION) and kind not in records:
            records[kind] = file[start : start + length]
    return records


def _byte_order(record: bytes) -> str:
    """Each record opens with the number 2, in its own byte order."""
    return "<" if record.startswith(b"\2\0") else ">"


def _counts(record: bytes) -> np.ndarray:
    order = _byte_order(record)
    width, height = struct.unpack_from(f"{order}HH", record, 2)
    if not 0 < width * height <= limits.MAX_IMAGE_PIXELS:
        raise UnreadableTemperatures(f"it claims {width} x {height} pixels")
    body = record[_RECORD_HEADER:]
    if not body.startswith(b"\x89PNG"):
        return np.frombuffer(body, f"{order}u2", width * height).reshape(height, width)
    with Image.open(io.BytesIO(body), formats=["PNG"]) as png:
        if png.size != (width, height) or not png.mode.startswith("I"):
            raise ValueError("not the counts that the header describes")
        counts = np.asarray(png).astype(np.uint16)
    # Most cameras put little-endian counts into the big-endian PNG. The right order is the smooth one.
    return min(counts, counts.byteswap(), key=lambda each: np.abs(np.diff(each.astype(np.int32))).sum())


def _calibration(record: bytes) -> Calibration:
    order = _byte_order(record)
    scene = struct.unpack_from(f"{order}6f4xf", record, 0x20)
    planck = struct.unpack_from(f"{order}3f", record, 0x58)
    atmosphere = struct.unpack_from(f"{order}5f", record, 0x70)
    offsets = struct.unpack_from(f"{order}if", record, 0x308)
    return Calibration(*scene, *planck, *atmosphere, *offsets)
