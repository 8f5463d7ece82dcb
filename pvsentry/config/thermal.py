"""The `[thermal]` section."""

from pvsentry.config.base import Section


class ThermalSettings(Section, frozen=True):
    pass
