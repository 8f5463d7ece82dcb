"""An episode as the operator reads it: its name, severity, evidence and summary."""

from typing import Any

from pvsentry.outputs import Fault, Severity
from pvsentry.processors.pmu.episodes import SENSOR_RULES, Episode
from pvsentry.processors.pmu.rows import PHASES, highest_of
from pvsentry.processors.pmu.state import PmuState

_FAULTS: dict[str, Fault] = {
    "low": "voltage_sag",
    "high": "voltage_swell",
    "unbalance": "unbalance",
    "frequency": "frequency",
    "oscillation": "oscillation",
}
# Near the quick trip settings of IEEE 1547-2018, category III.
_CRITICAL_SAG, _CRITICAL_SWELL, _CRITICAL_HERTZ = 0.5, 1.2, 2.0
_SENSOR_CAUSES = {
    "flagged": "flags its own data as invalid, so the grid is not being watched there; check the PMU",
    "implausible": "reads over twice the nominal voltage; check its scaling and `nominal_voltage`",
    "clock": "has lost its time source, so its angles and times cannot be trusted; check its GPS antenna",
}


def fault_of(name: str, episode: Episode) -> Fault:
    return "interruption" if "interrupted" in episode.marks else _FAULTS.get(name, "sensor_fault")


def severity_of(episode: Episode, hertz: float) -> Severity:
    critical = {
        "interruption": True,
        "voltage_sag": episode.lows.get("depth_pu", 1.0) < _CRITICAL_SAG,
        "voltage_swell": episode.highs.get("peak_pu", 1.0) > _CRITICAL_SWELL,
        "frequency": abs(_furthest_hertz(episode, hertz) - hertz) > _CRITICAL_HERTZ,
    }
    return "critical" if critical.get(episode.fault or "") else "warning"


def _furthest_hertz(episode: Episode, nominal: float) -> float:
    extremes = episode.lows.get("lowest_hz", nominal), episode.highs.get("highest_hz", nominal)
    return max(extremes, key=lambda hertz: abs(hertz - nominal))


def evidence_of(name: str, episode: Episode, state: PmuState, resolved: bool) -> dict[str, Any]:
    evidence: dict[str, Any] = {"duration_s": round(episode.end - episode.start, 4)}
    if not state.tracks[name].has_recovered:
        evidence["end_unseen" if resolved else "ongoing"] = True
    if name in SENSOR_RULES:
        details = {"channels" if name == "dead" else "details": episode.marks}
        return {"cause": name, **details, **evidence}
    figures = {key: round(value, 4) for key, value in (episode.lows | episode.highs).items()}
    if name == "frequency":
        figures["frequency_hz"] = round(_furthest_hertz(episode, state.reference.hertz), 4)
    if name == "oscillation":
        figures["frequency_hz"] = round(figures.pop("hertz"), 3)
        evidence["channel"] = "frequency" if "frequency" in episode.marks else "voltage"
    phases = [phase for phase in PHASES if phase in episode.marks]
    return {
        "phases": phases if state.has_phases else ["pos"] * len(phases),
        **figures,
        **evidence,
        "excursions": episode.excursions,
        "beyond_limit_s": round(episode.seconds, 4),
        **_nominals(state),
        "trace": episode.trace,
    }


def _nominals(state: PmuState) -> dict[str, float]:
    known = {"nominal_voltage": highest_of(state.reference.volts), "nominal_frequency": state.reference.hertz}
    return {name: round(value, 3) for name, value in known.items() if value > 0}


def summary_of(asset: str, episode: Episode, evidence: dict[str, Any]) -> str:
    lasted, ongoing = _duration(evidence["duration_s"]), evidence.get("ongoing")
    if episode.fault == "sensor_fault":
        ending = "This is not a grid event." if ongoing else f"It lasted {lasted}, and was not a grid event."
        return f"PMU {asset} {_sensor_cause(evidence)}. {ending}"
    what = _what_happened(asset, episode.fault, evidence)
    if ongoing:
        return f"{what.rstrip(',')}, and has not yet recovered."
    if evidence.get("end_unseen"):
        return f"{what} for at least {lasted}; its end was not recorded."
    if episode.excursions > 1:
        beyond = _duration(evidence["beyond_limit_s"])
        return f"{what} {episode.excursions} times in {lasted}, for {beyond} in all."
    return f"{what} for {lasted}."


def _sensor_cause(evidence: dict[str, Any]) -> str:
    if evidence["cause"] == "dead":
        return f"has no usable signal on {_joined(evidence['channels'])}; check its inputs and fuses"
    return _SENSOR_CAUSES["clock" if evidence["cause"] == "clock" else evidence["details"][0]]


def _what_happened(asset: str, fault: Fault | None, evidence: dict[str, Any]) -> str:
    where = _phases(evidence["phases"])
    match fault:
        case "interruption":
            return f"The supply at {asset} was interrupted"
        case "voltage_sag":
            return f"Voltage at {asset} sagged to {evidence['depth_pu']:.0%} of nominal{where}"
        case "voltage_swell":
            return f"Voltage at {asset} rose to {evidence['peak_pu']:.0%} of nominal{where}"
        case "unbalance":
            return f"Voltage at {asset} was unbalanced by up to {evidence['unbalance']:.1%}, most{where},"
        case "frequency":
            pace = (
                f", changing by up to {evidence['rocof']:.2f} Hz/s,"
                if evidence.get("rocof", 0) >= 0.1
                else ""
            )
            hertz, nominal = evidence["frequency_hz"], evidence["nominal_frequency"]
            return f"Frequency at {asset} reached {hertz:.2f} Hz against a nominal {nominal:g} Hz{pace}"
    channel, amplitude = evidence["channel"], evidence["amplitude"]
    size = f"{amplitude:.3f} Hz" if channel == "frequency" else f"{amplitude:.1%}{where}"
    return f"{channel.capitalize()} at {asset} oscillated at {evidence['frequency_hz']:.3g} Hz by ±{size}"


def _phases(phases: list[str]) -> str:
    if phases in ([], ["pos"]):
        return ""
    return f" on phase{'s' * (len(phases) > 1)} {_joined([phase.upper() for phase in phases])}"


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def _duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{seconds * 1000:.0f} ms"
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
