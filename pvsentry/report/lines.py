"""Reading a run's files in pieces, so that their size does not matter."""

from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import msgspec

from pvsentry.errors import UsageError

T = TypeVar("T")
_PIECE_BYTES = 4_000_000


def batches(path: Path, line_type: type[T], containing: bytes | None = None) -> Iterator[list[T]]:
    """The records of a JSON Lines file, or only of its lines that contain some bytes."""
    decoder = msgspec.json.Decoder(line_type)
    try:
        with path.open("rb") as file:
            while piece := file.read(_PIECE_BYTES) + file.readline():
                yield decoder.decode_lines(b"".join(_lines_with(containing, piece)) if containing else piece)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise UsageError(f"{path} is damaged: {error}") from None


def _lines_with(wanted: bytes, piece: bytes) -> Iterator[bytes]:
    end = 0
    while (found := piece.find(wanted, end)) >= 0:
        end = piece.find(b"\n", found) + 1 or len(piece)
        yield piece[piece.rfind(b"\n", 0, found) + 1 : end]
