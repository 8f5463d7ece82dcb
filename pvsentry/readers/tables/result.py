"""What came of reading one table."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from pvsentry.readers.reading import Stream
from pvsentry.readers.tables.columns import Column
from pvsentry.readers.tables.table import Table


@dataclass
class Result:
    table: Table
    columns: list[Column]
    cadence: float | None = None
    streams: list[Stream] = field(default_factory=list)
    assets: dict[str, list[tuple[str, str]]] = field(default_factory=lambda: defaultdict(list))  # by kind
    counts: Counter[str] = field(default_factory=Counter)  # of samples or curves, by kind
    first: float = math.inf
    last: float = -math.inf

    def add(self, kind: str, assets: list[tuple[str, str]], count: int, first: float, last: float) -> None:
        self.assets[kind] += assets
        self.counts[kind] += count
        self.first, self.last = min(self.first, first), max(self.last, last)
