"""The queries of a dashboard, and what Grafana does to them before InfluxDB sees them."""

import re

_VARIABLE = re.compile(r"\$\{(\w+)(?::(\w+))?\}|\$(\w+)")


def queries(dashboard):
    """Each query with the panel, variable or annotation that holds it."""
    found = [(each, each["query"]) for each in dashboard["templating"]["list"]]
    found += [(each, each["target"]["query"]) for each in dashboard["annotations"]["list"]]
    return found + [(panel, target["query"]) for panel in dashboard["panels"] for target in panel["targets"]]


def interpolated(text, holder, start_ms, end_ms, **chosen):
    """A variable that is not chosen is at All, which Grafana inserts without escaping."""
    amount, unit = re.fullmatch(r"(\d+)(\w+)", holder.get("interval", "1ms")).groups()
    shortest = int(amount) * {"ms": 1, "s": 1000, "m": 60_000, "h": 3_600_000}[unit]
    built_in = {
        "timeFilter": f"time >= {start_ms}ms and time <= {end_ms}ms",
        "__interval": f"{max(shortest, (end_ms - start_ms) // holder.get('maxDataPoints', 1000))}ms",
        "__from": str(start_ms),
        "__to": str(end_ms),
    }

    def value(match):
        name = match[1] or match[3]
        if name in built_in:
            return built_in[name]
        assert match[2] == "regex", f"{name} is inserted without escaping"
        return re.sub(r"[\\^$*+?.()|\[\]{}/]", r"\\\g<0>", chosen[name]) if name in chosen else ".*"

    return _VARIABLE.sub(value, text)
