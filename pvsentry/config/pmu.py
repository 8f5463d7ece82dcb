"""The `[pmu]` section, and `[sites.NAME.grid]`."""

from typing import Annotated, Literal

from msgspec import Meta

from pvsentry.config.base import Duration, Section

Positive = Annotated[float, Meta(gt=0, le=1e7)]
Fraction = Annotated[float, Meta(gt=0, lt=1)]


class PmuSettings(Section, frozen=True):
    baseline: Duration = Duration(1800)


class GridSettings(Section, frozen=True):
    """What is normal at a site's connection. Voltage limits are per unit of the nominal voltage."""

    nominal_voltage: Positive | dict[str, Positive] | None = None  # V, for all PMUs or for each by name
    nominal_frequency: Literal[50, 60] | None = None
    sag: Fraction = 0.9
    swell: Annotated[float, Meta(gt=1, lt=2)] = 1.1
    interruption: Fraction = 0.1
    unbalance: Fraction = 0.02  # negative over positive sequence
    under_frequency: Positive = 0.5  # Hz below nominal
    over_frequency: Positive = 0.5  # Hz above nominal
    rocof: Positive = 1.0  # Hz/s
    voltage_oscillation: Fraction = 0.005  # amplitude
    frequency_oscillation: Positive = 0.02  # amplitude, Hz

    def __post_init__(self) -> None:
        if self.interruption >= self.sag:
            raise ValueError("`interruption` must be lower than `sag`")
        if max(self.under_frequency, self.over_frequency) >= 10:
            raise ValueError("`under_frequency` and `over_frequency` are Hz away from nominal, such as 0.5")

    def nominal_voltage_of(self, asset: str) -> float | None:
        if isinstance(self.nominal_voltage, dict):
            return self.nominal_voltage.get(asset)
        return self.nominal_voltage
