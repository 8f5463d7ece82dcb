"""The frame that all C37.118 messages share, and how to find frames in a stream of bytes."""

import re
import struct
from binascii import crc_hqx
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

HEADER = struct.Struct(">BBHHII")  # 0xAA, type and version, size, stream id, second, quality and fraction
SMALLEST_FRAME = HEADER.size + 2
_SYNC = re.compile(
    rb"\xaa[" + re.escape(bytes(kind << 4 | version for kind in range(6) for version in (1, 2, 3))) + rb"]"
)
# Junk can be full of false starts that each claim 64 kB. Checking them is limited to this many bytes for each
# byte that is skipped; past that only small frames and those of a known size are tried.
_CHECKED_PER_SKIPPED, _CHECKING_CREDIT, _SMALL_FRAME = 32, 2_000_000, 128


class FrameType(IntEnum):
    DATA = 0
    HEADER = 1
    CONFIG_1 = 2
    CONFIG_2 = 3
    COMMAND = 4
    CONFIG_3 = 5


class Command(IntEnum):
    STOP = 1
    START = 2
    SEND_CONFIG_1 = 4
    SEND_CONFIG_2 = 5
    SEND_CONFIG_3 = 6


class Damage(NamedTuple):
    """Bytes that belong to no valid frame."""

    offset: int
    size: int
    opening: bytes


def type_of(frame: bytes) -> int:
    return frame[1] >> 4


def idcode_of(frame: bytes) -> int:
    return frame[4] << 8 | frame[5]


def is_intact(frame: bytes) -> bool:
    # The CRC-CCITT of a message followed by its own CRC is zero.
    return crc_hqx(frame, 0xFFFF) == 0


def command_frame(command: Command, idcode: int, now: float) -> bytes:
    version = 2 if command == Command.SEND_CONFIG_3 else 1
    header = HEADER.pack(0xAA, FrameType.COMMAND << 4 | version, SMALLEST_FRAME + 2, idcode, int(now), 0)
    body = header + command.to_bytes(2)
    return body + crc_hqx(body, 0xFFFF).to_bytes(2)


class Splitter:
    """Finds the frames of one stream, however it is cut into reads, and finds them again after damage."""

    def __init__(self) -> None:
        self.frames_found = 0
        self._buffer = b""
        self._offset = 0  # of the buffer in the stream
        self._damage: Damage | None = None
        self._data_start = b""  # the first six bytes of the last data frame
        self._credit = _CHECKING_CREDIT

    def feed(self, data: bytes, final: bool = False) -> Iterator[bytes | Damage]:
        """`final` says that whatever is incomplete will stay so."""
        buffer, position = self._buffer + data, 0
        while match := _SYNC.search(buffer, position):
            position = self._skip(buffer, position, match.start())
            size = int.from_bytes(buffer[position + 2 : position + 4])
            if position + max(size, SMALLEST_FRAME) > len(buffer):
                if not final and not self._is_overtaken(buffer, position):
                    break
            elif frame := self._frame_at(buffer, position, size):
                yield from self._report_damage()
                yield frame
                position += size
                continue
            position = self._skip(buffer, position, position + 1)
        else:
            may_start_frame = buffer.endswith(b"\xaa") and not final
            position = self._skip(buffer, position, len(buffer) - may_start_frame)
        self._buffer, self._offset = buffer[position:], self._offset + position
        if final:
            yield from self._report_damage()

    def _frame_at(self, buffer: bytes, position: int, size: int) -> bytes | None:
        start = buffer[position : position + 6]
        if size < SMALLEST_FRAME or (size > max(self._credit, _SMALL_FRAME) and start != self._data_start):
            return None
        frame = buffer[position : position + size]
        if not is_intact(frame):
            self._credit -= size if size > _SMALL_FRAME else 0
            return None
        self.frames_found += 1
        self._credit = _CHECKING_CREDIT
        if type_of(frame) == FrameType.DATA:
            self._data_start = start
        return frame

    def _is_overtaken(self, buffer: bytes, position: int) -> bool:
        """Whether a good data frame lies inside the one awaited, whose size must then be false."""
        if not self._data_start:
            return False
        size = int.from_bytes(self._data_start[2:4])
        later = buffer.rfind(self._data_start, position + 1, max(len(buffer) - size + 6, 0))
        return later >= 0 and is_intact(buffer[later : later + size])

    def _skip(self, buffer: bytes, start: int, end: int) -> int:
        if end <= start:
            return start
        offset, size, opening = self._damage or (self._offset + start, 0, buffer[start : start + 32])
        self._damage = Damage(offset, size + end - start, opening)
        self._credit = min(self._credit + _CHECKED_PER_SKIPPED * (end - start), _CHECKING_CREDIT)
        return end

    def _report_damage(self) -> Iterator[Damage]:
        if self._damage:
            yield self._damage
            self._damage = None
