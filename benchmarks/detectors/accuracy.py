"""Our detectors beside PyOD's and river's on GPVS-Faults, under both protocols."""

import contextlib
import io
import json
import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.detectors import gpvs, peers
from pvsentry.cli import app

OURS = {"GCN-VAE": "gcn-vae", "PCA monitor": "pca", "bagged autoencoders": "autoencoders"}
FAULTS = [f"F{number}" for number in range(1, 8)]


def through_the_command(run, method, seed):
    """`pvsentry run` on one run's file, in this process so that torch is imported once."""
    with tempfile.TemporaryDirectory() as name:
        data, config, out = (Path(name) / file for file in ("bench.csv", "config.toml", "out"))
        run.to_csv(data, index=False)
        config.write_text(
            f'[inverter]\nbaseline = "{gpvs.OWN_BASELINE}s"\n[detector]\nmethod = "{method}"\nseed = {seed}\n'
        )
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            app(["run", str(data), "--out", str(out), "--config", str(config)], standalone_mode=False)
        results = [json.loads(line) for line in (out / "results.jsonl").read_text().splitlines()]
    results = [result for result in results if result["kind"] == "inverter"]
    times = np.array([datetime.fromisoformat(result["time"]).timestamp() for result in results])
    times += run.Time.iloc[0] - times[0]
    scored = np.array(["score" in result for result in results])
    return gpvs.Flags(times[scored], np.array([result.get("anomalous", False) for result in results])[scored])


def own_run(method, seed):
    return {name: through_the_command(run, method, seed) for name, run in gpvs.runs().items() if name != "F4"}


def cell(seeds, fault, own):
    if fault not in gpvs.ONSETS:
        return "–" if own else f"{gpvs.detected(seeds, fault):.0f}"
    delays = [delay for flags in seeds if not np.isnan(delay := flags[fault].delay(gpvs.ONSETS[fault]))]
    delay = f"{np.mean(delays):.2f}" if delays else "never"
    return f"{gpvs.detected(seeds, fault):.0f} / {gpvs.before_onset(seeds, [fault]):.0f} / {delay}"


def row(protocol, detector, seeds):
    own = protocol == "own run"
    healthy = ["F0", *gpvs.ONSETS] if own else ["F0"]
    cells = [cell(seeds, fault, own) for fault in FAULTS]
    return [protocol, detector, f"{gpvs.before_onset(seeds, healthy):.2f}", *cells]


def main():
    rows = []
    for protocol, ours, theirs in (
        ("own run", own_run, peers.own_run),
        ("across runs", lambda method, seed: gpvs.across_runs(seed, method), peers.across_runs),
    ):
        rows += [
            row(protocol, name, [ours(method, seed) for seed in gpvs.SEEDS]) for name, method in OURS.items()
        ]
        rows += [row(protocol, peer, [theirs(peer, seed) for seed in gpvs.SEEDS]) for peer in peers.PEERS]
    print("Each cell: % detected / % flagged before the onset / delay in seconds.\n")
    gpvs.print_table(["protocol", "detector", "false alarms, %", *FAULTS], rows)


if __name__ == "__main__":
    main()
