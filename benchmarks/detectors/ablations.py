"""What each part of the default detector adds on GPVS-Faults, in the own-run protocol."""

import numpy as np

from benchmarks.detectors import gpvs

VARIANTS = {
    "everything": {},
    "no filter": {"smoothing": False},
    "no boxplot": {"boxplot": False},
    "no graph": {"options": {"graph": False}},
    "no skip connections": {"options": {"skip": False}},
    "no following of levels": {"levels": False},
}


HEALTHY_AT_FIRST = ("F0", *gpvs.ONSETS)


def separation(flags):
    """The median score of the weaker of F6 and F7, over the 99th percentile of all healthy scores."""
    healthy = [run.scores[run.times < gpvs.ONSETS.get(name, np.inf)] for name, run in flags.items()]
    faulty = [
        flags[name].scores[flags[name].times > gpvs.ONSETS[name] + gpvs.SETTLING] for name in ("F6", "F7")
    ]
    return min(map(np.median, faulty)) / np.quantile(np.concatenate(healthy), 0.99)


def own_run(seed, changes):
    return {
        name: gpvs.score(gpvs.scorer(gpvs.OWN_BASELINE, seed, **changes), gpvs.runs()[name])
        for name in HEALTHY_AT_FIRST
    }


def row(variant):
    seeds = [own_run(seed, VARIANTS[variant]) for seed in gpvs.SEEDS]
    detected = [f"{gpvs.detected(seeds, fault):.0f}" for fault in gpvs.ONSETS]
    separations = [separation(flags) for flags in seeds]
    spread = f"{np.mean(separations):.1f} ± {np.std(separations, ddof=1):.1f}"
    return [variant, f"{gpvs.before_onset(seeds, HEALTHY_AT_FIRST):.2f}", *detected, spread]


def main():
    header = ["detector", "false alarms, %", *gpvs.ONSETS, "separation"]
    gpvs.print_table(header, map(row, VARIANTS))


if __name__ == "__main__":
    main()
