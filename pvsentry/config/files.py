"""The `[[files]]` entries: how to read a file, where guessing is not enough."""

import codecs
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from msgspec import Meta

from pvsentry import limits
from pvsentry.config.base import Section

Name = Annotated[str, Meta(min_length=1, max_length=limits.MAX_NAME_LENGTH)]


class ColumnSettings(Section, frozen=True):
    channel: Name
    unit: str | None = None
    scale: float = 1.0
    asset: Name | None = None


class FileSettings(Section, frozen=True):
    match: str = "*"
    site: Name | None = None
    asset: Name | None = None
    kind: Literal["inverter", "weather", "pmu", "iv"] | None = None
    timezone: str | None = None
    encoding: str | None = None
    separator: Annotated[str, Meta(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "spreadsheet"] | None = None
    view: Literal["module", "field"] | None = None
    columns: dict[str, Name | ColumnSettings] = {}

    def __post_init__(self) -> None:
        try:
            ZoneInfo(self.timezone or "UTC")
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(
                f'unknown timezone {self.timezone!r}; use a name such as "Europe/Paris"'
            ) from None
        try:
            codecs.decode(b"", self.encoding or "utf-8").encode()
        except (LookupError, TypeError, AttributeError):
            raise ValueError(f'unknown encoding {self.encoding!r}; use a name such as "cp1252"') from None
