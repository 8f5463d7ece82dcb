"""The `[iv]` section."""

from pvsentry.config.base import Duration, Section


class IvSettings(Section, frozen=True):
    recluster_every: Duration = Duration(3600)
