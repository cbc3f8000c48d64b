"""Waiting without a thread: a call that cannot finish yet says why, and when to try again."""

from __future__ import annotations

import threading
from concurrent.futures import Future
from weakref import WeakSet

from stencild.core.errors import StencildError


class Signal:
    """Hands out futures, and completes them all when something has changed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._futures: WeakSet[Future[None]] = WeakSet()  # Not every caller goes on to wait.

    def future(self) -> Future[None]:
        """Done at the next `fire`. Cancel it to stop waiting."""
        future: Future[None] = Future()
        with self._lock:
            self._futures.add(future)
        future.add_done_callback(self._forget)
        return future

    def fire(self) -> None:
        """Wake everyone."""
        with self._lock:
            futures = list(self._futures)
            self._futures.clear()
        for future in futures:
            if future.set_running_or_notify_cancel():
                future.set_result(None)

    def _forget(self, future: Future[None]) -> None:
        with self._lock:
            self._futures.discard(future)


class NotYetError(StencildError):
    """Something is missing, which the message names. Try again when `changed` is done."""

    def __init__(self, missing: str, signal: Signal) -> None:
        super().__init__(missing)
        self.changed = signal.future()
