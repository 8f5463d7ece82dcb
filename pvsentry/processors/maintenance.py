"""Mutes alerts during maintenance. An incident that outlasts the work fires after it."""

from typing import Any

import msgspec
from msgspec import Struct

from pvsentry.config import Config
from pvsentry.outputs import Alert, Output
from pvsentry.times import format_time, parse_time

# Time for a plant to start up again, and for the processors to see that it has.
SETTLING_SECONDS = 3600.0


class HeldAlert(Struct):
    alert: Alert
    until: float


class Muting(Struct):
    held: dict[str, HeldAlert] = {}

    def apply(self, config: Config, out: Output) -> None:
        passed = []
        for alert in out.alerts:
            if held := self.held.pop(alert.id, None):
                if parse_time(alert.time) > held.until:
                    passed += [_released(held), alert]
            elif alert.state == "firing" and (until := _muted_until(config, alert)):
                self.held[alert.id] = HeldAlert(alert, until)
            else:
                passed.append(alert)
        for held in list(self.held.values()):
            if any(_is_later(result, held) for result in reversed(out.results)):
                passed.append(_released(self.held.pop(held.alert.id)))
        out.alerts = passed
        if any(site.maintenance for site in config.sites.values()):
            out.results = [result for result in out.results if not _is_muted_cost(config, result)]


def _window_end(config: Config, site: str, assets: list[str], *moments: float) -> float | None:
    """When the muting of these assets ends, if any of the moments lies in maintenance."""
    settings = config.site(site)
    ends = [
        end + SETTLING_SECONDS
        for window in settings.maintenance
        if not window.assets or (assets and set(assets) <= set(window.assets))
        for start, end in [window.span(settings.zone)]
        if any(start <= moment < end for moment in moments)
    ]
    return max(ends, default=None)


def _muted_until(config: Config, alert: Alert) -> float | None:
    decided = parse_time(alert.time)
    until = _window_end(config, alert.site, alert.assets, parse_time(alert.started_at), decided)
    return until if until and decided <= until else None


def _is_muted_cost(config: Config, result: Any) -> bool:
    if _field(result, "kind") != "incident":
        return False
    asset, time = _field(result, "asset"), parse_time(_field(result, "time"))
    assets = [asset] if asset else []
    return bool(_window_end(config, _field(result, "site"), assets, time, time - SETTLING_SECONDS))


def _is_later(result: Any, held: HeldAlert) -> bool:
    return _field(result, "site") == held.alert.site and parse_time(_field(result, "time")) > held.until


def _field(result: Any, name: str) -> Any:
    return result[name] if isinstance(result, dict) else getattr(result, name)


def _released(held: HeldAlert) -> Alert:
    return msgspec.structs.replace(
        held.alert,
        time=format_time(held.until),
        summary=f"{held.alert.summary} It has outlasted the maintenance window.",
    )
