"""The results of inverters and of their site."""

from typing import Any

import numpy as np
from msgspec import Struct

from pvsentry.processors.inverter.arrays import PerAsset, known, or_zero, rounded, zeros
from pvsentry.processors.inverter.channels import Channels, column_of
from pvsentry.processors.inverter.grid import Grid
from pvsentry.processors.inverter.periods import Period
from pvsentry.processors.inverter.readings import Readings
from pvsentry.processors.inverter.table import Rows
from pvsentry.processors.scoring import Scores
from pvsentry.times import format_time

_ERRORS_EVERY = 900.0
_STANDARD_IRRADIANCE = 1000.0
_LEAST_IRRADIANCE = 50.0
_LEAST_SHARE = 0.05  # of full power, for a ratio to mean something


class InverterResult(Struct, omit_defaults=True, gc=False):
    kind: str
    site: str
    asset: str
    time: str
    ac_power: float | None = None
    expected_power: float | None = None
    performance_ratio: float | None = None
    availability: float | None = None
    score: float | None = None
    threshold: float | None = None
    anomalous: bool | None = None
    top_channel: str | None = None
    profile: int | None = None
    quality: str | None = None
    imputed: list[str] | None = None
    errors: dict[str, float] | None = None


class Uptime(PerAsset):
    """Seconds of the day so far."""

    due: np.ndarray = zeros(0, dtype=np.float32)
    running: np.ndarray = zeros(0, dtype=np.float32)

    @property
    def availability(self) -> np.ndarray:
        return self.running.astype(np.float64) / self.due


def performance_ratio(
    power: np.ndarray, expected: np.ndarray, full: np.ndarray, rated: np.ndarray, irradiance: np.ndarray
) -> np.ndarray:
    """As IEC 61724 has it where nameplate and irradiance are known, and otherwise against the expectation."""
    nominal = rated * np.where(irradiance > _LEAST_IRRADIANCE, irradiance, np.inf) / _STANDARD_IRRADIANCE
    due = np.where(
        known(rated * irradiance), nominal, np.where(expected > _LEAST_SHARE * full, expected, np.inf)
    )
    return np.where(np.isfinite(due), np.maximum(power, 0) / due, np.nan)


def site_result(
    site: str, period: Period, expected: np.ndarray, uptime: Uptime, rated: np.ndarray, has_ac: bool
) -> dict[str, Any]:
    given = known(period.power)
    compared = given & known(expected)
    made, due = period.power[compared].sum(), expected[compared].sum()
    nominal = rated[given].sum() * period.irradiance / _STANDARD_IRRADIANCE
    if nominal == nominal:
        ratio = period.power[given].sum() / nominal if period.irradiance > _LEAST_IRRADIANCE else np.nan
    else:
        ratio = made / due if period.daylight else np.nan
    numbers = {
        "ac_power": period.power[given].sum() if has_ac and given.any() else np.nan,
        "expected_power": or_zero(expected)[given].sum() if compared.any() else np.nan,
        "performance_ratio": ratio,
        "availability": uptime.running.sum() / uptime.due.sum(),
        "poa_global": period.irradiance,
    }
    result = {"kind": "site", "site": site, "asset": None, "time": format_time(max(period.span.end, 0.0))}
    finite = {name: float(f"{value:.6g}") for name, value in numbers.items() if abs(value) < np.inf}
    return result | finite | {"inverters": int(period.present.sum())}


def inverter_results(
    site: str,
    assets: list[str],
    rows: Rows,
    readings: Readings,
    channels: Channels,
    grid: Grid,
    derived: np.ndarray,
    decade: np.ndarray,
    scores: Scores,
) -> list[InverterResult]:
    """One for each sample, at its own time. `derived` is [3, T, A]: expected power, ratio, availability."""
    step = np.searchsorted(readings.steps, rows.step)
    cell = step * len(assets) + rows.asset

    def at_samples(table: Any) -> np.ndarray:
        return table.reshape(-1)[cell]

    power = column_of(rows.values, channels.power if "ac_power" in channels.names else None)
    power = np.where(known(at_samples(readings.power)) & (np.abs(power) < 2e9), power, np.nan)
    if decade.any():
        power = rounded(power / 10.0 ** decade[rows.asset], 9)
    expected, ratio, availability = derived.reshape(3, -1)[:, cell]
    score = at_samples(scores.score)
    scored, anomalous = known(score), at_samples(scores.anomalous)
    columns = [
        _column(power),
        _column(rounded(expected, 5)),
        _column(ratio.round(4)),
        _column(availability.round(4)),
    ]
    if scored.any():
        profile = at_samples(scores.profile)
        columns += [
            _column(rounded(score, 4)),
            _column(rounded(at_samples(scores.threshold), 4), scored),
            _column(anomalous, scored),
            _column(np.array(scores.channels, object)[at_samples(scores.top)], scored),
            _column(profile, profile >= 0),
        ]
    count = len(cell)
    names = np.array(assets, object)[rows.asset].tolist()
    stamps = map(format_time, rows.time.tolist())
    results = list(map(InverterResult, ["inverter"] * count, [site] * count, names, stamps, *columns))

    _mark_quality(results, readings, channels, cell)
    if scored.any():
        routine = rows.step % max(1, int(_ERRORS_EVERY / grid.cadence)) == 0
        _add_errors(results, scores, cell, np.flatnonzero(scored & (anomalous | routine)))
    if scores.imputed.any():
        for row in np.flatnonzero(at_samples(scores.imputed.any(axis=2))).tolist():
            results[row].imputed = scores.imputed_at(step[row], rows.asset[row])
    return results


def _column(values: np.ndarray, given: np.ndarray | None = None) -> list[Any]:
    given = np.isfinite(values) if given is None else given
    return values.tolist() if given.all() else np.where(given, values, None).tolist()  # type: ignore[call-overload]


def _mark_quality(
    results: list[InverterResult], readings: Readings, channels: Channels, cell: np.ndarray
) -> None:
    """What is special about the power. A later mark overrides an earlier one."""
    if channels.power is None:
        return
    marks = {
        "clipped": readings.clipped,
        "curtailed": readings.limited & (readings.expected > 0),
        "stale": readings.flat,
        "invalid": readings.invalid[..., channels.power],
        "spike": readings.spike,
    }
    for quality, marked in marks.items():
        if marked.any():
            for row in np.flatnonzero(marked.reshape(-1)[cell]).tolist():
                results[row].quality = quality


def _add_errors(results: list[InverterResult], scores: Scores, cell: np.ndarray, chosen: np.ndarray) -> None:
    errors = rounded(scores.errors.reshape(-1, len(scores.channels))[cell[chosen]], 4)
    complete = known(errors).all(axis=1).tolist()
    for row, values, whole in zip(chosen.tolist(), errors.tolist(), complete, strict=True):
        pairs = zip(scores.channels, values, strict=True)
        results[row].errors = (
            dict(pairs) if whole else {name: error for name, error in pairs if error == error}
        )
