"""The `[inverter]` section."""

from pvsentry.config.base import Duration, Section


class InverterSettings(Section, frozen=True):
    baseline: Duration = Duration(7 * 86400)
