"""The `[pmu]` section, and `[sites.NAME.grid]`."""

from pvsentry.config.base import Section


class PmuSettings(Section, frozen=True):
    pass


class GridSettings(Section, frozen=True):
    pass
