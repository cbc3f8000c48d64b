"""A stream that outlives its calls: requests are kept until answered, and sent again if need be."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

import grpc

from stencild.client.connection import Connection
from stencild.client.failures import Patience
from stencild.core.errors import StencildError
from stencild.wire import framing
from stencild.wire.errors import BusyError, UnavailableError
from stencild.wire.v1 import stencils_pb2 as pb

_STREAM = pb.DESCRIPTOR.services_by_name["StencilService"].methods_by_name["Stream"]
_WINDOW_REQUESTS = 32
_WINDOW_BYTES = 32 << 20
_CALLS_PER_NAME = 8


class Backlog:
    """The serialised requests that are not answered yet, numbered from 0.

    Whichever thread first needs a request draws it from the source; mostly that is the thread
    on which gRPC sends. So a source that waits for an earlier result does not block its reader.
    """

    def __init__(self, source: Iterator[list[bytes]], at_least: int) -> None:
        self.answered = 0
        self.drawn_at: dict[int, float] = {}
        self.error: BaseException | None = None  # What the source raised in place of a request.
        self._source = source
        self._at_least = at_least  # Requests that are let in whatever their size.
        self._requests: dict[int, list[bytes]] = {}
        self._bytes = 0
        self._ended = self._drawing = False
        self._changed = threading.Condition()

    def get(self, number: int) -> list[bytes] | None:
        """A request, once there is room for it; None past the end, or if it is answered."""
        while True:
            with self._changed:
                while number not in self._requests:
                    if self._ended or number < self.answered:
                        return None
                    if not self._drawing and self._has_room():
                        self._drawing = True
                        break
                    self._changed.wait()
                else:
                    return self._requests[number]
            self._draw()

    def _has_room(self) -> bool:
        held = len(self._requests)
        return held < self._at_least or (held < _WINDOW_REQUESTS and self._bytes < _WINDOW_BYTES)

    def _draw(self) -> None:
        try:
            request = next(self._source, None)
        except BaseException as error:  # The reader raises it, after the results before it.
            request, self.error = None, error
        with self._changed:
            if request is None:
                self._ended = True
            else:
                number = self.answered + len(self._requests)
                self._requests[number], self.drawn_at[number] = request, time.monotonic()
                self._bytes += sum(map(len, request))
            self._drawing = False
            self._changed.notify_all()

    def acknowledge(self) -> None:
        """Forget the oldest request."""
        with self._changed:
            self._bytes -= sum(map(len, self._requests.pop(self.answered)))
            del self.drawn_at[self.answered]
            self.answered += 1
            self._changed.notify_all()

    def close(self) -> None:
        """Draw no more, and let the waiting threads go."""
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def messages(self, numbers: Iterable[int]) -> Iterator[bytes]:
        """What one call sends."""
        for number in numbers:
            if (request := self.get(number)) is None:
                return
            yield from request


class ResumingStream:
    """The replies to a series of requests, in order, each exactly once.

    One daemon gets one call. gRPC balances calls and not messages, so where there may be
    replicas each request gets a call of its own, and several are kept open.
    """

    def __init__(self, connection: Connection, requests: Iterator[list[bytes]]) -> None:
        addresses = connection._addresses
        self._spread = connection._replicated
        self._width = 2 * len(addresses) if len(addresses) > 1 else _CALLS_PER_NAME
        self._connection = connection
        self._backlog = Backlog(requests, self._width if self._spread else 2)
        self._calls: deque[Any] = deque()  # The first carries the oldest request.
        self._reading_since: float | None = None
        self._expired = False
        self._finished = threading.Event()

    def __enter__(self) -> ResumingStream:
        if self._connection._timeout is not None:
            timeout = [self._connection._timeout]
            threading.Thread(target=self._watch, args=timeout, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._finished.set()
        self._backlog.close()
        self._hang_up()

    def next_reply(self) -> tuple[pb.Reply, framing.Arrays] | None:
        """The next reply; or, after the last, None or what the source of requests raised."""
        reply = self._persist()
        if reply is None and self._backlog.error is not None:
            raise self._backlog.error
        return reply

    def _persist(self) -> tuple[pb.Reply, framing.Arrays] | None:
        patience = None
        self._reading_since = time.monotonic()
        while self._calls or self._backlog.get(self._backlog.answered) is not None:
            if self._expired:
                raise self._connection._too_late()
            self._dial()
            try:
                return self._read()
            except grpc.RpcError as failure:
                error = self._connection._translate(failure)
            self._hang_up()
            if not isinstance(error, UnavailableError | BusyError):
                raise error
            patience = patience or Patience(self._connection._wait)
            # The daemon is not missed until there is something to send to it.
            if self._backlog.get(self._backlog.answered) is not None and not self._expired:
                patience.endure(error)
        return None

    def _dial(self) -> None:
        while len(self._calls) < (self._width if self._spread else 1):
            first = self._backlog.answered + len(self._calls)
            messages = self._backlog.messages([first] if self._spread else count(first))
            self._calls.append(self._connection._start(_STREAM, messages))

    def _read(self) -> tuple[pb.Reply, framing.Arrays] | None:
        reply = framing.unpack(pb.Reply, self._calls[0])
        if reply is None:
            if self._backlog.get(self._backlog.answered) is not None:
                raise StencildError("The daemon ended the stream without answering a batch.")
            return None
        if self._spread:
            next(self._calls[0], None)  # Lets the call end, instead of cancelling it.
            self._calls.popleft()
        self._reading_since = None
        self._backlog.acknowledge()
        return reply

    def _hang_up(self) -> None:
        for call in list(self._calls):
            call.cancel()
        self._calls.clear()

    def _watch(self, timeout: float) -> None:
        """Cancel once the reader has waited too long for a request that the daemon could have."""
        while not self._finished.wait(min(timeout / 10 + 0.001, 1.0)):
            drawn = self._backlog.drawn_at.get(self._backlog.answered)
            reading = self._reading_since
            if drawn and reading and time.monotonic() > max(drawn, reading) + timeout:
                self._expired = True
                for call in list(self._calls):
                    call.cancel()
