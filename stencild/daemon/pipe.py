"""Messages between the daemon and a worker process: a JSON head, then the bytes of float arrays."""

from __future__ import annotations

import json
import socket
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stencild.core.basis import Floats
from stencild.kernels.tiles import empty_vectors

_LONGEST_HEAD = 1 << 20


class Pipe:
    """One end. If the socket has a timeout, `waiting` is called at each, and raises to give up."""

    def __init__(self, end: socket.socket) -> None:
        self.socket = end
        self.waiting: Callable[[], None] = lambda: None

    def send(self, head: dict[str, Any], arrays: Sequence[Floats] = ()) -> None:
        """Send a head, and tiled arrays."""
        shapes = [array.shape[:-1] for array in arrays]
        text = json.dumps({**head, "tiled": shapes}, default=_plain).encode()
        self._move(self.socket.send, len(text).to_bytes(4, "little") + text)
        for array in arrays:
            self._move(self.socket.send, _bytes_of(np.ascontiguousarray(array, np.float64)))

    def receive(self, shapes: list[list[int]] | None = None) -> tuple[dict[str, Any], list[Floats]]:
        """The next head and its arrays, which must be none or of these `shapes`, if any are given.

        Raises `EOFError` if the other end has gone, and `ValueError` if it sends nonsense.
        """
        length = int.from_bytes(self._read(4), "little")
        if length > _LONGEST_HEAD:
            raise ValueError("the head is too long")
        head = json.loads(self._read(length))
        tiled = head.pop("tiled")
        if tiled and shapes is not None and tiled != shapes:
            raise ValueError("the arrays are not those that were asked for")
        arrays = [empty_vectors(*shape) for shape in tiled]
        for array in arrays:
            self._move(self.socket.recv_into, _bytes_of(array))
        return head, arrays

    def _read(self, size: int) -> bytearray:
        data = bytearray(size)
        self._move(self.socket.recv_into, data)
        return data

    def _move(self, some: Callable[[memoryview], int], data: Any) -> None:
        rest = memoryview(data)
        while rest:
            try:
                moved = some(rest)
            except TimeoutError:
                self.waiting()
                continue
            except ConnectionError:
                moved = 0
            if not moved:
                raise EOFError
            rest = rest[moved:]


def _bytes_of(array: Floats) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def _plain(value: Any) -> Any:
    """A plugin may use NumPy's numbers in its options' choices and bounds."""
    return value.item() if isinstance(value, np.generic) else str(value)
