"""Field views: the listed hot spots, what is marked in the real frames, simulated faults, and speed."""

import argparse
import csv
from pathlib import Path

import numpy as np
from PIL import Image as Pillow

from benchmarks import DATA
from benchmarks.thermal.common import print_table, process
from pvsentry.models.thermal.field import FieldView
from pvsentry.models.thermal.spots import Spot
from pvsentry.processors.thermal.annotation import annotated
from pvsentry.processors.thermal.decoding import LEVELS_PER_KELVIN, decode
from pvsentry.simulate.thermal import Defect, false_colour_jpeg, radiometric_tiff, scene

FRAMES, RADIOMETRIC = DATA / "thermal" / "frames", DATA / "thermal" / "radiometric"
SIMULATED = 30  # frames of each kind


def spot_at(result: dict, x: float, y: float) -> dict | None:
    spots = (
        spot
        for spot in result["hot_spots"]
        for box in [spot["box"]]
        if box[0] <= x <= box[2] and box[1] <= y <= box[3]
    )
    return next(spots, None)


def listed_spots() -> None:
    with (RADIOMETRIC / "boxes.csv").open() as file:
        listed = list(csv.DictReader(file))
    results, _ = process((RADIOMETRIC / row["file"]).read_bytes() for row in listed)
    rows = []
    for row, result in zip(listed, results, strict=True):
        spot = spot_at(result, (int(row["x1"]) + int(row["x2"])) / 2, (int(row["y1"]) + int(row["y2"])) / 2)
        found = [spot["box"], spot["max_c"], spot["delta_k"]] if spot else ["missed", "", ""]
        rows.append([row["file"], row["max_c"], *found, result["hot_spot_count"] - bool(spot)])
    (result,), _ = process([(FRAMES / "ironbow_1317.jpg").read_bytes()])
    spot = spot_at(result, 102, 223)
    rows.append(
        [
            "ironbow_1317.jpg",
            "",
            spot["box"] if spot else "missed",
            "",
            "",
            result["hot_spot_count"] - bool(spot),
        ]
    )
    print_table(["file", "listed °C", "box found", "max_c", "delta_k", "other marks"], rows)


def real_frames(overlays: Path | None) -> None:
    groups = {
        "grey": FRAMES.glob("grey*"),
        "ironbow": FRAMES.glob("ironbow*"),
        "R-JPEG": RADIOMETRIC.glob("*.JPG"),
    }
    rows = []
    for name, found in groups.items():
        paths = sorted(found)
        results, speed = process(path.read_bytes() for path in paths)
        counts = [result["hot_spot_count"] for result in results]
        rows.append([name, len(paths), np.count_nonzero(counts), sum(counts), f"{speed:.1f}"])
        if overlays:
            for path, result in zip(paths, results, strict=True):
                draw_overlay(path, result).save(overlays / f"{path.stem}.png")
    print_table(["640 x 512", "frames", "with a finding", "marks", "frames a CPU-second"], rows)


def draw_overlay(path: Path, result: dict) -> Pillow.Image:
    """The marks, with what was not taken for a module dimmed."""
    image = decode(path.read_bytes())
    spots = [
        Spot(tuple(spot["box"]), spot["area"], spot.get("delta_k", 0) * LEVELS_PER_KELVIN, 0)
        for spot in result["hot_spots"]
    ]
    dimming = np.where(FieldView(image.levels).modules, 1.0, 0.7)[..., None]
    return Pillow.fromarray((np.asarray(annotated(image, spots)) * dimming).astype(np.uint8))


def simulated_faults() -> None:
    random = np.random.default_rng(1)
    rows = []
    for fault, kelvin in (("healthy", 0), ("hot_spot", 5), ("hot_spot", 10), ("thermal_anomaly", 6)):
        places = random.integers((0, 1), (4, 15), (SIMULATED, 2)).tolist()
        scenes = [scene(random, [Defect(fault, place, kelvin)] if kelvin else []) for place in places]
        right = [
            sum(result["diagnosis"] == fault for result in process(map(encode, scenes))[0])
            for encode in (radiometric_tiff, false_colour_jpeg)
        ]
        rows.append([f"{fault}, {kelvin} K" if kelvin else fault, *right])
    print_table([f"simulated, right of {SIMULATED}", "radiometric", "false colour"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--overlays", type=Path, help="a folder for the marked frames")
    overlays = parser.parse_args().overlays
    if overlays:
        overlays.mkdir(parents=True, exist_ok=True)
    listed_spots()
    real_frames(overlays)
    simulated_faults()


if __name__ == "__main__":
    main()
