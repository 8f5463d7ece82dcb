"""Errors whose message is written for the user. The command line prints them on one line."""


class PvsentryError(Exception):
    """Something failed while running, such as an unreachable server."""

    exit_code = 1


class UsageError(PvsentryError):
    """Wrong usage, wrong configuration or no usable input."""

    exit_code = 2


class StateError(PvsentryError):
    """Stored state or a stored model cannot be opened."""


class InvalidEvent(ValueError):
    """One record is not an event. The message is the reason given in its rejection."""
