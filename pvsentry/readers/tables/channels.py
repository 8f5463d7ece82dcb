"""From the columns of a table to the channels of its inverters, weather stations and PMUs."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pvsentry import limits
from pvsentry.events import MeasurementKind
from pvsentry.readers.filenames import stem_of
from pvsentry.readers.meaning import Meaning, meaning_of
from pvsentry.readers.reading import Unreadable
from pvsentry.readers.tables.columns import Column
from pvsentry.readers.tables.devices import Field
from pvsentry.readers.tables.phasors import is_phasor_table, phasor_channels
from pvsentry.readers.tables.table import Table
from pvsentry.readers.units import Unit, parse_unit

_PHASE_LETTERS = {1: "a", 2: "b", 3: "c"}


@dataclass(eq=False)
class Channel:
    """`load` gives a value for each slot of the timeline, in `unit`. No unit means that none is known."""

    column: Column
    meaning: Meaning
    unit: Unit | None
    known: bool  # one of the channels that events define, and not merely passed on
    load: Callable[[], np.ndarray] = field(default=lambda: np.empty(0))

    @property
    def is_plain_temperature(self) -> bool:
        """Whether its name does not say what it is the temperature of."""
        return self.meaning.channel == "temperature" and not self.meaning.unknown and not self.column.mapped


@dataclass
class Device:
    kind: MeasurementKind
    name: str  # empty for the assets that rows or files name
    channels: dict[str, Channel]
    beside_inverters: bool = False  # a weather station that is no more than columns in their rows


def find_devices(table: Table, fields: list[Field], cadence: float | None) -> list[Device]:
    kind = table.source.settings.kind
    _complete_names(table, fields)
    groups: dict[str, list[Field]] = defaultdict(list)
    for item in fields:
        groups[item.device].append(item)
    if kind == "pmu" or (kind is None and any(is_phasor_table(group, cadence) for group in groups.values())):
        return [_device("pmu", name, group, phasor_channels(group)) for name, group in groups.items()]
    stations = {name for name, group in groups.items() if kind == "weather" or _is_station(group)}
    inverters = [
        name for name in groups if name and name not in stations and _is_inverter(name, groups[name])
    ]
    devices = []
    if len(inverters) == 1 and "" in groups.keys() - stations:
        groups[inverters[0]] += [
            item for item in groups[""] if not _is_weather(item) and item.meaning.channel
        ]
        groups[""] = [item for item in groups[""] if item not in groups[inverters[0]]]
    for name, group in groups.items():
        weather = group if name in stations else [item for item in group if _is_weather(item)]
        rest = [item for item in group if item not in weather]
        if inverters and name not in inverters and rest:
            weather, rest = _share_out(table, weather, rest)
        if any(item.meaning.channel or item.column.mapped for item in weather) or name in stations:
            beside = name not in stations or (not name and bool(inverters))
            devices.append(_device("weather", name, weather, _weather_channels(table, weather), beside))
        else:
            rest += weather
        if rest:
            devices.append(_device("inverter", name, rest, _inverter_channels(table, rest)))
    return devices


def _complete_names(table: Table, fields: list[Field]) -> None:
    """A column headed "value" or "INV 3" takes its quantity from the file's name, or else is a power."""
    bare = [
        item
        for item in fields
        if not item.column.mapped
        and not item.column.unit
        and ((item.column.is_generic and len(fields) == 1) or (item.device and not item.text))
    ]
    words = re.findall(r"(?:[ad]c[ _-])?[^\W\d_]{3,}", stem_of(table.source.path))
    named = next((word for word in words if meaning_of(word).channel and not meaning_of(word).unknown), None)
    for item in bare:
        if named or item.device:
            item.text = named or "power"
            table.note(
                f"columns that name no quantity are read as {item.meaning.channel}; `columns` maps them"
            )


def _is_weather(item: Field) -> bool:
    return (
        meaning_of(item.column.mapped.channel).is_weather if item.column.mapped else item.meaning.is_weather
    )


def _is_electric(item: Field) -> bool:
    channel = item.column.mapped.channel if item.column.mapped else item.meaning.channel
    is_current = item.meaning.quantity == "current" and "other" not in item.meaning.tags
    return is_current or (channel or "").startswith(("ac_", "dc_", "energy"))


def _is_station(group: list[Field]) -> bool:
    return any(map(_is_weather, group)) and not any(map(_is_electric, group))


def _is_inverter(name: str, group: list[Field]) -> bool:
    if any(item.column.mapped for item in group):
        return True
    return any(map(_is_electric, group)) and not meaning_of(name).tags & {"meter", "other"}


def _share_out(table: Table, weather: list[Field], rest: list[Field]) -> tuple[list[Field], list[Field]]:
    """Columns that belong to none of the inverters go with the weather, unless they are sums or meters."""
    kept = [item for item in rest if weather and not _is_electric(item) and "total" not in item.meaning.tags]
    for item in rest:
        if item not in kept:
            item.column.ignore("it belongs to no inverter")
    return weather + kept, []


def _doubt(item: Field) -> float:
    """How far the name is from the plain name of its channel."""
    meaning = item.meaning
    doubt = len(meaning.unknown) + 1.5 * bool(meaning.tags & {"meter", "site"})
    if meaning.channel == "ac_power":
        doubt += 1.5 * ("grid" in meaning.tags) + 0.2 * ("ac" not in meaning.tags)
    if meaning.channel == "poa_global":
        doubt += 0.5 * ("plane" not in meaning.tags) + 0.01 * sum(meaning.numbers)
    return doubt + 0.1 * ("dc" in meaning.tags and "pv" not in meaning.tags)


def _weather_channels(table: Table, fields: list[Field]) -> dict[Field, str]:
    # To a Campbell logger, the panel is its own wiring panel.
    is_campbell = any(row[0] == "TOA5" for row in [*table.parts[0].title, *table.header])
    channels = {}
    for item in sorted(fields, key=lambda item: (item.meaning.channel == "temperature", _doubt(item))):
        channel = item.meaning.channel
        if channel == "temperature":
            channels[item] = "temp_air"
        elif channel and item.meaning.is_weather and not (is_campbell and "panel" in item.meaning.tags):
            channels[item] = channel
    return channels


def _inverter_channels(table: Table, fields: list[Field]) -> dict[Field, str]:
    named = [item for item in fields if item.meaning.channel and not item.meaning.is_weather]
    alike = defaultdict(list)
    for item in named:
        alike[item.meaning.channel, item.text].append(item)
    inputs = sorted(
        {item.meaning.numbers for item in named if str(item.meaning.channel).startswith("dc_")} - {()}
    )
    phases = {item.meaning.numbers for item in named if "phase" in item.meaning.tags or item.meaning.numbers}
    channels = {}
    for item in sorted(named, key=_doubt):
        channel, numbers, twins = (
            str(item.meaning.channel),
            item.meaning.numbers,
            alike[item.meaning.channel, item.text],
        )
        if channel.startswith("dc_") and numbers:
            # "MPPT 2 string 1" needs one number, as all inputs have.
            channel += f"_{inputs.index(numbers) + 1 if any(key[1:] for key in inputs) else numbers[0]}"
        elif channel.startswith("dc_") and twins[1:]:
            channel += f"_{twins.index(item) + 1}"
        elif channel.startswith("ac_") and numbers and phases != {(1,)}:
            if numbers[1:] or numbers[0] not in _PHASE_LETTERS:
                continue
            if any(other.meaning.channel == channel and other.meaning.numbers != numbers for other in named):
                channel += f"_{_PHASE_LETTERS[numbers[0]]}"
        channels[item] = "temp_inverter" if channel == "temperature" else channel
    return _with_output(table, channels)


def _with_output(table: Table, channels: dict[Field, str]) -> dict[Field, str]:
    """In a household's export the output is "PV power", and "grid power" is what the meter sees."""
    if any(name.startswith("ac_power") and _doubt(item) < 1.5 for item, name in channels.items()):
        return channels
    for item, name in channels.items():
        if name == "dc_power" and "pv" in item.meaning.tags and not item.column.mapped:
            table.note(f"there is no AC power, so {item.column.label!r} is read as the inverter's output")
            return {
                item: "ac_power",
                **{other: name for other, name in channels.items() if other is not item},
            }
    return channels


def _device(
    kind: MeasurementKind, name: str, fields: list[Field], guessed: dict[Field, str], beside: bool = False
) -> Device:
    """Mapped columns take their channels first, then the likeliest guesses. The rest keep their names."""
    taken: dict[str, Field] = {}
    for item in fields:
        if item.column.mapped:
            first = taken.setdefault(item.column.mapped.channel, item)
            if first is not item:
                raise Unreadable(
                    f"the configuration maps {first.column.label!r} and {item.column.label!r} to one channel "
                    "of one asset; give each its `asset`"
                )
    for item, channel in guessed.items():
        if not item.column.mapped:
            taken.setdefault(channel, item)
    chosen = {item: channel for channel, item in taken.items()}
    channels: dict[str, Channel] = {}
    for item in sorted(fields, key=lambda item: item not in chosen):
        column, meaning = item.column, item.meaning
        stated = parse_unit(column.mapped.unit) if column.mapped and column.mapped.unit else meaning.unit
        if len(channels) >= limits.MAX_CHANNELS - 2:
            column.ignore(f"past the limit of {limits.MAX_CHANNELS} channels")
        elif item in chosen:
            channels[chosen[item]] = Channel(column, meaning, stated, known=True)
        else:
            channels[_own_name(item, channels)] = Channel(column, meaning, stated, known=False)
    return Device(kind, name, channels, beside)


def _own_name(item: Field, taken: dict[str, Channel]) -> str:
    name = item.meaning.name or f"column_{item.column.index + 1}"
    if item.meaning.quantity == "energy" and not name.startswith("energy_"):
        name = f"energy_{name}"  # which marks it as a counter, and keeps it from being scored
    if name in taken or name == item.meaning.channel or name == "power_limit":
        name += "_other"
    return name if name not in taken else f"{name}_{item.column.index + 1}"
