"""The `[detector]` section: cleaning and scoring."""

from pvsentry.config.base import Section


class DetectorSettings(Section, frozen=True):
    pass
