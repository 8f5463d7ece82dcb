"""Fires and resolves one PMU's incidents, and gives out its frames at full rate around them."""

import math

import numpy as np

from pvsentry.outputs import Alert, Output, incident_id
from pvsentry.processors.pmu import wording
from pvsentry.processors.pmu.episodes import GRID_RULES, RULES, Episode
from pvsentry.processors.pmu.rows import CHANNELS, FREQUENCY, MEASURED, VOLTAGE, Rows, mean_of
from pvsentry.processors.pmu.state import PmuState
from pvsentry.times import format_time

LEAD_IN = 1.0
_FULL_RATE_SECONDS = 10.0
_TRACE_POINTS = 400


class Incidents:
    def __init__(self, site: str, asset: str, state: PmuState, out: Output) -> None:
        self.site, self.asset, self.state, self.out = site, asset, state, out

    def observe(self, name: str, times: np.ndarray, beyond: np.ndarray) -> Episode | None:
        """Take the frames that could be judged. Returns the episode, if any of them is `beyond` the limit."""
        if not len(times):
            return None
        track, period = self.state.tracks[name], self.state.intake.period
        episode = None
        if beyond.any():
            first = beyond.argmax()
            if (first or track.has_recovered) and track.is_over(RULES[name], times[first]):
                self.close(name)
            episode = track.extend(times, beyond, period)
        track.judged_until = float(times[-1]) + period
        return episode

    def hover(self, name: str, times: np.ndarray) -> None:
        """The frames at `times` are too near the limit to count towards an end."""
        episode = self.state.tracks[name].episode
        if episode and len(times):
            episode.near_until = max(episode.near_until, float(times[-1]) + self.state.intake.period)

    def decide(self) -> None:
        """After each second."""
        for name, track in self.state.tracks.items():
            episode, rule = track.episode, RULES[name]
            if episode is None:
                continue
            counts = track.counts(rule)
            if track.has_recovered and track.is_over(rule, track.judged_until):
                self.close(name)
            elif counts and self._now - episode.start >= rule.patience:
                self._fire(name, episode)
                self._give_full_rate(
                    name, episode, episode.start - LEAD_IN, episode.start + _FULL_RATE_SECONDS
                )
            elif not counts and self._now - episode.end > rule.settle:
                track.episode = None

    def decide_at_once(self) -> None:
        """When the input stops: fire what is waiting, and end the grid events that were seen to end."""
        for name, track in self.state.tracks.items():
            episode = track.episode
            if episode is None or not track.counts(RULES[name]):
                continue
            if name in GRID_RULES and track.has_recovered and track.judged_until > episode.near_until:
                self.close(name)
            else:
                self._fire(name, episode)

    def close(self, name: str) -> None:
        track = self.state.tracks[name]
        episode = track.episode
        if episode and track.counts(RULES[name]):
            self._fire(name, episode)
            self._give_full_rate(name, episode, episode.start - LEAD_IN, episode.start + _FULL_RATE_SECONDS)
            self._give_full_rate(name, episode, episode.end - LEAD_IN, math.inf)
            self.out.alerts.append(self._alert(name, episode, resolved=True))
            track.last_end = episode.end
        track.episode = None

    def needed_since(self) -> float:
        """The earliest frame that an incident may yet want."""
        needed = math.inf
        for name in GRID_RULES:
            if episode := self.state.tracks[name].episode:
                needed = min(needed, (episode.end if episode.id else episode.start) - LEAD_IN)
        return needed

    @property
    def _now(self) -> float:
        return self.state.examined_until

    def _fire(self, name: str, episode: Episode) -> None:
        if episode.id:
            return
        episode.fault = wording.fault_of(name, episode)
        episode.severity = wording.severity_of(episode, self.state.reference.hertz)
        episode.id = incident_id(self.site, self.asset, episode.fault, episode.start, name)
        if name in GRID_RULES:
            episode.trace = self._trace(episode)
            self._give_full_rate(name, episode, episode.start - LEAD_IN, episode.start + _FULL_RATE_SECONDS)
        self.out.alerts.append(self._alert(name, episode, resolved=False))

    def _alert(self, name: str, episode: Episode, resolved: bool) -> Alert:
        assert episode.fault
        evidence = wording.evidence_of(name, episode, self.state, resolved)
        return Alert(
            id=episode.id,
            state="resolved" if resolved else "firing",
            site=self.site,
            asset=self.asset,
            assets=[self.asset],
            fault=episode.fault,
            severity=episode.severity,
            started_at=format_time(episode.start),
            time=format_time(max(self._now, episode.end) if resolved else self._now),
            summary=wording.summary_of(self.asset, episode, evidence),
            evidence=evidence,
            ended_at=format_time(episode.end) if resolved else None,
        )

    def _trace(self, episode: Episode) -> dict[str, list[float | None]]:
        rows = self.state.history.between(episode.start - LEAD_IN / 2, episode.end + LEAD_IN / 2)
        if episode.fault == "oscillation":
            # Thinning would alias it, so show fewer cycles instead.
            rows = rows[: max(_TRACE_POINTS, round(8 / episode.highs["hertz"] / self.state.intake.period))]
        about_frequency = episode.fault == "frequency" or "frequency" in episode.marks
        drawn = [FREQUENCY] if about_frequency else range(VOLTAGE.stop)
        rows = _thinned(rows, list(drawn))
        trace = {"time": _listed(rows.time - episode.start)}
        for row in drawn:
            if not np.isnan(rows.values[row]).all():
                trace[CHANNELS[row]] = _listed(rows.values[row])
        return trace

    def _give_full_rate(self, name: str, episode: Episode, start: float, end: float) -> None:
        if name not in GRID_RULES:
            return
        rows = self.state.history.between(max(start, np.nextafter(self.state.sampled_until, np.inf)), end)
        for time, values in zip(rows.time.tolist(), rows.values[MEASURED].T.round(4).tolist(), strict=True):
            result = {"kind": "pmu_sample", "site": self.site, "asset": self.asset, "time": format_time(time)}
            readings = {name: value for name, value in zip(CHANNELS, values, strict=False) if value == value}
            self.out.results.append({**result, **readings, "id": episode.id})
            self.state.sampled_until = time


def _thinned(rows: Rows, drawn: list[int]) -> Rows:
    """At most _TRACE_POINTS frames: of each group, the one that departs most from the usual."""
    if len(rows) <= _TRACE_POINTS:
        return rows
    values = rows.values[drawn]
    departure = np.nan_to_num(np.abs(values - mean_of(values[:, :10])[:, None])).max(0)
    groups = np.array_split(np.arange(len(rows)), _TRACE_POINTS)
    return rows[np.array([group[departure[group].argmax()] for group in groups])]


def _listed(values: np.ndarray) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.round(4).tolist()]
