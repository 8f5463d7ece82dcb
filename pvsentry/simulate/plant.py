"""The physics of one site: what its inverters really do, before any sensor reads it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pvlib

from pvsentry.simulate.mishaps import HOUR, Mishap
from pvsentry.simulate.sky import DAY, Sky

INPUTS = 3
_GROUP = 4
_RATINGS = (25e3, 50e3, 60e3, 100e3)  # W, AC
_AZIMUTHS = (180, 180, 180, 165, 195, 120, 240)
_GAMMA_POWER = -0.0037  # per kelvin
_BETA_VOLTAGE = -0.0032
_EFFICIENCY = 0.975
_START_IRRADIANCE = 5.0  # W/m²
_VOC_OVER_VMP = 1.2
_ERROR_CODE = 35
_ARRAY_LOSSES = ("derating", "decline", "chronic", "snow")
_STOPS = ("outage", "site_outage", "flapping", "error_code")


@dataclass(frozen=True)
class Site:
    """`others` names the further kinds of event that the site sends: "iv", "pmu" and "thermal"."""

    name: str
    inverters: int
    climate: str = "greensboro"
    utc_offset: int = 0  # hours
    mishaps: tuple[Mishap, ...] = ()
    station: bool = True
    others: tuple[str, ...] = ()
    others_faulty: bool = False
    trip_at: float | None = None  # when its PMU sees a sag deep enough to trip an inverter


def inverter_names(count: int) -> list[str]:
    return [f"inv-{number:0{max(2, len(str(count)))}}" for number in range(1, count + 1)]


@dataclass(frozen=True)
class Operation:
    """True values. `inverters` holds arrays of times by inverters, and `station` single columns."""

    inverters: dict[str, np.ndarray]
    station: dict[str, np.ndarray]
    lost_power: dict[Mishap, np.ndarray]  # W at each time


class Plant:
    """Inverters of different sizes and orientations under one sky. It keeps nothing between calls."""

    def __init__(self, site: Site, seed: int, cadence: float, span_end: float) -> None:
        self.site = site
        self.names = inverter_names(site.inverters)
        self._span_end = span_end
        self._sky = Sky(site.climate, seed, cadence)
        random = np.random.default_rng([seed, 3])
        count = site.inverters
        # Inverters come in groups that are built alike, as on one roof.
        group = np.arange(count) // _GROUP
        self.rating = random.choice(_RATINGS, count)[group]
        self._peak = self.rating * random.uniform(1.02, 1.22, count)[group] * random.normal(1, 0.008, count)
        self._vmp = random.uniform(580, 720, count)[group] * random.normal(1, 0.004, count)
        tilt = 0.7 * self._sky.latitude
        # The last place is the weather station's.
        self._tilt = np.append(tilt + random.choice((-8, 0, 0, 5), count)[group], tilt)
        self._azimuth = np.append(random.choice(_AZIMUTHS, count)[group], 180.0)
        self._delay = np.append(np.linspace(-45, 45, count) + random.normal(0, 5, count), 0.0)
        self._phase = random.uniform(0, 2 * np.pi, count)
        self._share = random.normal(1, 0.006, (INPUTS, 1, count))
        self._share[-1, :, group % 3 == 2] = 0  # an input that was never wired
        self._share /= self._share.sum(axis=0)

    def mishaps(self, kinds: tuple[str, ...], times: np.ndarray) -> Iterator[tuple[Mishap, np.ndarray]]:
        """The mishaps of these kinds that are active, each with its strength by time and inverter."""
        for mishap in self.site.mishaps:
            if mishap.kind in kinds and (strength := mishap.strength(times, self._span_end)).any():
                hit = np.array([mishap.asset in (None, name) for name in self.names])
                yield mishap, strength[:, None] * hit

    def operate(self, times: np.ndarray) -> Operation:
        weather = self._sky.at(times + self.site.utc_offset * HOUR, self._delay)
        poa, effective = weather.plane_of_array(self._tilt, self._azimuth)
        temp_module = pvlib.temperature.faiman(poa, weather.temp_air, weather.wind_speed)
        light, temp_cell = effective[:, :-1], temp_module[:, :-1]
        awake = light > _START_IRRADIANCE
        dirt = 1 + 0.004 * np.sin(2 * np.pi * times[:, None] / (9 * DAY) + self._phase)
        offered = awake * dirt * pvlib.pvsystem.pvwatts_dc(light, temp_cell, self._peak, _GAMMA_POWER)
        limit = np.tile(self.rating, (len(times), 1))
        for mishap, strength in self.mishaps(("curtailment",), times):
            limit = np.where(strength > 0, mishap.size * self.rating, limit)
        inputs, ac_power, lost_power = self._produce(times, offered * self._share, limit)
        vmp = self._vmp * (1 + _BETA_VOLTAGE * (temp_cell - 25)) * (1 + 0.03 * np.log(light.clip(1) / 1000))
        inverters = {
            "ac_power": ac_power,
            "power_limit": limit,
            **self._dc_side(inputs, ac_power, awake * vmp),
            **self._ac_side(times, ac_power),
            **self._condition(times, ac_power, weather.temp_air),
        }
        station = {
            "poa_global": poa[:, -1:],
            "temp_module": temp_module[:, -1:],
            "temp_air": weather.temp_air,
        }
        return Operation(inverters, station, lost_power)

    def _convert(self, dc_power: np.ndarray) -> np.ndarray:
        return pvlib.inverter.pvwatts(dc_power, self.rating / _EFFICIENCY, _EFFICIENCY)

    def _produce(
        self, times: np.ndarray, inputs: np.ndarray, limit: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, dict[Mishap, np.ndarray]]:
        """The power on offer at each input, the AC power, and what each mishap took from it."""
        running = np.ones_like(limit)
        power = np.minimum(self._convert(inputs.sum(axis=0)), limit)
        lost = {}
        for mishap, strength in self.mishaps((*_ARRAY_LOSSES, "open_string", *_STOPS), times):
            left = 1 - mishap.size * strength
            if mishap.kind in _STOPS:
                running *= left
            else:
                inputs[: 1 if mishap.kind == "open_string" else INPUTS] *= left
            before, power = power, running * np.minimum(self._convert(inputs.sum(axis=0)), limit)
            lost[mishap] = (before - power).sum(axis=1)
        return inputs, power, lost

    def _dc_side(self, inputs: np.ndarray, ac_power: np.ndarray, vmp: np.ndarray) -> dict[str, np.ndarray]:
        offered = inputs.sum(axis=0)
        unlimited = self._convert(offered)
        taken = np.where(unlimited > 0, ac_power / unlimited.clip(1e-9), 0)
        taken *= np.minimum(self.rating / _EFFICIENCY / offered.clip(1e-9), 1)
        # To take less than is on offer, an inverter moves towards the open-circuit voltage.
        voltage = vmp * (1 + (_VOC_OVER_VMP - 1) * np.sqrt((1 - taken).clip(0)))
        currents = inputs * taken / voltage.clip(1)
        channels = {"dc_power": offered * taken, "dc_voltage": voltage, "dc_current": currents.sum(axis=0)}
        for index in range(INPUTS):
            channels[f"dc_voltage_{index + 1}"] = voltage * (self._share[index] > 0)
            channels[f"dc_current_{index + 1}"] = currents[index]
        return channels

    def _ac_side(self, times: np.ndarray, ac_power: np.ndarray) -> dict[str, np.ndarray]:
        def swing(period: float) -> np.ndarray:
            return np.sin(2 * np.pi * times[:, None] / period)

        voltage = 230 + 1.2 * swing(DAY) + 0.7 * swing(11_300) + 4 * ac_power / self.rating
        frequency = 50 + 0.015 * swing(2_470) + 0.01 * swing(317) + np.zeros_like(ac_power)
        return {"ac_voltage": voltage, "ac_current": ac_power / (3 * voltage), "frequency": frequency}

    def _condition(self, times: np.ndarray, ac_power: np.ndarray, air: np.ndarray) -> dict[str, np.ndarray]:
        load = ac_power / self.rating
        temperature = air + 4 + (27 + 1.5 * np.cos(self._phase)) * load
        for mishap, strength in self.mishaps(("overheating",), times):
            temperature += mishap.size * strength * load
        code = np.zeros_like(load)
        for _, strength in self.mishaps(("error_code",), times):
            code[strength > 0] = _ERROR_CODE
        return {"temp_inverter": temperature, "error_code": code}
