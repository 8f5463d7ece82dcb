"""What came of reading one table."""

from dataclasses import dataclass, field

from pvsentry.readers.reading import Stream
from pvsentry.readers.tables.columns import Column
from pvsentry.readers.tables.table import Table


@dataclass
class Claim:
    """The known channels that a table gives an asset, and the table's span."""

    channels: set[str]
    first: float
    last: float

    def overlaps(self, other: "Claim") -> bool:
        return bool(self.channels & other.channels) and self.first < other.last and other.first < self.last


@dataclass
class Result:
    table: Table
    columns: list[Column]  # each with its use
    cadence: float | None = None
    streams: list[Stream] = field(default_factory=list)
    claims: dict[tuple[str, str, str], Claim] = field(default_factory=dict)  # by kind, site and asset
