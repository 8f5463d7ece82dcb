"""The faults that a simulation put in."""

from msgspec import Struct

from pvsentry.outputs import Fault


class TrueFault(Struct, omit_defaults=True):
    """One line of a truth file. Times are RFC 3339; `end` is None for a fault that lasts."""

    site: str
    asset: str | None
    fault: Fault
    start: str
    end: str | None
    lost_kwh: float | None = None
    detail: str = ""
