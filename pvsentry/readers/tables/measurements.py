"""A table of measurements to streams of samples and blocks."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pvsentry import limits
from pvsentry.config.files import ColumnSettings
from pvsentry.events import MeasurementKind
from pvsentry.readers import sunspec
from pvsentry.readers.reading import NotData, Unreadable
from pvsentry.readers.tables.channels import Channel, Device, find_devices
from pvsentry.readers.tables.clock import DAY, TIME_ROLES, read_clock
from pvsentry.readers.tables.columns import Column
from pvsentry.readers.tables.devices import fields_of, name_by_shape
from pvsentry.readers.tables.emit import Series, block_streams, sample_stream
from pvsentry.readers.tables.energy import classify_energy, derive_power
from pvsentry.readers.tables.owners import Owners, find_owners, universal_times
from pvsentry.readers.tables.pivot import find_pivot
from pvsentry.readers.tables.result import Claim, Result
from pvsentry.readers.tables.scales import Scales
from pvsentry.readers.tables.stamps import parse_stamp
from pvsentry.readers.tables.table import Table
from pvsentry.readers.tables.timeline import CHUNK_ROWS, Timeline

_COARSEST = 6 * 3600
_REPEATED = (
    "an earlier row has the same asset and time, and other values; if the clocks went back an hour here, "
    "set the site's `timezone`"
)


@dataclass
class _Rows:
    """A table's rows, with their owners and order."""

    table: Table
    owners: Owners
    timeline: Timeline
    array: Callable[[Column], np.ndarray]
    inverters: set[int] = field(default_factory=set)  # the owners that have electrical values


def read_measurements(table: Table) -> Result:
    pivot = find_pivot(table)
    array = partial(pivot.array, table) if pivot else partial(_scaled, table)
    for column in table.having("number"):
        if sunspec.is_scale_factor(column.text):
            column.use = "a SunSpec scale factor"
    candidates = list(pivot.columns) if pivot else table.having("number")
    columns = [column for column in candidates if not column.use and _holds_numbers(table, column, array)]
    if not columns:
        raise NotData("none of its columns holds measurements")
    clock = read_clock(table)
    owners = find_owners(table, clock)
    series = owners.codes.astype(np.int64) * len(pivot.columns) + pivot.codes if pivot else owners.codes
    timeline = Timeline(universal_times(table, clock, owners, series), owners.codes)
    del clock, series
    if not len(timeline):
        table.report_refusals()
        raise Unreadable("none of its rows has a time and an asset that can be read")
    cadence = timeline.cadence()
    _check_cadence(table, timeline, cadence)
    fields = fields_of(columns, by_row=owners.column is not None)
    if owners.column is None and cadence and cadence >= 60:
        name_by_shape(fields, array)
    devices = find_devices(table, fields, cadence)
    result = Result(table, [*table.columns, *(pivot.columns if pivot else ())], cadence)
    _convert(_Rows(table, owners, timeline, array), devices, result, is_pivot=pivot is not None)
    return result


def _scaled(table: Table, column: Column) -> np.ndarray:
    values = table.array(column)
    for other in table.having("number"):
        if other.text == sunspec.scale_factor_of(column.text):
            exponents = table.array(other)
            values = np.where(
                np.abs(exponents) <= sunspec.LARGEST_EXPONENT, values * 10**exponents, np.nan
            ).round(9)
    return values


def _holds_numbers(table: Table, column: Column, array: Callable[[Column], np.ndarray]) -> bool:
    values = array(column)
    numbers, texts = np.isfinite(values).sum(), np.isinf(values).sum()
    if numbers and (numbers >= texts or column.meaning.channel or column.mapped):
        return True
    column.ignore("text" if texts else "empty")
    if texts and (
        (column.meaning.channel not in (None, "status") and "output" not in column.meaning.tags)
        or column.mapped
    ):
        table.note(f"{column.label!r} holds no numbers, and is ignored")
    elif numbers:
        table.note(f"{column.label!r} holds more text than numbers, and is ignored")
    return False


def _check_cadence(table: Table, timeline: Timeline, cadence: float | None) -> None:
    stamps = [parse_stamp(cell) for column in table.having(*TIME_ROLES) for cell in column.sample]
    if cadence is None and all(stamp and stamp.seconds is None for stamp in stamps):
        cadence = DAY
    if cadence is None or cadence < _COARSEST:
        return
    period = "daily" if 0.9 < cadence / DAY < 1.1 else "monthly" if cadence > 27 * DAY else "such"
    # A few rows far apart at odd hours are a sparse sample, and not totals.
    if period != "such" or len(timeline) > 10:
        raise Unreadable(
            f"its rows are {cadence / 3600:.0f} hours apart, and {period} totals are too coarse to find "
            "faults in; export readings at intervals of an hour or less"
        )


def _convert(rows: _Rows, devices: list[Device], result: Result, is_pivot: bool) -> None:
    table, timeline = rows.table, rows.timeline
    for device in devices:
        _attach(rows, device)
    by_kind: dict[MeasurementKind, list[Device]] = defaultdict(list)
    for device in devices:
        by_kind[device.kind].append(device)
    if inverters := by_kind["inverter"]:
        classify_energy(table, inverters, timeline)
        Scales(table, inverters, timeline).infer_electric()
    Scales(table, by_kind["weather"], timeline).infer_weather()
    if not any(channel.known for device in devices for channel in device.channels.values()):
        table.note("no column is recognised, so each is scored under its own name; `columns` maps them")
    for device in devices:
        _describe(device)
        for name, channel in device.channels.items():
            if (
                channel.known
                and channel.meaning.unknown
                and not channel.column.mapped
                and device.kind != "pmu"
            ):
                table.note(f"{channel.column.label!r} is taken for {name}; `columns` overrides that")
        if device.kind == "inverter":
            derive_power(table, device, timeline)
        _store(rows, device, result)
    if timeline.repeats and not is_pivot:
        table.note(
            f"{timeline.repeats:,} rows repeat an asset and time, and are joined to the first or rejected; "
            "if the clocks went back an hour, set the site's `timezone`"
        )


def _attach(rows: _Rows, device: Device) -> None:
    """Put the device's channels in time order, without the rows where a known channel is not a number."""
    table = rows.table
    spoilt = np.zeros(table.length, bool)
    for name, channel in device.channels.items():
        column = channel.column
        bad = np.isinf(rows.array(column))
        if channel.known and name != "status":
            table.refuse(
                np.flatnonzero(bad), f"{column.label!r} holds {{cell}}, which is not a number", column
            )
            spoilt |= bad
        elif bad.any():
            table.note(f"{column.label!r} holds text in {bad.sum():,} rows, where it is read as missing")
    for channel in device.channels.values():
        values = rows.array(channel.column)
        values[spoilt | np.isinf(values)] = np.nan
        values, conflicts = rows.timeline.gather(values)
        table.refuse(conflicts, _REPEATED)
        if channel.column.mapped:
            values *= channel.column.mapped.scale
        if device.kind == "inverter" and channel.known and rows.owners.column:
            rows.inverters.update(
                np.flatnonzero(np.bincount(rows.timeline.codes[~np.isnan(values)])).tolist()
            )
        channel.load = table.reading.spool.keep(values).load


def _describe(device: Device) -> None:
    for name, channel in device.channels.items():
        column, unit = channel.column, channel.unit.name if channel.unit else None
        column.use = name + (f" in {unit}" if unit else "") + (f", of {device.name}" if device.name else "")
        scale = column.mapped.scale if column.mapped else 1.0
        asset = device.name or None
        column.mapping = ColumnSettings(name, unit, scale, asset) if unit or asset or scale != 1 else name


def _in_base_unit(channel: Channel) -> np.ndarray:
    values, unit = channel.load(), channel.unit
    if unit and unit.quantity != "time" and (unit.factor != 1 or unit.offset):
        values = values * unit.factor
        values += unit.offset
        for start in range(0, len(values), CHUNK_ROWS):  # rounding takes away the noise of the product
            part = values[start : start + CHUNK_ROWS]
            np.copyto(part, part.round(6), where=np.abs(part) < 1e9)
    return np.clip(values, -1.7e308, 1.7e308) if np.isinf(values).any() else values


def _store(rows: _Rows, device: Device, result: Result) -> None:
    table, timeline, spool = rows.table, rows.timeline, rows.table.reading.spool
    names = [(site, _asset_name(rows, device, code)) for code, (site, _) in enumerate(rows.owners.names)]
    distinct = sorted(set(names))
    shared = None
    if len(distinct) < len(names):  # one station for the rows of many inverters, or one device in many files
        position = {name: at for at, name in enumerate(distinct)}
        shared = Timeline(
            timeline.times, np.array([position[name] for name in names], np.int32)[timeline.codes]
        )
        timeline, names = shared, distinct
    filled = np.zeros(len(timeline), bool)
    stored = {}
    for name, channel in sorted(device.channels.items()):
        values = _in_base_unit(channel)
        if shared:
            values, conflicts = shared.gather(values)
            if len(conflicts):
                table.note(
                    f"{channel.column.label!r} differs between rows of one time, and the first is used"
                )
        filled |= ~np.isnan(values)
        stored[name] = spool.keep(values)
        del values  # before the next is loaded
    if not filled.any():
        return
    series = Series(device.kind, names, spool.keep(timeline.times), spool.keep(timeline.codes), stored)
    known = {name for name, channel in device.channels.items() if channel.known}
    for owner in names:
        result.claims[device.kind, *owner] = Claim(known, timeline.times[0], timeline.times[-1])
    result.streams += block_streams(series, spool) if device.kind == "pmu" else [sample_stream(series)]


def _asset_name(rows: _Rows, device: Device, code: int) -> str:
    owners = rows.owners
    name = own = owners.names[code][1]
    if device.name:
        # "Inverter 1" of one logger's file is not "Inverter 1" of another's, but a serial number is itself.
        is_local = owners.concurrent and sum(map(str.isdigit, device.name)) < 4
        name = f"{own}/{device.name}" if is_local else device.name
    if device.beside_inverters and not owners.column:
        name += "-weather"
    elif device.beside_inverters and code in rows.inverters:
        name = f"{rows.table.source.asset}-weather"
    return name[-limits.MAX_NAME_LENGTH :]
