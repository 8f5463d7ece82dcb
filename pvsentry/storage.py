"""The stored form of state and models: a versioned header, then compressed MessagePack. No pickle.

State is a tree of msgspec Structs, builtins and arrays annotated as `np.ndarray`. A field that is added
with a default opens older state unchanged; any other change needs a new version and a migration.
"""

import struct
from typing import Any, TypeVar

import msgspec
import numpy as np
import zstandard

from pvsentry.errors import StateError

FORMAT_VERSION = 1
_MAGIC = b"PVSENTRY"
_HEADER = struct.Struct(">8sH")

T = TypeVar("T")


def _encode_numpy(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return [value.dtype.str, value.shape, value.tobytes()]
    raise NotImplementedError(f"{type(value).__name__} cannot be stored")


def _decode_numpy(expected: type, value: Any) -> np.ndarray:
    dtype, shape, data = value
    return np.frombuffer(data, dtype).reshape(shape).copy()


def pack(state: object) -> bytes:
    body = msgspec.msgpack.encode(state, enc_hook=_encode_numpy)
    compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
    return _HEADER.pack(_MAGIC, FORMAT_VERSION) + compressor.compress(body)


def unpack(data: bytes, expected: type[T]) -> T:
    """Raises StateError for another version or for damage."""
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise StateError("it is not pvsentry state")
    _, version = _HEADER.unpack_from(data)
    if version != FORMAT_VERSION:
        raise StateError(
            f"it has format version {version}, and this pvsentry reads version {FORMAT_VERSION}; "
            "use the release that wrote it, or a later one"
        )
    try:
        body = zstandard.ZstdDecompressor().decompressobj().decompress(data[_HEADER.size :])
        return msgspec.msgpack.decode(body, type=expected, dec_hook=_decode_numpy)
    except (zstandard.ZstdError, msgspec.DecodeError) as error:
        raise StateError(f"it is damaged: {error}") from None
