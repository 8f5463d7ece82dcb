"""I-V diagnosis on simulated arrays of other modules, wirings, fault sizes and weather.

python -m benchmarks.iv_simulated [SEED]
"""

import sys
from collections import Counter, defaultdict

import msgspec
import numpy as np
from pvlib.pvsystem import retrieve_sam

from pvsentry.config.load import config_from
from pvsentry.events import Control
from pvsentry.outputs import Output
from pvsentry.processors.base import Fitter
from pvsentry.processors.iv import CurveProcessor, FleetProcessor
from pvsentry.simulate.iv import Damage, Module, Wiring, sweep

WIRINGS = ((1, 1), (4, 1), (8, 3), (12, 1), (20, 2), (24, 5), (30, 1), (30, 10))
SITES, ARRAYS, ROUNDS, ONSET = 32, 12, 12, 6
LOSS_BANDS = ((0.0, 0.02), (0.02, 0.05), (0.05, 0.15), (0.15, 1.01))
UPSETS = {
    "irradiance reads 30 to 100% high": lambda c, r: {"poa_global": c.poa_global * r.uniform(1.3, 2)},
    "irradiance reads 30 to 50% low": lambda c, r: {"poa_global": c.poa_global * r.uniform(0.5, 0.7)},
    "temperature reads 15 to 30 K low": lambda c, r: {"temp_module": c.temp_module - r.uniform(15, 30)},
    "no temperature": lambda c, r: {"temp_module": None},
    "light fades 15 to 40% in the sweep": lambda c, r: ramped(c, r.uniform(0.6, 0.85)),
    "light grows 15 to 40% in the sweep": lambda c, r: ramped(c, r.uniform(1.15, 1.4)),
    "1% noise on current": lambda c, r: {"current": noisy(c.current, 0.01, r)},
    "0.3% noise on voltage": lambda c, r: {"voltage": noisy(c.voltage, 0.003, r)},
    "20 points": lambda c, r: {"voltage": c.voltage[::-4], "current": c.current[::-4]},
    "first 30% missing": lambda c, r: {"voltage": c.voltage[24:], "current": c.current[24:]},
}


def ramped(curve, final):
    return {"current": (curve.current * np.linspace(1, final, len(curve.current))).tolist()}


def noisy(values, share, random):
    return (values + random.normal(0, share * max(values), len(values))).tolist()


def catalogue_modules(random):
    """From the CEC table that pvlib ships. Every fourth is a thin film."""
    table = retrieve_sam("CECMod").T
    silicon = table.Technology.str.contains("c-Si")
    for number in range(SITES):
        kind = table[~silicon] if (number + number // 8) % 4 == 3 else table[silicon]
        row = kind.iloc[random.integers(len(kind))]
        yield Module(row.I_L_ref, row.V_oc_ref, row.a_ref, row.R_s, row.R_sh_ref, row.alpha_sc / row.I_sc_ref)


def damages(wiring, random):
    """One of each fault that the wiring allows, of random size."""
    module, substrings = wiring.module, wiring.series * wiring.module.substrings
    ohms = wiring.series * module.voc / module.photocurrent
    shaded = random.integers(1, substrings // 2 + 1)
    yield "aging", Damage(added_ohms=ohms * random.uniform(0.01, 0.2))
    yield "partial_shading", Damage(shaded=shaded, shade_light=random.uniform(0.1, 0.8))
    yield "short_circuit", Damage(shorted=random.integers(1, substrings // 3 + 1))
    if wiring.parallel > 1:
        yield "open_circuit", Damage(open_strings=random.integers(1, wiring.parallel // 2 + 1))


def site_sweeps(wiring, random):
    """Rows of (curve, truth, true power loss). In the last round, a sound array is also swept badly."""
    faults = dict(enumerate(damages(wiring, random)))
    for turn in range(ROUNDS):
        light = random.uniform(0.25, 1.1)
        temperature = random.uniform(-5, 35) + 28 * light
        for number in range(ARRAYS):
            fault, damage = faults.get(number if turn >= ONSET else None, ("healthy", Damage()))
            where = ("site", f"array-{number}", turn * 7200.0)
            loss = 1 - wiring.power(light, temperature, damage) / wiring.power(light, temperature, Damage())
            yield sweep(wiring, damage, light, temperature, random, where), fault, loss
    for turn, (name, upset) in enumerate(UPSETS.items(), ROUNDS):
        for number in (ARRAYS - 2, ARRAYS - 1):
            light, where = random.uniform(0.45, 0.8), ("site", f"array-{number}", turn * 7200.0)
            curve = sweep(wiring, Damage(), light, random.uniform(35, 55), random, where)
            yield msgspec.structs.replace(curve, **upset(curve, random)), name, 0.0


def diagnose(curves, array):
    config = config_from({"sites": {"site": {"array": array}}, "iv": {"recluster_every": "8h"}})
    features, out = Output(), Output()
    CurveProcessor("site", config, Fitter()).process([*curves, Control("site", "flush")], features)
    FleetProcessor("", config, Fitter()).process(features.forwarded, out)
    return [result for result in out.results if result["kind"] == "iv"]


def diagnose_alone(curves, array):
    """Each array as the only one of its site."""
    results = {}
    for asset in sorted({curve.asset for curve in curves}):
        own = [curve for curve in curves if curve.asset == asset]
        results |= zip(map(id, own), diagnose(own, array), strict=True)
    return [results[id(curve)] for curve in curves]


def row_name(truth, loss):
    if truth == "healthy" or truth in UPSETS:
        return truth
    low, high = next(band for band in LOSS_BANDS if loss < band[1])
    return f"{truth}, {low:.0%} to {min(high, 1):.0%} lost"


def main(seed):
    random = np.random.default_rng(seed)
    settings = ("peers, nameplate", "peers", "alone, nameplate", "alone")
    counts, errors = defaultdict(Counter), []
    for number, module in enumerate(catalogue_modules(random)):
        wiring = Wiring(module, *WIRINGS[number % len(WIRINGS)])
        curves, truths, losses = zip(*site_sweeps(wiring, random), strict=True)
        for setting in settings:
            array = wiring.nameplate() if "nameplate" in setting else {}
            results = (diagnose if "peers" in setting else diagnose_alone)(curves, array)
            for result, truth, loss in zip(results, truths, losses, strict=True):
                found = result["diagnosis"]
                outcome = {"healthy": "quiet", "undetermined": "quiet", truth: "right"}.get(found, "wrong")
                counts[row_name(truth, loss), setting].update(["all", outcome])
                if found == truth != "healthy" and "power_loss" in result:
                    errors.append(abs(result["power_loss"] - loss))
    print("Percent named rightly / percent named as a fault that is not there\n")
    print("| truth | curves |", " | ".join(settings), "|\n|---|---|---|---|---|---|")
    for name in sorted({name for name, _ in counts}, key=lambda name: (name in UPSETS, name)):
        cells = [counts[name, setting] for setting in settings]
        right = ["-" if name in UPSETS else f"{100 * cell['right'] / cell['all']:.0f}" for cell in cells]
        texts = [
            f"{r} / {100 * cell['wrong'] / cell['all']:.1f}" for r, cell in zip(right, cells, strict=True)
        ]
        print(f"| {name} | {cells[0]['all']} |", " | ".join(texts), "|")
    median, worst = 100 * np.quantile(errors, [0.5, 0.95])
    print(f"\nError of power_loss: median {median:.1f} points, 95th percentile {worst:.1f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1)
