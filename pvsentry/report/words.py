"""Each fault's name for people, and the first thing to check."""

from pvsentry.outputs import Fault

_GRID_ADVICE = "Check that every inverter came back. If it recurs, send the times to the grid operator."

WORDS: dict[Fault, tuple[str, str]] = {
    "outage": ("Outage", "Read the inverter's event log, then check its AC breaker and DC switch."),
    "underperformance": (
        "Low output",
        "Look for blown string fuses, dirt and new shade, and for derating in the inverter's log.",
    ),
    "string_fault": ("String fault", "Check the fuses and connectors of the strings on this input."),
    "inverter_error": ("Inverter error", "Look the code up in the inverter's manual."),
    "link_loss": (
        "No data",
        "Check the logger and the cable or radio link. The plant may well be producing.",
    ),
    "sensor_fault": (
        "Bad data",
        "Check the sensor and the logger's settings. The plant may well be healthy.",
    ),
    "anomaly": ("Unusual behaviour", "Compare the channels named here with those of a healthy neighbour."),
    "voltage_sag": ("Voltage sag", _GRID_ADVICE),
    "voltage_swell": ("Voltage swell", _GRID_ADVICE),
    "interruption": ("Grid interruption", _GRID_ADVICE),
    "frequency": ("Grid frequency", _GRID_ADVICE),
    "unbalance": ("Phase unbalance", "Check the fuses and terminals of each phase at the grid connection."),
    "oscillation": ("Grid oscillation", "Check the plant controller's tuning, and tell the grid operator."),
    "aging": ("Aging", "Look for corroded connectors and damaged cables, and compare with the warranty."),
    "partial_shading": ("Partial shading", "Look for vegetation, dirt or a new obstacle over some modules."),
    "open_circuit": (
        "Open circuit",
        "Measure each string's current, and check the dead one's fuse and plugs.",
    ),
    "short_circuit": (
        "Short circuit",
        "Measure each string's voltage and insulation, and look for shorted bypass diodes.",
    ),
    "hot_spot": (
        "Hot spot",
        "Inspect the module for dirt, shade or a cracked cell, and replace it if it stays hot.",
    ),
    "thermal_anomaly": ("Thermal anomaly", "Inspect the module, its junction box and its connectors."),
}
