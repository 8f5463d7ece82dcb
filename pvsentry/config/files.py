"""The `[[files]]` entries: how to read a file, where guessing is not enough."""

from pvsentry.config.base import Section


class FileSettings(Section, frozen=True):
    match: str = "*"
