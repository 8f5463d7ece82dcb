"""Kafka records of an input topic to events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from aiokafka import TopicPartition
from aiokafka.partitioner import murmur2

from pvsentry import limits, wire
from pvsentry.errors import InvalidEvent
from pvsentry.events import Control, Event, kind_of
from pvsentry.outputs import Rejection, excerpt
from pvsentry.readers.lines import decode_line
from pvsentry.streams.outbox import Record
from pvsentry.streams.routing import TOPIC_OF_KIND


class Fetched(Protocol):
    """What is used of a record as aiokafka parses it."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None


@dataclass
class Intake:
    """What the records of one partition held."""

    topic: str  # without the prefix
    source: TopicPartition
    partitions: int
    applied: Mapping[str, int]  # for each site, the offset before which its state has the events already
    events: list[Event] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    rerouted: list[Record] = field(default_factory=list)

    def take(self, records: Sequence[Fetched]) -> None:
        replayed_before = max(self.applied.values(), default=0)
        own_kinds = {kind for kind, topic in TOPIC_OF_KIND.items() if topic == self.topic}
        for record in records:
            sample = wire.plain_sample(record.value or b"")
            if (
                sample is not None
                and sample.kind in own_kinds
                and record.key == sample.site.encode()
                and record.offset >= replayed_before
            ):
                self.events.append(sample)
            else:
                self._take_lines(record)

    def _take_lines(self, record: Fetched) -> None:
        for line in self._lines(record):
            try:
                events = decode_line(line)
            except InvalidEvent as error:
                self._reject(record, line, str(error))
                continue
            for event in events:
                if record.offset >= self.applied.get(event.site, 0) and self._belongs(record, line, event):
                    self.events.append(event)

    def _lines(self, record: Fetched) -> Sequence[bytes]:
        value = record.value or b""
        limit = limits.MAX_IMAGE_RECORD_BYTES if self.topic == "thermal" else limits.MAX_RECORD_BYTES
        if len(value) > limit:
            self._reject(record, value, f"oversized: {len(value):,} bytes, over the limit of {limit:,}")
            return ()
        # A first line of a lone brace is one JSON object that was printed with indentation.
        if b"\n" not in value or value.startswith((b"{\n", b"{\r\n")):
            return (value,)
        return [line for line in value.split(b"\n") if line.strip()]

    def _belongs(self, record: Fetched, line: bytes, event: Event) -> bool:
        """Whether the event is for this partition. If it is not, it is rejected or sent on."""
        if not isinstance(event, Control) and (topic := TOPIC_OF_KIND[kind_of(event)]) != self.topic:
            proper = self.source.topic.removesuffix(self.topic) + topic
            self._reject(record, line, f"an event of the kind {kind_of(event)} belongs on {proper}")
            return False
        key = event.site.encode()
        if record.key == key or (murmur2(key) & 0x7FFFFFFF) % self.partitions == self.source.partition:
            return True
        self.rerouted.append(Record(self.topic, key, wire.encode(event)))
        return False

    def _reject(self, record: Fetched, original: bytes, reason: str) -> None:
        source = f"{self.source.topic}[{self.source.partition}] at offset {record.offset}"
        self.rejections.append(Rejection(source, reason, excerpt(original)))
