"""A PMU at the point of connection: a healthy grid, and the events that can be put into it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pvsentry.events import Block, Event, start_time
from pvsentry.outputs import Fault
from pvsentry.simulate.truth import TrueFault
from pvsentry.times import format_time

_DAY, _HOUR = 86400.0, 3600.0
_RECORDING_SECONDS, _LEAD_SECONDS = 60, 20
_ANGLES = {"a": 0.0, "b": -120.0, "c": 120.0}
_EDGE_SECONDS = 0.02  # a phasor estimator spreads a step over about a cycle


def healthy(
    site: str,
    asset: str,
    start: float,
    seconds: float,
    seed: int = 0,
    rate: int = 50,
    hertz: float = 50.0,
    volts: float = 11547.0,
) -> Block:
    """A grid within its limits, with wander, tap changes, switched loads, clouds and noise."""
    random = np.random.default_rng(seed)
    elapsed = np.arange(round(seconds * rate)) / rate

    def wander(size: float, pace: float) -> np.ndarray:
        knots = np.arange(0.0, seconds + 2 * pace, pace)
        return np.interp(elapsed, knots, random.normal(0, size, len(knots)))

    def noise(size: float) -> np.ndarray:
        return random.normal(0, size, len(elapsed))

    def switching(size: float, every: float) -> np.ndarray:
        return size * (np.cumsum(random.random(len(elapsed)) < 1 / (every * rate)) % 2)

    offset = wander(0.02, 90) + wander(0.004, 7)
    output = np.clip(0.7 + wander(0.2, 120) + wander(0.05, 15), 0.05, 1.0)
    level = 0.99 + 0.015 * output + wander(0.004, 300) + switching(0.0125, 900) - switching(0.003, 120)
    rotation = random.uniform(-180, 180) + 360 * np.cumsum(offset) / rate + switching(0.4, 600)
    values = {"frequency": hertz + offset + noise(0.001), "rocof": np.gradient(offset) * rate + noise(0.02)}
    for phase, angle in _ANGLES.items():
        share = 1 + random.normal(0, 0.002) + wander(0.0005, 200) - switching(0.001, 300)
        values[f"voltage_{phase}"] = volts * (level * share + noise(0.0002))
        values[f"voltage_angle_{phase}"] = rotation + angle + random.normal(0, 0.1) + noise(0.005)
        values[f"current_{phase}"] = 150 * (output / level + noise(0.001))
        values[f"current_angle_{phase}"] = rotation + angle - 3 + noise(0.05)
    return Block("pmu", site, asset, start + elapsed, values)


def _during(block: Block, at: float, seconds: float, edge: float = _EDGE_SECONDS) -> np.ndarray:
    """1 from `at` for `seconds` and 0 elsewhere, with sloping edges."""
    return np.clip(np.minimum(block.time - at, at + seconds - block.time) / edge + 0.5, 0, 1)


def _turn(block: Block, degrees: np.ndarray, phases: str = "abc") -> None:
    """Shift angles, and with them the frequency and its rate of change that a PMU derives."""
    for phase in phases:
        block.values[f"voltage_angle_{phase}"] += degrees
        block.values[f"current_angle_{phase}"] += degrees
    period = (block.time[-1] - block.time[0]) / (len(block.time) - 1)
    offset = np.gradient(degrees, period) / 360 * len(phases) / 3
    block.values["frequency"] += offset
    block.values["rocof"] += np.gradient(offset, period)


def scale_voltage(block: Block, at: float, seconds: float, to: float, phases: str = "abc") -> None:
    """A sag, swell, interruption or unbalance. The voltage's angle jumps with it."""
    shape = _during(block, at, seconds)
    for phase in phases:
        block.values[f"voltage_{phase}"] *= 1 + (to - 1) * shape
    _turn(block, 30 * (to - 1) * shape, phases)


def shift_frequency(block: Block, at: float, seconds: float, by: float, ramp: float = 2.0) -> None:
    """Frequency moves `by` Hz over `ramp` seconds, and comes back likewise."""
    offset = by * _during(block, at, seconds, ramp)
    _turn(block, 360 * np.cumsum(offset * np.gradient(block.time - block.time[0])))


def oscillate(block: Block, at: float, seconds: float, hertz: float, amplitude: float) -> None:
    """The voltage swings by `amplitude` per unit, as it does when an inverter's control is badly tuned."""
    swing = amplitude * _during(block, at, seconds) * np.sin(2 * np.pi * hertz * (block.time - at))
    for phase in _ANGLES:
        block.values[f"voltage_{phase}"] *= 1 + swing


def in_blocks(block: Block, frames: int) -> list[Block]:
    """As a PMU would send it: angles wrapped, readings rounded, `frames` at a time."""
    values = {
        name: ((series + 180) % 360 - 180 if "angle" in name else series).round(4)
        for name, series in block.values.items()
    }
    cuts = (slice(first, first + frames) for first in range(0, len(block.time), frames))
    return [
        Block(
            "pmu", block.site, block.asset, block.time[cut], {name: row[cut] for name, row in values.items()}
        )
        for cut in cuts
    ]


_Disturbance = tuple[Fault, float, Callable[[Block, float, float], None]]  # with its seconds
_DISTURBANCES: tuple[_Disturbance, ...] = (
    ("voltage_sag", 0.14, partial(scale_voltage, to=0.78, phases="b")),
    ("frequency", 12.0, partial(shift_frequency, by=-0.8)),
    ("oscillation", 15.0, partial(oscillate, hertz=7.0, amplitude=0.015)),
)
_TRIP: _Disturbance = ("voltage_sag", 2.2, partial(scale_voltage, to=0.35))


def simulate(
    site: str, start: float, end: float, seed: int, assets: int, faulty: bool, trip_at: float | None = None
) -> tuple[list[Event], list[TrueFault]]:
    """A healthy minute, and a minute around each event. Every PMU of the site sees every event.

    At `trip_at` comes a sag that is deep and long enough to trip an inverter.
    """
    random = np.random.default_rng(seed)
    plan: list[tuple[float, _Disturbance | None]] = [] if trip_at is None else [(trip_at, _TRIP)]
    wanted = [None, *(_DISTURBANCES if faulty else ())]
    for number, disturbance in enumerate(wanted):
        at = _moment(start, end, (number + random.uniform(0.2, 0.8)) / len(wanted))
        if all(abs(at - other) > _RECORDING_SECONDS + 1 for other, _ in plan):
            plan.append((at, disturbance))

    events: list[Event] = []
    truth = []
    for at, disturbance in plan:
        first = max(start, np.floor(at) - _LEAD_SECONDS)
        seconds = min(_RECORDING_SECONDS, end - first)
        if seconds < 1 or at < first + 1 or (disturbance and at + disturbance[1] > end):
            continue
        for asset in ["poi", *(f"pmu-{number}" for number in range(2, assets + 1))][:assets]:
            block = healthy(site, asset, first, seconds, int(random.integers(2**32)))
            if disturbance:
                fault, duration, apply = disturbance
                apply(block, at, duration)
                truth.append(TrueFault(site, asset, fault, format_time(at), format_time(at + duration)))
            events += in_blocks(block, 50)
    return sorted(events, key=start_time), sorted(truth, key=lambda fault: fault.start)


def _moment(start: float, end: float, share: float) -> float:
    """That share of the way through the span, moved to the afternoon if the span has whole days."""
    at = start + share * (end - start)
    if end - start >= _DAY:
        day = min((at - start) // _DAY, (end - start) // _DAY - 1)
        at = start + day * _DAY + (13 + 3 * share) * _HOUR
    return round(float(at), 2)
