"""One DC input against the other inputs of its inverter. An input that never carried current is unused."""

from collections.abc import Callable

import numpy as np

from pvsentry.processors.inverter import arrays
from pvsentry.processors.inverter.arrays import PerAsset, known, or_zero, zeros
from pvsentry.processors.inverter.channels import Channels
from pvsentry.processors.inverter.grid import HOUR
from pvsentry.processors.inverter.ledger import Finding, Ledger, Rule
from pvsentry.processors.inverter.periods import Hour

STRING = Rule("string", "string_fault", "warning", 0, 1, hold=3 * HOUR, together=HOUR, priced=True)
CURRENT_SENSOR = Rule("input sensor", "sensor_fault", "warning", 2 * HOUR, 2, hold=3 * HOUR, together=HOUR)
_IN_USE = 0.05  # share of the strongest input
_DEAD = 0.08  # share of its usual current
_WEAK = 0.87  # share of the least that it gave while healthy
_LEARNED_HOURS = 12
# Shade, or an input that faces another way, is low for part of a day and by a changing amount.
_WEAK_HOURS = 6


class Inputs(PerAsset):
    """[A, N] for N inputs, unless stated."""

    usual: np.ndarray = zeros(0, 0, dtype=np.float32)  # current, over that of the mean input in use
    dip: np.ndarray = zeros(0, 0, dtype=np.float16)  # how far under its siblings it goes while healthy
    weak_hours: np.ndarray = zeros(0, 0, dtype=np.float16)
    hours: np.ndarray = zeros(0, dtype=np.uint8)  # [A] learned from
    dc_per_ac: np.ndarray = zeros(0, dtype=np.float32)  # [A]
    wiring: np.ndarray = zeros(0, dtype=np.float32)  # [A] summed voltage in use: grows with the module count

    def widen(self, assets: int, inputs: int) -> None:
        self.grow(assets)
        self.usual, self.dip, self.weak_hours = (
            arrays.padded(table, assets, inputs) for table in (self.usual, self.dip, self.weak_hours)
        )


def check_strings(
    inputs: Inputs, ledger: Ledger, hour: Hour, channels: Channels, bright: np.ndarray, healthy: np.ndarray
) -> np.ndarray:
    """Returns the energy, in Wh, that each inverter lost to its inputs in this hour."""
    sums = hour.sums
    if len(channels.inputs) < 2:
        return np.zeros(len(bright))
    means = sums.values / sums.counted
    current = np.maximum(means[:, channels.inputs], 0)
    has_voltage = channels.input_voltages is not None
    voltage = or_zero(means[:, channels.input_voltages]) if has_voltage else np.ones_like(current)
    used = inputs.usual > 0
    scaled = np.where(used, current / inputs.usual, np.nan)
    siblings = np.fmax(arrays.upper_median(scaled), 0.5 * np.fmax.reduce(scaled, axis=1))[:, None]
    share = scaled / siblings

    dead = share < _DEAD
    unclipped = (sums.clipped == 0)[:, None]
    weak = (share < _WEAK * (1 - inputs.dip)) & (inputs.hours >= _LEARNED_HOURS)[:, None]
    seen = bright[:, None] & known(share)
    inputs.weak_hours[seen & unclipped] = np.where(weak, np.minimum(inputs.weak_hours + hour.hours, 99), 0)[
        seen & unclipped
    ]
    low = dead | (weak & (inputs.weak_hours > 0))
    carried = or_zero(current).sum(axis=1)
    missing = or_zero(np.where(low, siblings * inputs.usual - current, 0)).sum(axis=1)
    dc_per_ac = or_zero(current * voltage).sum(axis=1) * sums.hours / sums.energy
    # If the AC side still gives what the silent input should bring, only its sensor is dead.
    fraction = missing / (carried + missing)
    phantom = (fraction > (0.08 if has_voltage else 0.2)) & (
        dc_per_ac < inputs.dc_per_ac * (1 - 0.6 * fraction)
    )
    lost = or_zero(np.where(phantom | (carried == 0), 0, sums.energy * missing / carried))
    if np.any(lost):
        # What clipping would have cut off anyway is no loss.
        lost = np.where(
            sums.expected > 0, np.minimum(lost, 1.25 * or_zero(sums.expected) - sums.energy), lost
        )
        lost = np.maximum(lost, 0)

    failing = (seen & low).any(axis=1)
    # Inputs that have kept together through many days face the same way and lie in the same shade.
    needed = np.where((inputs.hours[:, None] > 50) & (inputs.dip < 0.1), _WEAK_HOURS / 2, _WEAK_HOURS)
    sure = (seen & (dead | (inputs.weak_hours >= needed))).any(axis=1)

    def evidence(asset: int) -> tuple[str, dict[str, object]]:
        names = [channels.names[column] for column in channels.inputs[low[asset]]]
        label = "input" + "s" * (len(names) > 1) + " " + ", ".join(name.rpartition("_")[2] for name in names)
        return label, {
            "channels": names,
            "share_of_siblings": round(float(share[asset][low[asset]].min()), 2),
        }

    def describe_string(asset: int) -> Finding:
        label, facts = evidence(asset)
        if dead[asset].any():
            return Finding(f"carried no current on DC {label}: check its fuse and connectors.", facts)
        text = f"carried only {facts['share_of_siblings']:.0%} of the usual current on DC {label}."
        return Finding(f"{text} A string may be open, shaded or soiled.", facts)

    def describe_sensor(asset: int) -> Finding:
        label, facts = evidence(asset)
        text = f"read too little current on DC {label} while AC power was unaffected: the sensor has failed."
        return Finding(text, facts | {"cause": "low"})

    well = seen.any(axis=1) & ~failing
    _track(ledger, STRING, hour, failing & ~phantom, sure, well, describe_string, lost)
    _track(ledger, CURRENT_SENSOR, hour, failing & phantom, sure, well, describe_sensor, None)
    learning = bright & healthy & ~failing & (carried > 0)
    _learn(inputs, learning, current, share, dc_per_ac, (voltage * used).sum(axis=1))
    return lost


def _track(
    ledger: Ledger,
    rule: Rule,
    hour: Hour,
    failing: np.ndarray,
    sure: np.ndarray,
    well: np.ndarray,
    describe: Callable[[int], Finding],
    lost: np.ndarray | None,
) -> None:
    """A weak input gathers its start and its cost from the first hour, but is confirmed only when sure."""
    for asset, episode in list(ledger.episodes(rule).items()):
        if well[asset] and not episode.finding:
            ledger.release(rule.name, asset, hour.end)
    for asset in np.flatnonzero(failing).tolist():
        ledger.begin(rule, asset, hour.start)
    ledger.track(rule, hour.span, failing & sure, well, describe, lost)


def _learn(
    inputs: Inputs,
    learning: np.ndarray,
    current: np.ndarray,
    share: np.ndarray,
    dc_per_ac: np.ndarray,
    wiring: np.ndarray,
) -> None:
    carrying = current > _IN_USE * np.fmax.reduce(current, axis=1)[:, None]
    relative = current / arrays.mean(np.where(carrying, current, np.nan))[:, None]
    rate = learning / (inputs.hours + 1.0)
    new = learning[:, None] & carrying & (inputs.usual == 0)
    inputs.usual += np.where(new, relative, rate[:, None] * or_zero(relative - inputs.usual) * carrying)
    dip = np.maximum(0.995 * inputs.dip, or_zero(1 - share))
    inputs.dip[learning] = dip[learning]
    inputs.dc_per_ac += rate * or_zero(np.minimum(dc_per_ac, 1e30) - inputs.dc_per_ac)
    inputs.wiring += np.where(inputs.wiring == 0, learning, rate) * (wiring - inputs.wiring)
    inputs.hours += learning & (inputs.hours < 200)
