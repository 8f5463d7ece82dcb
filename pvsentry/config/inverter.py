"""The `[inverter]` section."""

from pvsentry.config.base import Duration, Section


class InverterSettings(Section, frozen=True):
    baseline: Duration = Duration(7 * 86400)
    # Both follow the site's cadence unless they are set.
    grace: Duration | None = None
    link_timeout: Duration | None = None
