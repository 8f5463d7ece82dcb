"""Columns on disk to events, a batch at a time."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pvsentry import limits
from pvsentry.events import Block, MeasurementKind, Sample
from pvsentry.readers.reading import DEFAULT_RANK, WEATHER_RANK, Stream
from pvsentry.readers.spool import Spool, Stored, batches

_BATCH_VALUES = 4096


@dataclass
class Series:
    """Slots in time order. `codes` index `owners`, the sites and assets."""

    kind: MeasurementKind
    owners: list[tuple[str, str]]
    times: Stored
    codes: Stored
    channels: dict[str, Stored]


def sample_stream(series: Series) -> Stream:
    kind, names = series.kind, list(series.channels)
    rank = WEATHER_RANK if kind == "weather" else DEFAULT_RANK
    for start, stop in batches(series.times.length, max(_BATCH_VALUES // len(names), 64)):
        matrix = np.column_stack([channel.load(start, stop) for channel in series.channels.values()])
        times, codes = series.times.load(start, stop).tolist(), series.codes.load(start, stop).tolist()
        has_gaps = np.isnan(matrix).any(axis=1).tolist()
        for time, code, row, gaps in zip(times, codes, matrix.tolist(), has_gaps, strict=True):
            values = dict(zip(names, row, strict=True))
            if gaps:
                values = {name: value for name, value in values.items() if value == value}
            if values:
                site, asset = series.owners[code]
                yield time, rank, Sample(kind, site, asset, time, values)


def block_streams(series: Series, spool: Spool) -> list[Stream]:
    """For each asset, a block for each second of the clock."""
    streams = []
    codes = series.codes.load()
    for code in np.unique(codes).tolist():
        mine = codes == code
        times = series.times.load()[mine]
        starts = np.flatnonzero(np.diff(np.floor(times), prepend=-1))
        if np.diff(starts, append=len(times)).max() > limits.MAX_BLOCK_LENGTH:
            starts = np.union1d(starts, np.arange(0, len(times), limits.MAX_BLOCK_LENGTH))
        channels = {name: spool.keep(channel.load()[mine]) for name, channel in series.channels.items()}
        streams.append(
            _blocks(series.owners[code], spool.keep(times), channels, np.append(starts, len(times)))
        )
    return streams


def _blocks(owner: tuple[str, str], times: Stored, channels: dict[str, Stored], edges: np.ndarray) -> Stream:
    for start, stop in pairwise(map(int, edges)):
        values = {name: channel.load(start, stop).copy() for name, channel in channels.items()}
        block = Block("pmu", *owner, times.load(start, stop).copy(), values)
        yield float(block.time[0]), DEFAULT_RANK, block
