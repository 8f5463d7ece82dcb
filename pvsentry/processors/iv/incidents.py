"""From diagnosed sweeps to incidents that fire once and resolve once."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from pvsentry.models.curves.signature import Condition, CurveFault, strengths
from pvsentry.outputs import Alert, Output, Rejection, Severity, incident_id
from pvsentry.processors.iv.features import CurveFeatures, rounded
from pvsentry.times import format_time

_SWEEPS_TO_FIRE = 2
_SWEEPS_TO_RESOLVE = 3
_PLAIN = 1.5  # a signature so strong that one sweep is enough when no other will come
_GONE = 0.7  # and so weak that the fault counts as absent
_HOUR = 3600.0
_LONGEST_GAP = 3 * _HOUR  # between sweeps, over which lost power is summed; a night is longer
_RECURS_WITHIN = 72 * _HOUR
_RECURRING_QUIET = 26 * _HOUR  # so that a daily shadow stays one incident
_LATEST_ARRIVAL = 90 * 24 * _HOUR
_MAX_CASES = 20_000

_FINDINGS: dict[CurveFault, tuple[str, str]] = {
    "partial_shading": ("is partly shaded", "Look for shadows, dirt, snow or a cracked module."),
    "open_circuit": ("has an open circuit", "Check string fuses, connectors and isolators."),
    "short_circuit": ("has shorted modules", "Check bypass diodes, junction boxes and cable insulation."),
    "aging": ("shows aging", "Check connectors and cables for corrosion, and the modules for degradation."),
}
_COMPARED_WITH = {"nameplate": "its nameplate", "peers": "its peers", "history": "its earlier sweeps"}


class Case(Struct):
    """A fault seen in one asset. It is an incident once it has a severity."""

    started: float
    latest: CurveFeatures
    sweeps: int = 1
    severity: Severity | None = None
    lost_kwh: float | None = None
    reported: float | None = None
    clear_sweeps: int = 0
    clear_since: float = 0.0
    recurring: bool = False


class IncidentState(Struct):
    cases: dict[tuple[str, str, CurveFault], Case] = {}
    resolved: dict[tuple[str, str, CurveFault], float] = {}


class Incidents:
    def __init__(self, state: IncidentState) -> None:
        self._state = state

    def observe(self, features: CurveFeatures, diagnosis: Condition, out: Output) -> None:
        assert features.signature is not None
        hidden = False
        for fault, strength in strengths(features.signature).items():
            case = self._state.cases.get((features.site, features.asset, fault))
            if fault == diagnosis:
                self._seen(case, fault, features, out)
                hidden = True  # this fault masks the signatures of the later ones
            elif case and not hidden and (strength < _GONE or not case.severity):
                self._not_seen(case, fault, features, out)

    def flush(self, site: str, excused: Sequence[str], out: Output) -> None:
        for (case_site, asset, fault), case in self._state.cases.items():
            if case_site != site or case.latest.signature is None:
                continue
            plain = strengths(case.latest.signature)[fault] > _PLAIN
            if not case.severity and plain and asset not in excused:
                _fire(case, fault, out)
            if case.severity:
                _report_cost(case, fault, out)

    def _seen(self, case: Case | None, fault: CurveFault, features: CurveFeatures, out: Output) -> None:
        if case is None:
            self._open(fault, features, out)
            return
        gap = features.time - case.latest.time
        if _is_late(features, case):
            return
        before, now = case.latest.lost_w, features.lost_w
        if before is not None and now is not None and 0 < gap <= _LONGEST_GAP and not case.clear_sweeps:
            case.lost_kwh = (case.lost_kwh or 0.0) + (before + now) / 2000 * gap / _HOUR
        case.latest, case.clear_sweeps = features, 0
        case.sweeps += 1
        if not case.severity and case.sweeps >= _SWEEPS_TO_FIRE:
            case.started = min(case.started, features.time)
            _fire(case, fault, out)
        if case.severity and (case.reported is None or abs(features.time - case.reported) >= _HOUR):
            _report_cost(case, fault, out)

    def _open(self, fault: CurveFault, features: CurveFeatures, out: Output) -> None:
        site, asset = features.site, features.asset
        if len(self._state.cases) >= _MAX_CASES:
            source = f"{site}/{asset} at {format_time(features.time)}"
            reason = f"{fault} was diagnosed, but {_MAX_CASES:,} I-V faults, the limit, are being followed"
            out.rejections.append(Rejection(source, reason, "", site, asset))
            return
        ended = self._state.resolved.get((site, asset, fault))
        recurring = ended is not None and abs(features.time - ended) < _RECURS_WITHIN
        self._state.cases[site, asset, fault] = Case(features.time, features, recurring=recurring)

    def _not_seen(self, case: Case, fault: CurveFault, features: CurveFeatures, out: Output) -> None:
        key = (features.site, features.asset, fault)
        if not case.severity:
            del self._state.cases[key]
            return
        if _is_late(features, case):
            return
        case.clear_since = min(case.clear_since, features.time) if case.clear_sweeps else features.time
        case.clear_sweeps += 1
        quiet = _RECURRING_QUIET if case.recurring else 0.0
        if case.clear_sweeps < _SWEEPS_TO_RESOLVE or features.time - case.clear_since < quiet:
            return
        _report_cost(case, fault, out)
        alert = _alert(case, fault)
        alert.state, alert.time = "resolved", format_time(features.time)
        alert.ended_at = format_time(max(case.clear_since, case.started))
        alert.summary = f"{_finding(case, fault)} The latest {case.clear_sweeps} sweeps no longer show it."
        out.alerts.append(alert)
        del self._state.cases[key]
        resolved = self._state.resolved
        resolved.pop(key, None)
        resolved[key] = features.time
        if len(resolved) > _MAX_CASES:
            del resolved[next(iter(resolved))]


def _is_late(features: CurveFeatures, case: Case) -> bool:
    """A repeated or older sweep says nothing new. If it is far older, one of the two stamps is wrong."""
    return 0 <= case.latest.time - features.time < _LATEST_ARRIVAL


def _fire(case: Case, fault: CurveFault, out: Output) -> None:
    loss = case.latest.values.get("power_loss")
    if loss is not None and loss < 0.05:
        case.severity = "info"
    elif loss is not None and loss >= 0.3 and fault != "partial_shading":
        case.severity = "critical"
    else:
        case.severity = "warning"
    out.alerts.append(_alert(case, fault))


def _alert(case: Case, fault: CurveFault) -> Alert:
    features = case.latest
    return Alert(
        id=incident_id(features.site, features.asset, fault, case.started),
        state="firing",
        site=features.site,
        asset=features.asset,
        assets=[features.asset],
        fault=fault,
        severity=case.severity or "info",
        started_at=format_time(case.started),
        time=format_time(features.time),
        summary=f"{_finding(case, fault)} {_FINDINGS[fault][1]}",
        evidence=_evidence(case),
        lost_kwh=None if case.lost_kwh is None else rounded(case.lost_kwh, 4),
    )


def _report_cost(case: Case, fault: CurveFault, out: Output) -> None:
    features = case.latest
    if case.reported == features.time:
        return
    case.reported = features.time
    key = {"kind": "incident", "site": features.site, "asset": features.asset}
    identity = incident_id(features.site, features.asset, fault, case.started)
    result = {**key, "time": format_time(features.time), "id": identity, "fault": fault}
    cost = {} if case.lost_kwh is None else {"lost_kwh": rounded(case.lost_kwh, 4)}
    times = {"started_at": format_time(case.started), "last_seen_at": format_time(features.time)}
    out.results.append({**result, "severity": case.severity, **times, **cost})


def _finding(case: Case, fault: CurveFault) -> str:
    features = case.latest
    sentence = f"{features.asset} {_FINDINGS[fault][0]}: {_symptom(features, fault)}"
    if features.lost_w is not None and features.basis:
        loss, reference = features.values["power_loss"], _COMPARED_WITH[features.basis]
        sentence += f", and it gives {loss:.0%} less power ({features.lost_w:,.0f} W) than {reference}"
    return sentence + (". This rests on one sweep." if case.sweeps == 1 else ".")


def _symptom(features: CurveFeatures, fault: CurveFault) -> str:
    values, signature = features.values, features.signature
    if fault == "partial_shading":
        return f"its I-V curve has {values['steps']:.0f} steps"
    if fault == "open_circuit":
        return f"its current is {values.get('isc_ratio', 0):.0%} of normal"
    if fault == "short_circuit":
        return f"its open-circuit voltage is {values.get('voc_ratio', 0):.0%} of normal"
    shunted = signature is not None and signature.leak > signature.resistance
    return "its shunt resistance is low" if shunted else "its series resistance is high"


def _evidence(case: Case) -> dict[str, object]:
    features = case.latest
    evidence: dict[str, object] = {**features.values, "sweeps": case.sweeps}
    if features.currents:
        voltage = np.linspace(0, features.values["voc"], len(features.currents))
        evidence["curve"] = {"voltage": [rounded(v, 4) for v in voltage], "current": features.currents}
    if features.healthy:
        points = ([rounded(value, 4) for value in axis] for axis in features.healthy.curve())
        evidence["healthy_curve"] = dict(zip(("voltage", "current"), points, strict=True))
    if features.lost_w is not None:
        evidence |= {"lost_w": features.lost_w, "reference": features.basis}
    return evidence
