"""One incident for an asset, however many frames show it, until a later clean image."""

from typing import Any

from msgspec import Struct

from pvsentry.outputs import SEVERITY_RANK, Alert, Severity, incident_id
from pvsentry.processors.thermal.findings import Finding, ThermalFault, View
from pvsentry.text import plural
from pvsentry.times import format_time

_MOST_REMEMBERED = 10_000  # open incidents, and as many resolved ones
_KEPT_SPOTS = 3
_YEAR = 365 * 86400.0
_UNSET_CLOCK = 31 * _YEAR  # cameras without a clock count from 1970, 1980 or 2000

_DEFECTS = {
    "Cell": "a hot cell",
    "Cell-Multi": "several hot cells",
    "Cracking": "the pattern of a cracked module",
    "Diode": "a warm third of the module, the sign of an active bypass diode",
    "Diode-Multi": "two warm thirds of the module, the sign of active bypass diodes",
    "Hot-Spot": "a hot spot of the kind seen on thin film",
    "Hot-Spot-Multi": "several hot spots of the kind seen on thin film",
    "Offline-Module": "a module that is warm all over, as when it is disconnected",
    "Shadowing": "the pattern of a shadow on the module",
    "Soiling": "the pattern of dirt on the module",
    "Vegetation": "the pattern of plants that cover part of the module",
}


class Sighting(Struct):
    """What one image showed, in the words and figures of an alert."""

    severity: Severity
    score: float
    summary: str
    evidence: dict[str, Any]


class Case(Struct):
    fault: ThermalFault
    view: View
    started: float
    last_seen: float
    worst: Sighting
    frames: int = 1


class ThermalState(Struct):
    open: dict[str, Case] = {}  # the least recently seen first
    resolved: dict[str, float] = {}  # when, so that a late frame does not reopen the incident


def sighting(asset: str, finding: Finding, result: dict[str, Any]) -> Sighting:
    evidence: dict[str, Any] = {
        key: result[key] for key in ("name", "latitude", "longitude", "note", "score") if key in result
    }
    evidence |= {"defect": finding.diagnosis, "hot_spots": result["hot_spots"]}
    summary = f"A thermal image of {asset} shows {_what(finding)}"
    if finding.spots and "delta_k" in (hottest := result["hot_spots"][0]):
        summary += f", reaching {hottest['max_c']:.1f} °C, {hottest['delta_k']:.1f} K above the surroundings"
    return Sighting(finding.severity, result["score"], f"{summary}.", evidence)


def _what(finding: Finding) -> str:
    if finding.view == "module":
        return _DEFECTS.get(finding.diagnosis, f"the defect {finding.diagnosis}")
    broad = sum(spot.broad for spot in finding.spots)
    counts = {"hot spot": len(finding.spots) - broad, "warm module": broad}
    return " and ".join(plural(count, noun) for noun, count in counts.items() if count)


class Incidents:
    def __init__(self, site: str, state: ThermalState, pass_duration: float) -> None:
        self._site = site
        self._state = state
        self._pass_duration = pass_duration

    def seen(self, asset: str, time: float, finding: Finding, seen: Sighting) -> Alert | None:
        """The firing alert, if this opens an incident."""
        assert finding.fault
        brief = seen.evidence | {"hot_spots": seen.evidence["hot_spots"][:_KEPT_SPOTS]}
        kept = Sighting(seen.severity, seen.score, seen.summary, brief)
        if case := self._state.open.pop(asset, None):
            self._state.open[asset] = case
            case.frames += 1
            case.last_seen = time if _is_after(time, case.last_seen) else case.last_seen
            case.worst = max(case.worst, kept, key=lambda each: (SEVERITY_RANK[each.severity], each.score))
            return None
        if asset in self._state.resolved and not _is_after(time, self._state.resolved[asset]):
            return None
        self._state.resolved.pop(asset, None)
        case = Case(finding.fault, finding.view, time, time, kept)
        _remember(self._state.open, asset, case)
        return self._alert(asset, case, seen, time)

    def clean(self, asset: str, time: float, view: View) -> Alert | None:
        """The resolving alert, if this ends an incident."""
        case = self._state.open.get(asset)
        # A field frame may show only a part of the asset, so one from the same pass proves nothing.
        wait = 0.0 if case and case.view == view == "module" else self._pass_duration
        if case is None or not _is_after(time, case.last_seen, wait):
            return None
        del self._state.open[asset]
        _remember(self._state.resolved, asset, time)
        alert = self._alert(asset, case, case.worst, time)
        alert.state, alert.ended_at = "resolved", format_time(max(time, case.started))
        alert.summary = f"{alert.summary.replace(' shows ', ' showed ')} A later image is clean."
        alert.evidence["frames"] = case.frames
        return alert

    def _alert(self, asset: str, case: Case, seen: Sighting, time: float) -> Alert:
        return Alert(
            id=incident_id(self._site, asset, case.fault, case.started),
            state="firing",
            site=self._site,
            asset=asset,
            assets=[asset],
            fault=case.fault,
            severity=seen.severity,
            started_at=format_time(case.started),
            time=format_time(time),
            summary=seen.summary,
            evidence=dict(seen.evidence),
        )


def _is_after(time: float, known: float, wait: float = 0.0) -> bool:
    """A known time that is many years ahead came from a wrong clock, and must not block the asset."""
    return (time > known and time >= known + wait) or _UNSET_CLOCK < time < known - 10 * _YEAR


def _remember(table: dict[str, Any], asset: str, value: object) -> None:
    table[asset] = value
    if len(table) > _MOST_REMEMBERED:
        del table[next(iter(table))]
