"""Simulated sites: false warnings and memory over a healthy year, or each kind of fault in turn."""

import argparse
from collections import defaultdict
from itertools import groupby

import numpy as np

from benchmarks.fleet_replay import (
    DAY,
    SITE,
    incidents_of,
    new_processor,
    print_incidents,
    print_table,
    replay,
)
from pvsentry import storage
from pvsentry.events import start_time
from pvsentry.outputs import Output
from pvsentry.simulate.fleet import START, Simulation, fleet
from pvsentry.simulate.mishaps import KINDS, STATION, Mishap
from pvsentry.simulate.plant import Site
from pvsentry.times import parse_time

INVERTERS = 20


def healthy_year(seed, settings):
    simulation = fleet(inverters=INVERTERS, days=365, cadence=900, seed=seed, block=96)
    processor, kept, sizes = new_processor(settings), Output(), defaultdict(list)
    for day, events in groupby(simulation.events(), lambda event: int((start_time(event) - START) // DAY)):
        out = Output()
        processor.process(list(events), out)
        kept.alerts += out.alerts
        sizes[min(day // 91, 3)].append(len(storage.pack(processor.state)) / 1000)
    incidents = incidents_of(kept)
    warnings = sum(incident.warns for incident in incidents)
    print(f"{warnings} warnings, {100 * warnings / 365 / INVERTERS:.3f} per 100 inverter-days; ", end="")
    print(f"{len(incidents) - warnings} of severity info\n")
    print_table(
        ("quarter", "median state, kB", "largest"),
        [(q + 1, f"{np.median(s):.0f}", f"{max(s):.0f}") for q, s in sizes.items()],
    )
    print_incidents(incidents)


def mishaps_of(random, start):
    """Each kind once. Those of the whole site or its station have days to themselves."""
    victims = iter(f"inv-{number:02}" for number in random.permutation(INVERTERS) + 1)
    days_apart = {"site_outage": 14, "dead_pyranometer": 15, "snow": 18}
    for name, kind in KINDS.items():
        if kind.fault:
            onset = (
                start + days_apart.get(name, random.integers(8, 13)) * DAY + random.uniform(9.5, 12.5) * 3600
            )
            end = onset + random.uniform(*kind.hours) * 3600 if kind.hours else None
            asset = None if kind.whole_site else STATION if name == "dead_pyranometer" else next(victims)
            yield Mishap(name, asset, start if name == "chronic" else onset, end, random.uniform(*kind.size))


def every_fault(seeds, settings):
    outcomes, extra = defaultdict(list), []
    for seed in seeds:
        random = np.random.default_rng(seed)
        start = START + int(random.integers(365)) * DAY
        site = Site(SITE, INVERTERS, mishaps=tuple(mishaps_of(random, start)))
        simulation = Simulation([site], start=start, days=22, cadence=900, seed=seed, block=96)
        unmatched = incidents_of(replay(simulation.events(), settings))
        for truth in simulation.truth():
            onset = parse_time(truth.start)
            found = next(
                (
                    i
                    for i in unmatched
                    if (i.firing.fault, i.firing.asset) == (truth.fault, truth.asset) and i.fired >= onset
                ),
                None,
            )
            if found:
                unmatched.remove(found)
            priced = found and found.lost_kwh and truth.lost_kwh
            error = abs(found.lost_kwh / truth.lost_kwh - 1) if priced else None
            outcomes[truth.detail, truth.fault].append(found and ((found.fired - onset) / 3600, error))
        extra += [incident for incident in unmatched if incident.warns]
    rows = []
    for (name, fault), trials in sorted(outcomes.items()):
        delays = [trial[0] for trial in trials if trial]
        errors = [trial[1] for trial in trials if trial and trial[1] is not None]
        delay, error = (
            f"{np.median(delays):.1f} h" if delays else "",
            f"{np.median(errors):.0%}" if errors else "",
        )
        rows.append((name, f"`{fault}`", f"{len(delays)} of {len(trials)}", delay, error))
    print_table(("put in", "as", "named", "median delay", "median cost error"), rows)
    print(f"{len(extra)} other warnings\n")
    print_incidents(extra)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("year", "faults"))
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--trials", type=int, default=6, help="sites with faults")
    parser.add_argument("--method", default="gcn-vae")
    options = parser.parse_args()
    settings = {"detector": {"method": options.method}}
    if options.what == "year":
        healthy_year(options.seed, settings)
    else:
        every_fault(range(options.seed, options.seed + options.trials), settings)


if __name__ == "__main__":
    main()
