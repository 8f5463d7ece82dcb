"""I-V diagnosis and features on the published curves, through `pvsentry run`.

python -m benchmarks.iv
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

from benchmarks import DATA
from pvsentry import wire
from pvsentry.config import load_config
from pvsentry.models.curves.signature import FAULTS, name_of
from pvsentry.outputs import Output
from pvsentry.processors.base import Fitter
from pvsentry.processors.iv import CurveProcessor

ARRAYS = DATA / "iv" / "array_faults"
CLASSES = ("healthy", *FAULTS)
GOOD_LIGHT = 400


def run(*arguments):
    """The results of curves, and the alerts that fired."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "pvsentry", "run", *map(str, arguments), "--out", out]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        results, alerts = (
            [json.loads(line) for line in Path(out, name).read_text().splitlines()]
            for name in ("results.jsonl", "alerts.jsonl")
        )
    curves = pd.DataFrame([result for result in results if result["kind"] == "iv"])
    curves["time"] = pd.to_datetime(curves["time"], format="ISO8601")
    return curves, [alert for alert in alerts if alert["state"] == "firing"]


def rivals():
    """Diagnoses by signature alone, and by k-means on all signatures at once, named by its centres."""
    curves = [wire.decode(line) for line in (ARRAYS / "curves.jsonl").read_bytes().splitlines()]
    out = Output()
    CurveProcessor("bench", load_config(ARRAYS / "fleet.toml"), Fitter()).process(curves, out)
    judged = [features for features in out.forwarded if features.signature]
    signatures = np.array([features.signature for features in judged])
    kmeans = KMeans(8, n_init=10, random_state=0).fit(np.arcsinh(signatures))
    centre_names = np.array([name_of(np.sinh(centre)) for centre in kmeans.cluster_centers_])
    return pd.DataFrame(
        {
            "asset": [features.asset for features in judged],
            "time": pd.to_datetime([features.time for features in judged], unit="s", utc=True),
            "signature alone": [name_of(signature) for signature in signatures],
            "k-means on signatures": centre_names[kmeans.labels_],
        }
    )


def paper_kmeans(table):
    """8-means on the paper's four features, each cluster named by the true labels of its members."""
    isc, voc = table["isc_stc"].fillna(0), table["voc_stc"].fillna(0)
    features = np.column_stack(
        [isc, voc, isc * table["imp"] / table["isc"], voc * table["vmp"] / table["voc"]]
    )
    clusters = KMeans(8, n_init=10, random_state=0).fit_predict(features / np.median(features, axis=0))
    return table["label"].groupby(clusters).transform(lambda labels: labels.mode()[0])


def print_scores(title, table, methods):
    print(f"{title}: {len(table):,} curves. Accuracy, one against the rest / recall, in percent\n")
    print("| method |", " | ".join(CLASSES), "|\n|---" + "|---" * len(CLASSES) + "|")
    for method in methods:
        pairs = [(table[method] == name, table["label"] == name) for name in CLASSES]
        cells = [f"{100 * (said == true).mean():.1f} / {100 * said[true].mean():.1f}" for said, true in pairs]
        print(f"| {method} |", " | ".join(cells), "|")
    print()


def array_faults():
    table = pd.read_csv(ARRAYS / "labels.csv", parse_dates=["time"])
    configured, alerts = run(ARRAYS / "curves.jsonl", "--config", ARRAYS / "fleet.toml")
    bare, _ = run(ARRAYS / "curves.jsonl")
    for other in (
        configured.rename(columns={"diagnosis": "ESEC"}),
        bare[["asset", "time", "diagnosis"]].rename(columns={"diagnosis": "ESEC, no nameplate"}),
        rivals(),
    ):
        table = table.merge(other, on=["asset", "time"], how="left")
    table["k-means on the paper's features"] = paper_kmeans(table)
    methods = ["ESEC", *table.columns[-4:]]
    print_scores("All arrays", table, methods)
    development = table["asset"].str[-2:].astype(int) % 3 == 0
    print_scores("Arrays not used in development", table[~development], methods)
    true = set(table.loc[table["label"] != "healthy", ["asset", "label"]].itertuples(index=False, name=None))
    fired = [(alert["asset"], alert["fault"]) for alert in alerts]
    print(f"{len(true)} faults, {len(fired)} incidents, {len(true & set(fired))} of the faults among them\n")


def sdle():
    path = DATA / "iv" / "sdle" / "march_2019.csv"
    results, alerts = run(path)
    stated = pd.read_csv(path, parse_dates=["tmst"]).query("poa > @GOOD_LIGHT")
    table = stated.merge(results, left_on="tmst", right_on="time", how="left", suffixes=("_file", ""))
    # The file's own Isc and Voc are derived values, and some contradict the points beside them.
    points = [np.array([p.split("*") for p in text.split("#")[1:] if p], float).T for text in table["ivdf"]]
    measured = {
        "isc": [amps[volts < 0.1 * volts.max()] for volts, amps in points],
        "voc": [volts[amps < 0.05 * amps.max()] for volts, amps in points],
        "pmp": [volts * amps for volts, amps in points],
    }
    print(f"sdle: {len(table)} curves above {GOOD_LIGHT} W/m²\n")
    print("| value | within 1% of the file's | file's within 1% of a measured point | within 1% of those |")
    print("|---|---|---|---|")
    for name, candidates in measured.items():
        agree = (table[name] / table[f"{name}_file"] - 1).abs() < 0.01
        pairs = zip(candidates, table[f"{name}_file"], strict=True)
        sound = np.array([(np.abs(values / value - 1) < 0.01).any() for values, value in pairs])
        print(f"| {name} | {agree.mean():.1%} | {sound.mean():.1%} | {agree[sound].mean():.1%} |")
    print("\nDiagnoses:", dict(Counter(results["diagnosis"])))
    print("Incidents:", dict(Counter(alert["fault"] for alert in alerts)))


def steps():
    results, _ = run(*sorted((DATA / "iv" / "tracers").glob("IV_step*.csv")))
    print("\nSteps:", dict(zip(results["asset"], results["steps"], strict=True)))


if __name__ == "__main__":
    array_faults()
    sdle()
    steps()
