"""Users' files and live lines to events."""

from pvsentry.readers.files import read_events

__all__ = ["read_events"]
