from dataclasses import dataclass, field
from pathlib import Path

import pytest

from pvsentry.config.load import config_from
from pvsentry.events import kind_of
from pvsentry.readers import read_events
from pvsentry.times import format_time


@dataclass
class Outcome:
    events: list = field(default_factory=list)
    rejections: list = field(default_factory=list)
    notes: list = field(default_factory=list)

    def of(self, kind="inverter", asset=None):
        return [e for e in self.events if kind_of(e) == kind and asset in (None, e.asset)]

    def assets(self, kind="inverter"):
        return sorted({event.asset for event in self.of(kind)})

    def at(self, time, asset=None, kind="inverter"):
        (event,) = [e for e in self.of(kind, asset) if format_time(e.time) == time]
        return event.values

    def column(self, channel, asset=None, kind="inverter"):
        return [event.values.get(channel) for event in self.of(kind, asset)]

    @property
    def times(self):
        return [format_time(event.time) for event in self.events]

    def noted(self, text):
        return any(text in note for note in self.notes)


@pytest.fixture
def write(tmp_path):
    def write(content, name="export.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def read(write):
    """Read paths, or the text of one file. Keywords are the configuration's sections."""

    def read(*inputs, site=None, **tree):
        paths = [item if isinstance(item, Path) else write(item) for item in inputs]
        outcome = Outcome()
        events = read_events(paths, config_from(tree), site, outcome.rejections.append, outcome.notes.append)
        outcome.events = list(events)
        return outcome

    return read
