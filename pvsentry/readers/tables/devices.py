"""Which device each column of a wide table belongs to."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pvsentry.readers.meaning import Meaning, meaning_of, spaced, split_unit
from pvsentry.readers.tables.columns import Column

_NUMBERED_DEVICE = re.compile(
    r"(?<![a-z])(?:inverter|inv|wechselrichter|wr|inversor|onduleur|system|sys|pcs|unit|device|pmu|"
    r"weather[ _]?station|station|meter)(?:[ _#.-]*\d+(?:[.-]\d+)*|[ _-][a-f](?=$|[ _.:-]))",
    re.IGNORECASE,
)
_BETWEEN_PARTS = re.compile(r"(?:\s*[|/:\\]\s*|,\s+|\s+[-–]\s+)(?![^(\[]*[)\]])")
_SHAPE_ROWS = 5000
_QUALIFYING_TAGS = {"ac", "dc", "phase", "module", "air"}


@dataclass(eq=False)
class Field:
    """A column, with the device that its header names and what the rest of the header means."""

    column: Column
    device: str
    text: str

    @property
    def meaning(self) -> Meaning:
        return meaning_of(self.text, self.column.unit)

    @property
    def is_output(self) -> bool:
        return (self.meaning.channel or "").startswith(("ac_power", "energy"))


def fields_of(columns: list[Column], by_row: bool) -> list[Field]:
    """`by_row` says that a column names each row's asset, so that the headers name none."""
    fields = [Field(column, "", split_unit(column.text)[0]) for column in columns]
    rows = [_filled([column.groups[at] for column in columns]) for at in range(len(columns[0].groups))]
    for row in rows:
        _qualify(fields, row)
    if not by_row:
        for method in (_by_name, _by_foreign_words, _by_number, _by_repetition):
            if method is _by_foreign_words:
                _by_group(fields, rows)
            if method is _by_name or not any(field.device for field in fields):
                method(fields)
    for field in fields:
        if field.column.mapped:
            field.device = field.column.mapped.asset or field.device
    return fields


def name_by_shape(fields: list[Field], array: Callable[[Column], np.ndarray]) -> None:
    """Columns headed by nothing but a name are inverters if all rest at zero for hours and rise together."""
    bare = [field for field in fields if not field.meaning.is_weather]
    if len(bare) < 2 or any(f.meaning.quantity or f.column.unit or f.column.mapped or f.device for f in bare):
        return
    series = np.nan_to_num([array(field.column)[:_SHAPE_ROWS] for field in bare], posinf=0.0)
    peaks = series.max(axis=1, keepdims=True)
    resting = (np.abs(series) <= 0.01 * peaks).mean(axis=1)
    working = series[peaks[:, 0] > 0]
    if resting.min() > 0.2 and len(working) > 1 and np.median(np.corrcoef(working)[0, 1:]) > 0.8:
        for field in bare:
            if not field.meaning.tags & {"total", "meter"} or field.meaning.unknown:
                field.device, field.text = field.text, ""


def _filled(row: list[str]) -> list[str]:
    """A merged cell has its text in its first column only."""
    filled, last = [], ""
    for cell in row:
        last = cell or last
        filled.append(last)
    return filled


def _qualify(fields: list[Field], row: list[str]) -> None:
    """Join a group such as "DC" or "MPPT 2" to the names under it."""
    for field, cell in zip(fields, row, strict=True):
        group, unit = split_unit(cell)
        meaning = meaning_of(cell)
        if meaning.unknown or _NUMBERED_DEVICE.search(cell):
            continue
        completes = meaning.quantity not in (None, "status") and field.meaning.quantity is None
        if completes or (meaning.tags & _QUALIFYING_TAGS and not field.meaning.is_weather):
            field.text = f"{group} {field.text}"
            field.column.unit = field.column.unit or unit


def _by_name(fields: list[Field]) -> None:
    """As in "Inverter 1, KW", "Energy | Symo 8.2 (1)" and "Sys2Vdc"."""
    for field in fields:
        parts = [part for part in _BETWEEN_PARTS.split(field.text) if part]
        others = [part for part in parts if not _NUMBERED_DEVICE.search(part)] or parts
        measured = [part for part in others if meaning_of(part).quantity] or others[-1:]
        if len(parts) > 1:
            quantity = min(reversed(measured), key=lambda part: len(meaning_of(part).unknown))
            named = [
                p for p in parts if p != quantity and (meaning_of(p).unknown or _NUMBERED_DEVICE.search(p))
            ]
            if named and (meaning_of(quantity).quantity or _NUMBERED_DEVICE.search(named[0])):
                field.device = " ".join(named)
                field.text = " ".join(part for part in parts if part not in named)
                continue
        if match := _NUMBERED_DEVICE.search(field.text):
            field.device, field.text = match[0], _NUMBERED_DEVICE.sub(" ", field.text).strip(" _-.:")
    spellings: dict[str, str] = {}
    for field in fields:
        field.device = spellings.setdefault(re.sub(r"[ _]", "", field.device.lower()), field.device)


def _by_group(fields: list[Field], rows: list[list[str]]) -> None:
    """A header row names devices if the same names stand under several of its cells, or all under one."""

    def names_devices(at: int) -> bool:
        row, groups = rows[at], defaultdict(set)
        if not any(
            meaning_of(cell).unknown or _NUMBERED_DEVICE.search(cell) or cell.isdecimal() for cell in row
        ):
            return False
        for field, cell in zip(fields, row, strict=True):
            groups[field.text].add(cell)
        if any(len(cells) > 1 for cells in groups.values()) or any(map(_NUMBERED_DEVICE.search, row)):
            return True
        return len(rows) > 2 and len(set(row)) == 1 and bool(re.search(r"\d", row[0]))

    candidates = [rows[at] for at in reversed(range(len(rows))) if names_devices(at)]
    if candidates and not any(field.device for field in fields):
        best = max(candidates, key=_naming_merit)
        for field, cell in zip(fields, best, strict=True):
            field.device = cell


def _naming_merit(row: list[str]) -> tuple[int, bool, int]:
    """A name or a serial number has more digits than a model."""
    return len(set(row)), any(map(_NUMBERED_DEVICE.search, row)), sum(map(str.isdigit, row[0]))


def _by_foreign_words(fields: list[Field]) -> None:
    """As in "East roof power" beside "Garage power": words that mean nothing to us, on several outputs."""
    trials = []
    for field in fields:
        device: list[str] = []
        rest: list[str] = []
        follows = False
        for word in re.split(r"[\s_]+", re.sub(r"^sensor\.|__\d+$", "", field.text)):
            is_name = bool(meaning_of(word).unknown or re.fullmatch(r"[A-Za-z]\d\d+", word))
            follows = is_name or (follows and word.strip("()#").isdecimal())
            (device if follows else rest).append(word)
        trials.append(Field(field.column, " ".join(device), " ".join(rest)))
    outputs = [trial for trial in trials if trial.is_output]
    plain = {
        t.meaning.channel for t in outputs if not t.device and not t.meaning.tags & {"total", "site", "meter"}
    }
    devices = defaultdict(set)
    for trial in outputs:
        if trial.device and trial.meaning.channel not in plain:
            devices[trial.meaning.channel, trial.text.lower()].add(trial.device)
    accepted = {device for found in devices.values() if len(found) > 1 for device in found}
    for field, trial in zip(fields, trials, strict=True):
        if trial.device in accepted:
            field.device, field.text = trial.device, trial.text


def _by_number(fields: list[Field]) -> None:
    """As in "Power 1" beside "Power 2", unless they are the phases of one inverter."""
    numbered = [
        f for f in fields if f.is_output and len(f.meaning.numbers) == 1 and "phase" not in f.meaning.tags
    ]
    numbers = {field.meaning.numbers[0] for field in numbered}
    has_whole = any(
        (field.is_output or field.meaning.channel == "frequency") and not field.meaning.numbers
        for field in fields
    )
    has_angles = any(field.meaning.quantity == "angle" for field in fields)
    if len(numbers) < 2 or ((has_whole or has_angles) and numbers <= {1, 2, 3}):
        return
    for field in fields:
        meaning = field.meaning
        if len(meaning.numbers) == 1 and meaning.numbers[0] in numbers and not meaning.is_weather:
            field.device, field.text = f"inverter-{meaning.numbers[0]}", re.sub(r"\d+", " ", field.text)


def _by_repetition(fields: list[Field]) -> None:
    """The same names over again, once for each inverter."""
    totals = Counter(spaced(field.column.text) for field in fields)
    if not any(field.is_output and totals[spaced(field.column.text)] > 1 for field in fields):
        return
    seen: Counter[str] = Counter()
    current = 1
    for field in fields:
        name = spaced(field.column.text)
        seen[name] += 1
        current = seen[name] if totals[name] > 1 and field.is_output else current
        if not field.meaning.is_weather:
            is_everywhere = totals[name] == max(totals.values())
            field.device = f"inverter-{seen[name] if is_everywhere else current}"
