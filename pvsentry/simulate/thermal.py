"""Drone flights over rows of modules, as radiometric TIFFs and false-colour JPEGs."""

import io
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image as Pillow
from scipy import ndimage

from pvsentry.events import Event, Image
from pvsentry.outputs import Fault
from pvsentry.simulate.truth import TrueFault
from pvsentry.times import format_time

_SHAPE = (256, 320)
_MODULE = (36, 20)  # pixels, with the frame
_TABLE_TOPS = (22, 150)  # each table is two modules high
_SHADOW = 14  # pixels
_DAY, _NOON = 86400.0, 43200.0
_FRAME_INTERVAL = 2.0  # seconds
_FRAMES_OF_A_ROW = 2
_IRON = np.array([(0, 0, 20), (60, 0, 140), (170, 20, 150), (230, 90, 20), (250, 180, 0), (255, 255, 235)])


class Defect(NamedTuple):
    """`module` is a row and a column of modules, `kelvin` the rise in temperature."""

    fault: Fault
    module: tuple[int, int]
    kelvin: float

    @property
    def pixels(self) -> tuple[slice, slice]:
        """A cell for a hot spot, otherwise the whole module."""
        row, column = self.module
        top, left = _TABLE_TOPS[row // 2] + row % 2 * _MODULE[0], column * _MODULE[1]
        if self.fault == "hot_spot":
            return slice(top + 14, top + 19), slice(left + 8, left + 13)
        return slice(top, top + _MODULE[0]), slice(left, left + _MODULE[1])


def scene(random: np.random.Generator, defects: Sequence[Defect] = ()) -> np.ndarray:
    """A view from above in °C: two tables, their shadows, and ground that is in places hotter than they."""

    def texture(size: float) -> np.ndarray:
        noise = ndimage.gaussian_filter(random.standard_normal(_SHAPE), size)
        return noise / noise.std()

    ground = texture(1.2)
    celsius = 43 + 3.5 * ground + 2 * texture(8)
    rows, columns = np.indices((2 * _MODULE[0], _SHAPE[1]))
    frames = (rows % _MODULE[0] < 2) | (columns % _MODULE[1] < 2)
    glass = 44 + 0.5 * texture(16)
    for top in _TABLE_TOPS:
        table = slice(top, top + len(rows))
        shadow = slice(table.stop, table.stop + _SHADOW)
        celsius[table] = glass[table] - 3.5 * frames
        celsius[shadow] = 30 + 0.5 * ground[shadow]
    for defect in defects:
        celsius[defect.pixels] += defect.kelvin
    return ndimage.gaussian_filter(celsius, 0.6) + random.normal(0, 0.06, _SHAPE)


def radiometric_tiff(celsius: np.ndarray) -> bytes:
    file = io.BytesIO()
    Pillow.fromarray(np.rint((celsius + 273.15) * 100).astype(np.uint16)).save(file, "TIFF")
    return file.getvalue()


def false_colour_jpeg(celsius: np.ndarray) -> bytes:
    stops = np.linspace(28, 58, len(_IRON))
    colours = np.stack([np.interp(celsius, stops, channel) for channel in _IRON.T], axis=-1)
    file = io.BytesIO()
    Pillow.fromarray(colours.astype(np.uint8)).save(file, "JPEG", quality=90)
    return file.getvalue()


def simulate(
    site: str, start: float, end: float, seed: int, assets: int, faulty: bool
) -> tuple[list[Event], list[TrueFault]]:
    """Two flights. With `faulty`, three rows have a defect, and the second is repaired between the flights."""
    random = np.random.default_rng(seed)
    flights = _flight_times(start, end)
    kinds: list[tuple[Fault, float]] = [("hot_spot", 24.0), ("hot_spot", 13.0), ("thermal_anomaly", 6.5)]
    defects = {
        int(row): Defect(fault, (int(random.integers(4)), int(random.integers(2, 14))), kelvin)
        for row, (fault, kelvin) in zip(random.permutation(assets), kinds if faulty else [], strict=False)
    }
    repaired = list(defects)[1:2]
    events: list[Event] = []
    truth = []
    for row in range(assets):
        asset = f"row-{row + 1:02}"
        encode, suffix = (
            (false_colour_jpeg, "jpg")
            if row in repaired or row % 4 == 3 and row not in defects
            else (radiometric_tiff, "tif")
        )
        passes = [flight + row * _FRAMES_OF_A_ROW * _FRAME_INTERVAL for flight in flights]
        for flight, arrival in enumerate(passes):
            present = [defects[row]] if row in defects and not (flight and row in repaired) else []
            for frame in range(_FRAMES_OF_A_ROW):
                name = f"flight{flight + 1}_{row * _FRAMES_OF_A_ROW + frame + 1:04}.{suffix}"
                time = arrival + frame * _FRAME_INTERVAL
                if time < end:
                    events.append(Image(site, asset, time, encode(scene(random, present)), "field", name))
        if row in defects and passes[0] < end:
            mended = format_time(passes[1]) if row in repaired and passes[1] < end else None
            detail = f"{defects[row].kelvin:g} K"
            truth.append(
                TrueFault(site, asset, defects[row].fault, format_time(passes[0]), mended, detail=detail)
            )
    return sorted(events, key=lambda event: event.time), truth


def _flight_times(start: float, end: float) -> tuple[float, float]:
    """At noon in the second half of the span, if it has the days for that."""
    days = int((end - start) // _DAY)
    if days < 2:
        return start + round(0.45 * (end - start)), start + round(0.6 * (end - start))
    return start + min(days // 2, days - 2) * _DAY + _NOON, start + (days - 1) * _DAY + _NOON
