"""Output folders made by hand."""

import math

from pvsentry import wire
from pvsentry.outputs import Alert, incident_id
from pvsentry.times import format_time, parse_time

JUNE = parse_time("2026-06-01T00:00:00Z")
HOUR, DAY = 3600, 86_400


def alerts(fault="outage", asset="inv-1", start=JUNE + 34 * HOUR, end=None, site="north", **fields):
    """The firing alert of one incident, and its resolving one if it has an end."""
    common = {
        "id": incident_id(site, asset, fault, start),
        "site": site,
        "asset": asset,
        "assets": [asset] if asset else [],
        "fault": fault,
        "severity": "warning",
        "started_at": format_time(start),
        "summary": f"{asset} is in trouble.",
        "evidence": {},
    } | fields
    firing = Alert(state="firing", time=format_time(min(start + 1800, end or math.inf)), **common)
    if end is None:
        return [firing]
    return [firing, Alert(state="resolved", time=format_time(end + 900), ended_at=format_time(end), **common)]


def running_cost(alert, time, lost_kwh, severity="warning"):
    names = {name: getattr(alert, name) for name in ("id", "site", "asset", "fault")}
    return {
        "kind": "incident",
        "time": format_time(time),
        "lost_kwh": lost_kwh,
        "severity": severity,
        **names,
    }


def power_rows(shares, days=6, step=900, site="north", start=JUNE):
    """Clear days. `shares` gives for each inverter and time its share of the expected power."""
    for index in range(round(days * DAY / step)):
        time = start + index * step
        expected = round(50_000 * max(0, -math.cos(2 * math.pi * time / DAY)), 1)
        for asset, share in shares.items():
            power = {"ac_power": expected * share(time), "expected_power": expected}
            yield {"kind": "inverter", "site": site, "asset": asset, "time": format_time(time), **power}


def write_run(folder, alerts=(), results=(), rejections=()):
    for name, records in (("alerts", alerts), ("results", results), ("rejected", rejections)):
        (folder / f"{name}.jsonl").write_bytes(wire.json_encoder.encode_lines(list(records)))
    return folder
