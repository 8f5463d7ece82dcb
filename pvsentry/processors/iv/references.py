"""The conditions of a sweep, and the healthy array that it is compared with."""

from typing import NamedTuple

from msgspec import Struct

from pvsentry.config.sites import Array
from pvsentry.events import Curve
from pvsentry.models.curves.diode import (
    STC_IRRADIANCE,
    TYPICAL_ALPHA,
    TYPICAL_BETA,
    TYPICAL_KNEE,
    Conditions,
    Diode,
)
from pvsentry.models.curves.signature import Reference, Tolerances
from pvsentry.processors.iv.baselines import Baseline, is_complete
from pvsentry.processors.iv.features import Basis

# Real arrays sit some percent under their nameplate, and their cables add resistance.
_NAMEPLATE_TOLERANCES = Tolerances(current=0.12, voltage=0.06, resistance=0.04)
_LEARNED_TOLERANCES = Tolerances(current=0.06, voltage=0.025, resistance=0.018)
_SCATTERS_PER_TOLERANCE = 5.0
_BETA_SPREAD = 0.0007  # per kelvin, between module types
_GUESSED_TEMPERATURE_ERROR = 25.0
_IRRADIANCE_RANGE = (-20.0, 1600.0)
_TEMPERATURE_RANGE = (-39.0, 100.0)  # -40 is what many broken probes read


class Undetermined(ValueError):
    """A sweep cannot be judged. The message is the reason given in its result."""


class Scatter(Struct):
    """Running medians of how a site's sound curves agree with its sensors. Poor sensors widen tolerances."""

    usual_current: float = 1.0
    current: float = 0.025
    voltage: float = 0.007

    def update(self, isc_ratio: float, voc_ratio: float) -> None:
        self.current = _nudged(self.current, abs(isc_ratio / self.usual_current - 1), 1.05, 0.005, 0.08)
        self.voltage = _nudged(self.voltage, abs(voc_ratio - 1), 1.05, 0.002, 0.03)
        self.usual_current = _nudged(self.usual_current, isc_ratio, 1.004, 0.8, 1.1)


def _nudged(median: float, value: float, step: float, lowest: float, highest: float) -> float:
    return min(median * step, highest) if value > median else max(median / step, lowest)


class Yardstick(NamedTuple):
    reference: Reference
    basis: Basis
    power_factor: float = 1.0

    def power(self, conditions: Conditions) -> float:
        return max(self.power_factor * self.reference.diode.at(conditions).max_power(), 1e-12)


def _temperature_of(curve: Curve) -> float | None:
    reading = curve.temp_module
    return (
        reading if reading is not None and _TEMPERATURE_RANGE[0] < reading < _TEMPERATURE_RANGE[1] else None
    )


def conditions_of(curve: Curve, array: Array, isc: float | None, min_irradiance: float) -> Conditions | None:
    """None if the light is unknown. Raises Undetermined if it is poor, or its reading impossible."""
    irradiance = curve.poa_global
    if irradiance is None:
        if not (isc and array.isc and array.parallel == 1):
            return None
        irradiance = STC_IRRADIANCE * isc / array.isc  # a single string is its own light sensor
    if not _IRRADIANCE_RANGE[0] <= irradiance <= _IRRADIANCE_RANGE[1]:
        raise Undetermined(f"an irradiance of {irradiance:.5g} W/m² is impossible: check the sensor")
    if irradiance < min_irradiance:
        raise Undetermined(f"poor light: {irradiance:.0f} W/m², and at least {min_irradiance:g} are needed")
    temperature = _temperature_of(curve)
    return Conditions(
        irradiance / STC_IRRADIANCE,
        20 + 0.03 * irradiance if temperature is None else temperature,
        TYPICAL_ALPHA if array.alpha_isc is None else array.alpha_isc,
        TYPICAL_BETA if array.beta_voc is None else array.beta_voc,
    )


def yardstick_for(
    curve: Curve,
    array: Array,
    conditions: Conditions,
    seen: Diode | None,
    learned: tuple[Baseline, Basis] | None,
    scatter: Scatter,
) -> Yardstick | None:
    """What was learned, or else the nameplate. `seen` is the sweep at standard conditions, if smooth."""
    if learned:
        (diode, power_factor, known_at, _), basis = learned
        floor = _LEARNED_TOLERANCES
    elif nameplate := _nameplate(array, seen):
        diode, power_factor, known_at, basis = nameplate, 1.0, 25.0, "nameplate"
        floor = _NAMEPLATE_TOLERANCES
    else:
        return None
    voltage = max(floor.voltage, _SCATTERS_PER_TOLERANCE * scatter.voltage)
    if array.beta_voc is None:
        voltage += _BETA_SPREAD * abs(conditions.temperature - known_at)
    if _temperature_of(curve) is None:
        voltage += _GUESSED_TEMPERATURE_ERROR * -conditions.beta
    current = max(floor.current, _SCATTERS_PER_TOLERANCE * scatter.current)
    tolerances = Tolerances(current, voltage, floor.resistance)
    reference = Reference(diode, tolerances, basis != "nameplate", basis == "peers", array.parallel)
    return Yardstick(reference, basis, power_factor)


def _nameplate(array: Array, seen: Diode | None) -> Diode | None:
    """A nameplate gives neither knee nor leak, so they come from the sweep, as does wiring left unstated."""
    if not (array.isc and array.voc and (seen or is_complete(array))):
        return None
    seen = seen or Diode(1.0, 1.0, TYPICAL_KNEE, 0.07, 0.02)
    series = array.series or max(round(seen.voc / array.voc), 1)
    parallel = array.parallel or max(round(seen.isc / array.isc), 1)
    isc, voc = array.isc * parallel, array.voc * series
    knee = voc * min(max(seen.knee / seen.voc, 0.025), 0.09)
    diode = Diode(isc, voc, knee, seen.resistance * (seen.isc / seen.voc) * (voc / isc), min(seen.leak, 0.3))
    return diode.through(array.vmp * series, array.imp * parallel) if array.vmp and array.imp else diode
