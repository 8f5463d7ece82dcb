"""IEEE C37.118.2 synchrophasor frames: from packet captures, from files of bare frames, or live."""

from pvsentry.readers.c37118.capture import is_capture, read_capture

__all__ = ["is_capture", "read_capture"]
