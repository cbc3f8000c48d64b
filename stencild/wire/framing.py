"""Arrays on the wire: a head message that declares them, then chunks of their bytes.

It works for any message with the fields `repeated Array arrays = 14` and `bytes chunk = 15`.
Both are framed here rather than by protobuf, which would copy their bytes twice more.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import chain
from math import prod
from typing import Any

import numpy as np
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import DecodeError
from numpy.typing import NDArray

from stencild.core.errors import InputError
from stencild.wire.v1 import stencils_pb2 as pb

Arrays = dict[str, NDArray[Any]]
CHUNK_BYTES = 1 << 20
# A window of a few chunks keeps the pipe full from a connection's first call.
HTTP2_OPTIONS = {"grpc.http2.lookahead_bytes": 4 << 20, "grpc.http2.max_frame_size": 4 << 20}
MAX_ARRAYS = 10_000
_WORTH_A_CHUNK = 256 << 10  # Past this, protobuf's copies cost more than another message.
_MAX_AXES = 3
_MAX_LENGTH = 1 << 40
# A field's number, and 2 for a value that has a length.
_ARRAY_TAG, _CHUNK_TAG, _DATA_TAG = (bytes([field << 3 | 2]) for field in (14, 15, 4))
_DTYPES: dict[Any, np.dtype[Any]] = {
    pb.DTYPE_FLOAT64: np.dtype("<f8"),
    pb.DTYPE_FLOAT32: np.dtype("<f4"),
    pb.DTYPE_INT64: np.dtype("<i8"),
    pb.DTYPE_INT32: np.dtype("<i4"),
    pb.DTYPE_INT8: np.dtype("i1"),
    pb.DTYPE_UINT8: np.dtype("u1"),
}
_CODES = {dtype: code for code, dtype in _DTYPES.items()}


def arity(method: MethodDescriptor) -> str:
    """gRPC's name for a kind of call, such as `unary_stream`."""
    sides = method.client_streaming, method.server_streaming
    return "_".join("stream" if streaming else "unary" for streaming in sides)


def pack(head: Any, arrays: Mapping[str, NDArray[Any]], streaming: bool = True) -> Iterator[bytes]:
    """The serialised messages. Chunks are cut only as they are drawn."""
    if arrays:
        del head.arrays[:]
    room, parts, later = CHUNK_BYTES, [head.SerializeToString()], []
    largest = _WORTH_A_CHUNK if streaming else CHUNK_BYTES
    for name, array in arrays.items():
        size = array.nbytes
        if size <= room and size <= largest:
            parts += _declaration(name, array.dtype, array.shape, size), array.tobytes()
            room -= size
        else:
            parts.append(_declaration(name, array.dtype, array.shape, 0))
            later.append(array)
    return chain([b"".join(parts)], *map(_chunks, later))


@lru_cache(maxsize=256)  # The messages of a stream mostly declare the same arrays.
def _declaration(name: str, dtype: np.dtype[Any], shape: tuple[int, ...], inline: int) -> bytes:
    """An entry of a head's `arrays`, up to the `inline` bytes of data with which it ends."""
    entry: bytes = pb.Array(name=name, dtype=_CODES[dtype], shape=shape).SerializeToString()
    if inline:
        entry += _DATA_TAG + _varint(inline)
    return _ARRAY_TAG + _varint(len(entry) + inline) + entry


def _chunks(array: NDArray[Any]) -> Iterator[bytes]:
    data = _bytes_of(np.ascontiguousarray(array))
    for start in range(0, len(data), CHUNK_BYTES):
        piece = data[start : start + CHUNK_BYTES]
        yield b"".join((_CHUNK_TAG, _varint(len(piece)), piece))


def _bytes_of(array: NDArray[Any]) -> memoryview:
    return array.data.cast("B")


def _varint(number: int) -> bytes:
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*digits, number])


def parse(kind: Any, message: bytes) -> Any:
    """A message of the class `kind`."""
    try:
        return kind.FromString(message)
    except DecodeError as error:
        raise InputError(f"The message is not a valid {kind.DESCRIPTOR.full_name}.") from error


def declared_bytes(head: Any) -> int:
    """The size of the arrays that a head declares, after checking each declaration."""
    if head.chunk:
        raise InputError("A chunk arrived while no array was incomplete. Send a head first.")
    if len(head.arrays) > MAX_ARRAYS:
        raise InputError(f"A message declares {len(head.arrays):,} arrays; {MAX_ARRAYS:,} may be.")
    return sum(map(_declared_size, head.arrays))


def _declared_size(array: pb.Array) -> int:
    dtype, shape = _DTYPES.get(array.dtype), array.shape[: _MAX_AXES + 1]
    if dtype is None:
        raise InputError(f"Array {array.name!r} has the unknown dtype {array.dtype}.")
    if len(shape) > _MAX_AXES or prod(filter(None, shape)) > _MAX_LENGTH:
        raise InputError(f"Array {array.name!r} has too many axes, or an impossible length.")
    return prod(shape) * dtype.itemsize


class Assembly:
    """Allocates the arrays of a head that `declared_bytes` has checked, and fills them."""

    def __init__(self, head: Any) -> None:
        self.arrays: Arrays = {}
        self._kind = type(head)
        self._gaps: deque[tuple[str, memoryview]] = deque()
        for declared in head.arrays:
            name, data = declared.name, declared.data
            if name in self.arrays:
                raise InputError(f"Two arrays are named {name!r}. Rename one.")
            shape, dtype = declared.shape[:], _DTYPES[declared.dtype]
            if data and len(data) == prod(shape) * dtype.itemsize:
                self.arrays[name] = np.ndarray(shape, dtype, bytearray(data))
                continue
            array = self.arrays[name] = np.empty(shape, dtype)
            if array.size or data:
                gap = _fill(name, _bytes_of(array) if array.size else memoryview(b""), data)
                if gap:
                    self._gaps.append((name, gap))

    @property
    def complete(self) -> bool:
        """Whether every byte has come."""
        return not self._gaps

    def add(self, message: bytes | None) -> None:
        """Take the next message; None says that there are no more."""
        name, gap = self._gaps.popleft()
        chunk = None if message is None else self._chunk(message)
        if not chunk:
            raise InputError(
                f"Array {name!r} lacks {len(gap):,} bytes of its shape. Send them as chunks, in "
                "messages that hold nothing else, or correct the shape or the dtype."
            )
        if gap := _fill(name, gap, chunk):
            self._gaps.appendleft((name, gap))

    def _chunk(self, message: bytes) -> bytes | memoryview | None:
        for start in range(2, min(len(message), 6)):
            if message[:start] == _CHUNK_TAG + _varint(len(message) - start):
                return memoryview(message)[start:]
        parsed = parse(self._kind, message)  # Protobuf allows other encodings of the same.
        return parsed.chunk if len(parsed.ListFields()) == 1 else None


def _fill(name: str, gap: memoryview, data: bytes | memoryview) -> memoryview:
    """Copy data to the start of a gap, and return what is left of the gap."""
    if len(data) > len(gap):
        raise InputError(
            f"Array {name!r} has {len(data) - len(gap):,} bytes more than its shape and dtype "
            "allow. Correct them, or end the chunk where the array ends."
        )
    gap[: len(data)] = data
    return gap[len(data) :]


def unpack(kind: Any, messages: Iterator[bytes]) -> tuple[Any, Arrays] | None:
    """The next head from a trusted peer, with its arrays; None if the messages have ended."""
    first = next(messages, None)
    if first is None:
        return None
    head = parse(kind, first)
    if not hasattr(head, "chunk"):
        return head, {}
    assembly = Assembly(head)
    while not assembly.complete:
        assembly.add(next(messages, None))
    return head, assembly.arrays
