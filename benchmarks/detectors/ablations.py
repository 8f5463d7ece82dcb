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


def row(variant):
    seeds, thresholds = [], []
    for seed in gpvs.SEEDS:
        scorers = {
            name: gpvs.scorer(gpvs.OWN_BASELINE, seed, **VARIANTS[variant]) for name in ("F0", *gpvs.ONSETS)
        }
        seeds.append({name: gpvs.score(scorer, gpvs.runs()[name]) for name, scorer in scorers.items()})
        thresholds += [scorer.trained().threshold[0] for scorer in scorers.values()]
    false_alarms = gpvs.before_onset(seeds, ["F0", *gpvs.ONSETS])
    detected = [f"{gpvs.detected(seeds, fault):.0f}" for fault in gpvs.ONSETS]
    return [variant, f"{false_alarms:.2f}", *detected, f"{np.mean(thresholds):.0f}"]


def main():
    gpvs.print_table(
        ["detector", "false alarms, %", *gpvs.ONSETS, "mean threshold"], [row(name) for name in VARIANTS]
    )


if __name__ == "__main__":
    main()
