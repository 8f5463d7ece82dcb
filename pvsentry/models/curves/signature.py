"""The electrical signature of a curve: how far it departs from a healthy one, in the ways that faults do.

Each entry of a signature is in units of its tolerance, so that 1 is the border of a fault.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from pvsentry.models.curves.diode import ZERO_CELSIUS, Conditions, Diode
from pvsentry.models.curves.shape import Shape

CurveFault = Literal["partial_shading", "open_circuit", "short_circuit", "aging"]
Condition = Literal["healthy", CurveFault]
# In order of precedence: each of these distorts the features by which the later ones are known.
FAULTS: tuple[CurveFault, ...] = ("partial_shading", "open_circuit", "short_circuit", "aging")

STEP_TOLERANCE = 0.04  # of Isc; smaller steps are the mismatch of ordinary modules
_LEAK_TOLERANCE = 0.08
_DIM_LIGHT = 0.6  # suns; below it, resistance and leak are known less well
_HOTTEST_MODULE = 95.0
_PLAUSIBLE_CURRENT = (0.8, 1.25)
# A fit trades knee against resistance, but is sure of the voltage at this share of Isc.
_PIVOT = 0.7


class Signature(NamedTuple):
    """In the order of FAULTS; aging has two entries."""

    step: float = 0.0
    lost_current: float = 0.0
    lost_voltage: float = 0.0
    resistance: float = 0.0
    leak: float = 0.0


class Tolerances(NamedTuple):
    """What a healthy array may differ by: shares of Isc, of Voc and of Voc / Isc."""

    current: float
    voltage: float
    resistance: float


class Reference(NamedTuple):
    """A healthy array at standard conditions. `knee_known` is False if the knee is only assumed."""

    diode: Diode
    tolerances: Tolerances
    knee_known: bool = True
    strings: int | None = None


class SensorMismatch(ValueError):
    """The curve contradicts the irradiance or temperature reading. The message says how."""


def strengths(signature: Sequence[float]) -> dict[CurveFault, float]:
    return dict(zip(FAULTS, (*signature[:3], max(signature[3:])), strict=True))


def name_of(signature: Sequence[float], border: float = 1.0) -> Condition:
    return next((fault for fault, strength in strengths(signature).items() if strength > border), "healthy")


def signature_of(
    shape: Shape, reference: Reference, conditions: Conditions, usual_current: float = 1.0
) -> Signature:
    """The signature of a curve without bypass steps. Raises SensorMismatch.

    `usual_current` is the ratio of measured to expected current that the site's arrays show at present,
    through dirt or a drifting sensor.
    """
    measured, tolerances = shape.diode, reference.tolerances
    expected = reference.diode.at(conditions)
    current_ratio = measured.isc / expected.isc
    # What a healthy array would do in the light that the current itself implies.
    relit = reference.diode.at(conditions._replace(light=conditions.light * current_ratio))
    dimness = max(_DIM_LIGHT / (conditions.light * min(current_ratio, 1.0)), 1.0)
    leak = (measured.leak - expected.leak) / (_LEAK_TOLERANCE * dimness + 6 * shape.noise)

    pivot_drop = (measured.knee - expected.knee) * -math.log(1 - _PIVOT)
    added_ohms = measured.resistance + pivot_drop / (_PIVOT * measured.isc) - expected.resistance
    ohm_tolerance = (tolerances.resistance * dimness + 2 * shape.noise) * reference.diode.voc
    ohm_tolerance /= reference.diode.isc

    lost_current = (1 - current_ratio / usual_current) / tolerances.current
    if lost_current > 0.5 and _strings_lost(measured, expected, relit, reference, added_ohms, ohm_tolerance):
        if lost_current > 1:
            return Signature(lost_current=lost_current)
    else:
        lost_current = min(lost_current, 0.5)
    if leak <= 1 and not _PLAUSIBLE_CURRENT[0] < current_ratio < _PLAUSIBLE_CURRENT[1]:
        raise SensorMismatch(
            f"the current is {current_ratio:.0%} of what the irradiance reading implies: "
            "check the sensor, the configured wiring, and the modules for dirt or snow"
        )
    lost_voltage = _lost_voltage(measured, relit, reference, conditions)
    return Signature(0.0, lost_current, lost_voltage, added_ohms / ohm_tolerance, leak)


def _strings_lost(
    measured: Diode, expected: Diode, relit: Diode, reference: Reference, added_ohms: float, tolerance: float
) -> bool:
    """Whether low current comes from fewer strings rather than from less light than the sensor reads.

    Less light lowers Voc and leaves the resistance. Fewer strings leave Voc and raise the resistance.
    """
    remaining = measured.isc / expected.isc
    if reference.strings and (reference.strings == 1 or remaining > 1 - 0.6 / reference.strings):
        return False
    volt_tolerance = reference.tolerances.voltage * expected.voc
    clues = (
        ((measured.voc - relit.voc) / volt_tolerance, (expected.voc - relit.voc) / volt_tolerance),
        (added_ohms / tolerance, expected.resistance * (1 / remaining - 1) / tolerance),
    )
    from_less_light = math.hypot(*(seen for seen, _ in clues))
    from_fewer_strings = math.hypot(*(seen - foreseen for seen, foreseen in clues))
    return from_fewer_strings < from_less_light


def _lost_voltage(measured: Diode, expected: Diode, reference: Reference, conditions: Conditions) -> float:
    """Cells hotter than the sensor reads lower Voc too, but they widen the knee, and lost cells narrow it."""
    voltage_ratio = measured.voc / expected.voc
    lost = (1 - voltage_ratio) / reference.tolerances.voltage
    if lost < -3:
        raise SensorMismatch(
            f"Voc is {voltage_ratio:.0%} of what the temperature reading implies: "
            "check the sensor and the configured wiring"
        )
    if lost <= 0.5 or not reference.knee_known or conditions.beta == 0:
        return lost
    extra_heat = (measured.voc - expected.voc) / (conditions.beta * reference.diode.voc)
    knee_if_hot = 1 + extra_heat / (conditions.temperature + ZERO_CELSIUS)
    could_be_hot = conditions.temperature + extra_heat < _HOTTEST_MODULE
    if not could_be_hot or measured.knee / expected.knee < (knee_if_hot + voltage_ratio) / 2:
        return lost
    if lost > 1:
        raise SensorMismatch(
            f"the curve is that of modules about {extra_heat:.0f} K hotter than the temperature reading: "
            "check the sensor"
        )
    return 0.5
