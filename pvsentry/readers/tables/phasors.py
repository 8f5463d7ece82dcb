"""The channels of a phasor measurement unit's table."""

import re

from pvsentry.readers.meaning import spaced
from pvsentry.readers.tables.devices import Field

_ANGLE = r"ang(?:le)?|deg(?:rees)?|rad|phi|winkel"
_FILLER = r"mag(?:nitude)?|rms|amplitude|phasor|phase|ph(?=\b|\d)|seq(?:uence)?|k?v$(?<= .)|kv$"
_PHASOR = re.compile(
    r"(?:(?P<voltage>voltage|volt|v|u)|(?P<current>current|curr|cur|i|c(?= ?\d)))? ?"
    r"l? ?(?P<phase>[abc0-3]|pos(?:itive)?)?n?"
    r"(?: (?:(?P<voltage_after>voltage|v)|(?P<current_after>current|i)))?"
)


def is_phasor_table(fields: list[Field], cadence: float | None) -> bool:
    channels = {field.meaning.channel or "" for field in fields}
    if any(channel.startswith(("dc_", "energy")) for channel in channels):
        return False
    names = set(phasor_channels(fields).values())
    if "rocof" in names or any(name.replace("_angle", "") in names for name in names if "_angle" in name):
        return True
    is_fast = cadence is not None and cadence <= 1
    return is_fast and "ac_power" not in channels and bool(names & {"frequency", "voltage_a", "voltage_pos"})


def phasor_channels(fields: list[Field]) -> dict[Field, str]:
    """The fields that are voltages, currents, their angles, the frequency or its rate of change."""
    parsed = {field: found for field in fields if (found := _parse(field))}
    # Beside phases with letters, or beside a 0, the numbers are those of the sequence components.
    sequences = bool({phase for _, _, phase in parsed.values()} & {"a", "0"})
    numbers = {"1": "pos"} if sequences else {"1": "a", "2": "b", "3": "c"}
    phases = {"": "a", "a": "a", "b": "b", "c": "c", "pos": "pos", **numbers}
    channels = {
        field: f"{quantity}{'_angle' if is_angle else ''}_{phases[phase]}"
        for field, (quantity, is_angle, phase) in parsed.items()
        if phase in phases
    }
    for field in fields:
        meaning = field.meaning
        if meaning.name in ("f", "freq", "frequency") or (
            meaning.channel == "frequency" and not meaning.unknown
        ):
            channels[field] = "frequency"
        elif meaning.quantity == "rocof" or spaced(field.text) == "df dt":
            channels[field] = "rocof"
    return channels


def _parse(field: Field) -> tuple[str, bool, str] | None:
    """The quantity, whether this is its angle, and the phase."""
    unit = field.meaning.unit or field.column.unit
    name = spaced(field.text.replace("+", " pos "))
    name, angles = re.subn(_ANGLE, " ", name)
    rest = " ".join(re.sub(_FILLER, " ", name).split())
    match = _PHASOR.fullmatch(rest) if rest else None
    if match is None:
        return None
    is_current = match["current"] or match["current_after"] or (unit and unit.quantity == "current")
    is_angle = bool(angles or (unit and unit.quantity == "angle"))
    return "current" if is_current else "voltage", is_angle, (match["phase"] or "")[:3]
