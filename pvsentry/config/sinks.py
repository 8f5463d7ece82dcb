"""The `[influx]` and `[grafana]` sections, and the `[[receivers]]` entries."""

from pvsentry.config.base import Secret, Section


class InfluxSettings(Section, frozen=True):
    url: str | None = None
    database: str = "pvsentry"
    token: Secret | None = None


class GrafanaSettings(Section, frozen=True):
    url: str | None = None
    token: Secret | None = None


class Receiver(Section, frozen=True):
    name: str
