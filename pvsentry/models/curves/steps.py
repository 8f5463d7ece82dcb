"""Departures from the smooth, concave curve of an evenly lit array. Curves are scaled to Isc = Voc = 1."""

from typing import NamedTuple

import numpy as np

_SMALLEST_NOTCH = 0.007
_NOTCH_SIGMAS = 6.0
# Many tracers take the point at 0 V apart from the sweep, so a jump there is not a bypass diode.
_FIRST_NOTCH_VOLTAGE = 0.08
_SIGMAS_PER_MAD = 1.4826
_FEWEST_FOR_NOISE = 7


class Noise(NamedTuple):
    """The scatter of points across the curve, where it is flat and where it is steep."""

    current: float
    voltage: float


def noise_of(voltage: np.ndarray, current: np.ndarray) -> Noise:
    run, fall = voltage[2:] - voltage[:-2], current[2:] - current[:-2]
    cross = (current[1:-1] - current[:-2]) * run - (voltage[1:-1] - voltage[:-2]) * fall
    off_chord = cross / np.hypot(run, fall)
    steep = fall < -2 * run
    return Noise(_sigma(off_chord[~steep]), _sigma(off_chord[steep]))


def _sigma(off_chord: np.ndarray) -> float:
    """Noise puts a point and its neighbour on opposite sides of their chords; curvature does not."""
    if len(off_chord) < _FEWEST_FOR_NOISE:
        return 0.0
    return _SIGMAS_PER_MAD * float(np.median(np.abs(np.diff(off_chord)))) / 5**0.5


def rise(voltage: np.ndarray, current: np.ndarray, noise: Noise) -> float:
    """The largest climb of current with voltage, less what noise explains."""
    # In the steep part, noise in voltage reorders neighbouring points.
    earlier = np.searchsorted(voltage, voltage - _NOTCH_SIGMAS * noise.voltage, side="right") - 1
    lowest = np.minimum.accumulate(current)[np.maximum(earlier, 0)]
    return max(float((current - lowest).max()) - _NOTCH_SIGMAS * noise.current, 0.0)


def bypass_steps(voltage: np.ndarray, current: np.ndarray, noise: Noise) -> list[float]:
    """The current lost over each notch under the curve's concave hull."""
    from scipy.optimize import isotonic_regression

    widths = np.maximum(np.diff(voltage), 1e-9)
    hull_slopes = isotonic_regression(np.diff(current) / widths, weights=widths, increasing=False).x
    hull = current[0] + np.cumsum(hull_slopes * widths)
    smallest = np.maximum(
        _SMALLEST_NOTCH * np.hypot(1, hull_slopes),
        _NOTCH_SIGMAS * np.hypot(noise.current, noise.voltage * hull_slopes),
    )
    notches = _peaks([0.0, *((hull - current[1:]) / smallest).tolist()], prominence=1.0)
    return [
        float(current[start] - current[notch])
        for start, notch in notches
        if voltage[notch] > _FIRST_NOTCH_VOLTAGE
    ]


def _peaks(values: list[float], prominence: float) -> list[tuple[int, int]]:
    """The foot and the top of each peak that stands out on both sides."""
    peaks = []
    foot = top = 0
    for index, value in enumerate(values):
        risen = values[top] - values[foot] > prominence
        if risen and value < values[top] - prominence:
            peaks.append((foot, top))
            foot = top = index
        elif not risen and value <= values[foot] + 1e-9:
            foot = top = index
        elif value > values[top]:
            top = index
    return peaks
