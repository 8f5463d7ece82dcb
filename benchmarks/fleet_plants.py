"""The incidents of the two real plants, with default settings. --plots draws each of plant1's."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.fleet_replay import channel_table, incidents_of, print_incidents, print_table, read, replay
from pvsentry.times import parse_time

SUNNY = 200  # W/m²


def true_outages(power, irradiance):
    """Runs of two or more samples with no power in sunshine: (inverter, first stamp, last stamp)."""
    stopped = (power == 0).mul(irradiance.reindex(power.index) > SUNNY, axis=0)
    for asset, flags in stopped.items():
        for _, run in flags[flags].groupby((flags != flags.shift()).cumsum()):
            if len(run) >= 2:
                yield asset, run.index[0], run.index[-1]


def minutes_to_alert(incidents, asset, start, end):
    """0 for a relapse within an incident that is already open."""
    covering = [
        i
        for i in incidents
        if i.firing.fault == "outage" and asset in i.firing.assets and i.started <= end and i.ended >= start
    ]
    return min((max(i.fired - start, 0) / 60 for i in covering), default=np.inf)


def plot(incidents, power, out, path):
    import matplotlib.pyplot as plt

    rows = [r for r in out.results if not isinstance(r, dict) and r.expected_power is not None]
    expected = pd.Series({(parse_time(r.time), r.asset): r.expected_power for r in rows}).unstack()
    figure, axes = plt.subplots(-(-len(incidents) // 3), 3, figsize=(21, len(incidents)), squeeze=False)
    for incident, axis in zip(incidents, axes.flat, strict=False):
        asset, end = incident.firing.assets[0], min(incident.ended, incident.started + 2 * 86400)
        for table, style in ((expected, "k:"), (power, "C0.-")):
            shown = table[asset].reindex(np.arange(incident.started - 6 * 3600, end + 6 * 3600, 900))
            axis.plot((shown.index - incident.started) / 3600, shown / 1000, style, markersize=3)
        axis.axvspan(0, (end - incident.started) / 3600, color="C3", alpha=0.1)
        axis.set_title(
            f"{incident.firing.fault} {asset} {incident.firing.started_at} (kW by hour)", fontsize=10
        )
    figure.tight_layout()
    figure.savefig(path, dpi=75)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plots", type=Path, metavar="PNG")
    options = parser.parse_args()

    events = read("plant1")
    out = replay(events, {})
    incidents, power = incidents_of(out), channel_table(events, "ac_power")
    warnings = [incident for incident in incidents if incident.warns]
    outages = true_outages(power, channel_table(events, "poa_global").iloc[:, 0])
    delays = [minutes_to_alert(incidents, *outage) for outage in outages]
    chronic = [i.firing.asset for i in incidents if i.firing.evidence.get("onset") == "chronic"]
    print_table(
        ("plant1", "measured"),
        [
            ("outages alerted within 45 minutes", f"{sum(delay <= 45 for delay in delays)} of {len(delays)}"),
            ("longest delay", f"{max(delays):.0f} minutes"),
            ("named as weak from the start", ", ".join(chronic)),
            ("incidents of warning or above", len(warnings)),
            ("incidents of severity info", len(incidents) - len(warnings)),
        ],
    )
    print_incidents(incidents)
    if options.plots:
        plot(warnings, power, out, options.plots)
    print("danfoss\n")
    print_incidents(incidents_of(replay(read("danfoss"), {})))


if __name__ == "__main__":
    main()
