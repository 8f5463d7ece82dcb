"""Grid events, sensor faults and anomalies from phasor measurement units."""

from pvsentry.processors.pmu.processor import PmuProcessor

__all__ = ["PmuProcessor"]
