"""The TCP and UDP payloads of a pcap or pcapng file, in the order in which they were sent."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

import dpkt

_LINK_LAYERS = {
    0: dpkt.loopback.Loopback,
    1: dpkt.ethernet.Ethernet,
    108: dpkt.loopback.Loopback,
    113: dpkt.sll.SLL,
    276: dpkt.sll2.SLL2,
}
_RAW_IP = (12, 14, 101, 228, 229)
_LARGEST_RECORD = 1_000_000
_SEGMENTS_TO_AWAIT_LOSS = 200
_FURTHEST_RESEND = 10_000_000
_MOST_FRAGMENTED = 256
# What dpkt lets out when it meets damaged bytes.
_MALFORMED = (dpkt.Error, struct.error, ValueError, LookupError, AttributeError, TypeError, RecursionError)


class Flow(NamedTuple):
    origin: tuple[bytes, int]
    destination: tuple[bytes, int]
    protocol: str


class BrokenCapture(Exception):
    """The file's own structure fails after `offset`."""

    def __init__(self, reason: str, offset: int) -> None:
        super().__init__(reason)
        self.offset = offset


class _Bounded:
    """Keeps a damaged length field from asking for gigabytes."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.seek = file, file.seek

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _LARGEST_RECORD:
            raise ValueError("a record has an impossible length")
        return self._file.read(size)


@dataclass
class _Connection:
    """One direction of a TCP connection. Positions are sequence numbers that do not wrap."""

    position: int
    ahead: dict[int, bytes] = field(default_factory=dict)

    def add(self, sequence: int, data: bytes) -> bytes:
        distance = (sequence - self.position + 2**31) % 2**32 - 2**31
        if distance < -_FURTHEST_RESEND:  # a new connection whose opening was not captured
            self.position, distance, self.ahead = sequence, 0, {}
        start = self.position + distance
        if len(data) > len(self.ahead.get(start, b"")):
            self.ahead[start] = data
        return self.in_order(keep=_SEGMENTS_TO_AWAIT_LOSS)

    def in_order(self, keep: int) -> bytes:
        """The bytes that are due. Lost ones are awaited until more than `keep` segments lie past them."""
        parts = []
        while self.ahead and ((start := min(self.ahead)) <= self.position or len(self.ahead) > keep):
            data = self.ahead.pop(start)
            parts.append(data[max(self.position - start, 0) :])
            self.position = max(self.position, start + len(data))
        return b"".join(parts)


def payloads(file: IO[bytes]) -> Iterator[tuple[Flow, bytes]]:
    """Raises BrokenCapture after giving all that came before the break."""
    connections: dict[Flow, _Connection] = {}
    broken = None
    try:
        for packet, segment in _segments(file):
            flow = Flow((packet.src, segment.sport), (packet.dst, segment.dport), type(segment).__name__)
            if isinstance(segment, dpkt.udp.UDP):
                yield flow, bytes(segment.data)
                continue
            opening = bool(segment.flags & dpkt.tcp.TH_SYN)
            if opening and flow in connections:
                yield flow, connections.pop(flow).in_order(keep=0)
            if opening or (segment.data and flow not in connections):
                connections[flow] = _Connection(segment.seq + opening)
            if segment.data:
                yield flow, connections[flow].add(segment.seq + opening, bytes(segment.data))
    except BrokenCapture as error:
        broken = error
    for flow, connection in connections.items():
        yield flow, connection.in_order(keep=0)
    if broken:
        raise broken


def _segments(file: IO[bytes]) -> Iterator[tuple[Any, Any]]:
    """Each IP packet with its TCP segment or UDP datagram."""
    sound_until = 0
    fragments: dict[tuple[bytes, int], dict[int, Any]] = {}
    try:
        reader = dpkt.pcap.UniversalReader(_Bounded(file))
        link = reader.datalink()
        if link not in _LINK_LAYERS and link not in _RAW_IP:
            raise BrokenCapture(f"link type {link} is not supported", 0)
        for _, record in reader:
            packet = _ip_packet(record, link)
            if packet is None:
                continue
            sound_until = file.tell()
            is_fragment = isinstance(packet, dpkt.ip.IP) and (packet.mf or packet.offset)
            segment = _defragmented(packet, fragments) if is_fragment else packet.data
            if isinstance(segment, dpkt.tcp.TCP | dpkt.udp.UDP):
                yield packet, segment
    except _MALFORMED:
        raise BrokenCapture("the capture is damaged or cut short", sound_until) from None


def _ip_packet(record: bytes, link: int) -> Any:
    try:
        if link in _RAW_IP:
            return dpkt.ip6.IP6(record) if record[0] >> 4 == 6 else dpkt.ip.IP(record)
        packet = _LINK_LAYERS[link](record).data
    except _MALFORMED:
        return None
    return packet if isinstance(packet, dpkt.ip.IP | dpkt.ip6.IP6) else None


def _defragmented(packet: Any, fragments: dict[tuple[bytes, int], dict[int, Any]]) -> Any:
    """The UDP datagram that this IPv4 fragment completes. Large configuration frames travel so."""
    if packet.p != dpkt.ip.IP_PROTO_UDP:
        return None
    key = packet.src, packet.id
    parts = fragments.setdefault(key, {})
    parts[packet.offset * 8] = packet
    if len(fragments) > _MOST_FRAGMENTED:
        del fragments[next(iter(fragments))]
    datagram = b""
    while (part := parts.get(len(datagram))) is not None and len(part.data):
        datagram += bytes(part.data)
        if not part.mf:
            fragments.pop(key, None)
            return dpkt.udp.UDP(datagram) if len(datagram) >= 8 else None
    return None
