"""Weather for a simulated site: a typical year that pvlib ships, with clouds added inside each hour."""

from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import pvlib
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.special import expit, ndtri

DAY = 86_400
_FILES = {"greensboro": "723170TYA.CSV", "miami": "12839.tm2", "sand_point": "703165TY.csv"}
CLIMATES = tuple(_FILES)

_STEP = 30  # seconds between the points on which a day is worked out
_SECONDS = np.arange(0, DAY, _STEP, dtype=float)
_CLOUD_SCALES = ((60, 0.4), (240, 0.7), (900, 0.6))  # seconds that a cloud takes to pass, and its weight
_CLOUD_EDGE = 0.2  # in standard deviations of the cloud field


@dataclass(frozen=True)
class _Year:
    """8,760 hours in local standard time. Irradiance is the mean of the hour."""

    latitude: float
    solar_lead: float  # seconds by which mean solar time is ahead of the clock
    hourly: dict[str, np.ndarray]


@dataclass(frozen=True)
class Weather:
    """Columns over time. `dni` and `dhi` have one column for each place on the site."""

    zenith: np.ndarray
    azimuth: np.ndarray
    dni: np.ndarray
    dhi: np.ndarray
    temp_air: np.ndarray
    wind_speed: np.ndarray

    def plane_of_array(self, tilt: np.ndarray, azimuth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Irradiance on tilted planes, and the part of it that gets through the glass, in W/m²."""
        ghi = self.dhi + self.dni * np.maximum(np.cos(np.radians(self.zenith)), 0)
        angle = pvlib.irradiance.aoi(tilt, azimuth, self.zenith, self.azimuth)
        direct = self.dni * np.maximum(np.cos(np.radians(angle)), 0)
        diffuse = pvlib.irradiance.isotropic(tilt, self.dhi) + pvlib.irradiance.get_ground_diffuse(tilt, ghi)
        return direct + diffuse, direct * pvlib.iam.ashrae(angle) + 0.96 * diffuse


class Sky:
    """The weather depends on the seed and the time alone, so any span can be asked for in any order."""

    def __init__(self, climate: str, seed: int, cadence: float) -> None:
        self._climate = climate
        self._seed = seed
        self._averaged_points = max(1, round(cadence / _STEP))
        self._days = range(0)
        self._grid: dict[str, np.ndarray] = {}

    @property
    def latitude(self) -> float:
        return _year(self._climate).latitude

    def at(self, local_time: np.ndarray, delays: np.ndarray) -> Weather:
        """The weather at seconds of local standard time, at places that clouds reach `delays` later."""
        days = range(int(local_time[0] // DAY), int(local_time[-1] // DAY) + 1)
        if days != self._days:
            parts = [self._day(day) for day in days]
            self._days = days
            self._grid = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

        def read(name: str, delay: np.ndarray | float = 0.0) -> np.ndarray:
            return np.interp(local_time[:, None] - delay, self._grid["time"], self._grid[name])

        return Weather(
            zenith=read("zenith"),
            azimuth=read("azimuth"),
            dni=read("clear_dni") * read("sunshine", delays),
            dhi=read("dhi") * read("brightness", delays),
            temp_air=read("temp_air"),
            wind_speed=read("wind_speed"),
        )

    def _day(self, day: int) -> dict[str, np.ndarray]:
        smooth = _smooth_day(self._climate, day)
        random = np.random.default_rng([self._seed, day % 2**32])
        # The sun is out while the cloud field is under the level that gives the hour its recorded beam.
        sunshine = expit((ndtri(smooth["sunny_share"]) - _cloud_field(random)) / _CLOUD_EDGE)
        brightness = np.exp(0.12 * (1 - smooth["sunny_share"]) * _cloud_field(random))
        # A logger reports the mean over its interval.
        return {
            **smooth,
            "sunshine": uniform_filter1d(sunshine, self._averaged_points).clip(0, 1),
            "brightness": uniform_filter1d(brightness, self._averaged_points),
        }


def _cloud_field(random: np.random.Generator) -> np.ndarray:
    """Smooth noise over a day, with a standard deviation of one."""
    field = np.zeros(len(_SECONDS))
    for seconds, weight in _CLOUD_SCALES:
        layer = gaussian_filter1d(random.standard_normal(len(_SECONDS)), seconds / _STEP)
        field += weight * layer / layer.std()
    return field / field.std()


@lru_cache(maxsize=16)
def _smooth_day(climate: str, day: int) -> dict[str, np.ndarray]:
    """The sun's path and the recorded hours of the day that lies `day` days after 1 January 1970."""
    year = _year(climate)
    date = np.datetime64(day, "D")
    day_of_year = min(int((date - date.astype("datetime64[Y]")).astype(int)), 364)
    zenith, azimuth = _sun(year, day_of_year + 1)
    clear = pvlib.clearsky.simplified_solis(np.maximum(90 - zenith, 0), aod700=0.15, precipitable_water=2)
    hours = {name: values[24 * day_of_year : 24 * day_of_year + 24] for name, values in year.hourly.items()}

    def between_hours(values: np.ndarray) -> np.ndarray:
        return np.interp(_SECONDS, 3600 * np.arange(24) + 1800, values)

    def share_of_clear(recorded: str, modelled: str) -> np.ndarray:
        return between_hours(hours[recorded] / np.maximum(clear[modelled].reshape(24, -1).mean(axis=1), 20))

    return {
        "time": day * DAY + _SECONDS,
        "zenith": zenith,
        "azimuth": azimuth,
        "clear_dni": clear["dni"],
        "sunny_share": share_of_clear("dni", "dni").clip(0, 1),
        "dhi": clear["ghi"] * share_of_clear("dhi", "ghi").clip(0, 1),
        "temp_air": between_hours(hours["temp_air"]),
        "wind_speed": between_hours(hours["wind_speed"]),
    }


def _sun(year: _Year, day_of_year: int) -> tuple[np.ndarray, np.ndarray]:
    sun = pvlib.solarposition
    solar_time = _SECONDS + year.solar_lead + 60 * sun.equation_of_time_spencer71(day_of_year)
    hour_angle = 2 * np.pi * (solar_time / DAY - 0.5)
    latitude, declination = np.radians(year.latitude), sun.declination_spencer71(day_of_year)
    zenith = sun.solar_zenith_analytical(latitude, hour_angle, declination)
    return np.degrees(zenith), np.degrees(
        sun.solar_azimuth_analytical(latitude, hour_angle, declination, zenith)
    )


@cache
def _year(climate: str) -> _Year:
    path = Path(pvlib.__file__).parent / "data" / _FILES[climate]
    if path.suffix == ".tm2":
        table, station = pvlib.iotools.read_tmy2(str(path))
        table = table.assign(
            dni=table.DNI, dhi=table.DHI, temp_air=table.DryBulb / 10, wind_speed=table.Wspd / 10
        )
    else:
        table, station = pvlib.iotools.read_tmy3(path, map_variables=True)
    hourly = {name: table[name].to_numpy(float) for name in ("dni", "dhi", "temp_air", "wind_speed")}
    return _Year(station["latitude"], 240 * station["longitude"] - 3600 * station["TZ"], hourly)
