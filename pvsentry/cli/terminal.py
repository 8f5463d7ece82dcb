"""Notes and progress, on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from pvsentry.text import plural, printable

if TYPE_CHECKING:
    from pvsentry.events import Event


def note(text: str) -> None:
    clear_line = "\r\x1b[K" if sys.stderr.isatty() else ""
    print(clear_line + printable(text), file=sys.stderr)


def counted(events: "Iterable[Event]", verb: str) -> "Iterator[Event]":
    """Pass events on and show how far they have come: in place on a terminal, else a line now and then."""
    from pvsentry.events import end_time
    from pvsentry.times import format_time

    terminal = sys.stderr.isatty()
    interval = 0.2 if terminal else 5.0
    count, shown = 0, time.monotonic()
    for count, event in enumerate(events, 1):
        if time.monotonic() - shown > interval:
            shown = time.monotonic()
            line = f"{verb}: {plural(count, 'event')}, up to {format_time(end_time(event))[:16]} UTC"
            print(f"\r\x1b[K{line}" if terminal else line, end="" if terminal else "\n", file=sys.stderr)
        yield event
    note(f"{verb}: {plural(count, 'event')} read")
