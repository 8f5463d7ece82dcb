"""Room on disk for what has been read and must wait its turn in time."""

import tempfile
from dataclasses import dataclass

import numpy as np

_MEMORY_BYTES = 16_000_000


class Spool:
    """A temporary file that only grows. A small one stays in memory."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115
        self._size = 0

    def write(self, data: bytes | memoryview) -> int:
        """Append the data and return its offset."""
        offset = self._size
        if offset + len(data) > _MEMORY_BYTES:
            self._file.rollover()
        self._file.seek(offset)
        self._size += self._file.write(data)
        return offset

    def read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size)

    def keep(self, array: np.ndarray) -> "Stored":
        offset = self.write(np.ascontiguousarray(array).view(np.uint8).data)
        return Stored(self, offset, len(array), array.dtype)

    def close(self) -> None:
        self._file.close()


@dataclass(slots=True)
class Stored:
    """A one-dimensional array in a spool."""

    spool: Spool
    offset: int
    length: int
    dtype: np.dtype

    def part(self, start: int, length: int) -> "Stored":
        return Stored(self.spool, self.offset + start * self.dtype.itemsize, length, self.dtype)

    def load(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """A read-only copy of the array, or of a slice."""
        count = (self.length if stop is None else min(stop, self.length)) - start
        size = self.dtype.itemsize
        return np.frombuffer(self.spool.read(self.offset + start * size, count * size), self.dtype)


def joined(parts: list[Stored]) -> np.ndarray:
    whole = np.empty(sum(part.length for part in parts), parts[0].dtype)
    position = 0
    for part in parts:
        whole[position : position + part.length] = part.load()
        position += part.length
    return whole


def batches(length: int, largest: int) -> list[tuple[int, int]]:
    """Ranges that start small, since a merge holds the first of every stream at once."""
    ranges, start, size = [], 0, 4
    while start < length:
        ranges.append((start, min(start + size, length)))
        start, size = start + size, min(size * 4, max(largest, 1))
    return ranges
