"""NREL's labelled spikes, stale values and clipping: the `quality` of our results beside pvanalytics."""

import numpy as np
import pandas as pd
from pvanalytics.features import clipping
from pvanalytics.quality import gaps, outliers

from benchmarks import DATA
from benchmarks.fleet_replay import RULES_ONLY, incidents_of, print_incidents, print_table, read, replay
from pvsentry.times import parse_time

CASES = {
    "spikes": (
        "ac_power_inv_7539_outliers.csv",
        {"spike", "invalid"},
        {"zscore": lambda power: outliers.zscore(power), "hampel": outliers.hampel, "tukey": outliers.tukey},
    ),
    "stale values": (
        "ac_power_inv_2173_stale_data.csv",
        {"stale"},
        {
            "stale_values_diff": gaps.stale_values_diff,
            "stale_values_diff, zeros left out": lambda power: gaps.stale_values_diff(power) & (power > 0),
        },
    ),
    "clipping": (
        "ac_power_inv_7539.csv",
        {"clipped"},
        {"geometric": lambda power: clipping.geometric(power.asfreq("15min")), "levels": clipping.levels},
    ),
}


def counted(flags, labels):
    flags = flags.reindex(labels.index, fill_value=False).astype(bool)
    return f"{(flags & labels).sum()} of {labels.sum()}", (flags & ~labels).sum()


def main():
    rows = []
    for case, (name, marks, peers) in CASES.items():
        table = pd.read_csv(DATA / "inverter" / "quality" / name, index_col=0, parse_dates=True)
        power, labels = table.iloc[:, 0], table.iloc[:, 1]
        out = replay(read(f"quality/{name}"), RULES_ONLY)
        marked = [parse_time(r.time) for r in out.results if getattr(r, "quality", None) in marks]
        ours = pd.Series(np.isin([stamp.timestamp() for stamp in table.index], marked), table.index)
        rows.append((case, "pvsentry", *counted(ours, labels)))
        rows += [
            (case, f"pvanalytics `{method}`", *counted(flag(power), labels)) for method, flag in peers.items()
        ]
        print(name + "\n")
        print_incidents(incidents_of(out))
    print_table(("labels", "method", "found", "other samples flagged"), rows)


if __name__ == "__main__":
    main()
