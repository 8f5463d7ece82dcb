"""Building blocks of the configuration's sections."""

import re

from msgspec import Struct

_UNIT_SECONDS = {"ms": 0.001, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0}
_DURATION = re.compile(r"\s*(\d+(?:\.\d+)?)\s*(ms|s|min|m|h|d|w)\s*")


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    """A table of the configuration. A subclass checks itself by raising ValueError in `__post_init__`."""


class Duration(float):
    """Seconds, written as "5.5s", "15m", "1h" or "7d"."""

    @classmethod
    def parse(cls, value: object) -> "Duration":
        match = _DURATION.fullmatch(value) if isinstance(value, str) else None
        if not match or float(match[1]) <= 0:
            raise ValueError(f'{value!r} is not a positive duration such as "30s", "15m", "1h" or "7d"')
        return cls(float(match[1]) * _UNIT_SECONDS[match[2]])


class Secret:
    """A password or token, which printing does not show."""

    def __init__(self, value: str) -> None:
        self._value = value

    def reveal(self) -> str:
        return self._value

    def __repr__(self) -> str:
        return "<secret>"
