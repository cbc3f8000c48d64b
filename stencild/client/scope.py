"""Cancelling a blocking call of the client from another thread."""

from __future__ import annotations

import threading
from contextvars import ContextVar
from typing import Any


class Scope:
    """The gRPC calls and other futures of one operation."""

    def __init__(self) -> None:
        self.cancelled = False
        self._futures: list[Any] = []
        self._lock = threading.Lock()

    def watch(self, future: Any) -> Any:
        """The future, which is cancelled along with the scope."""
        with self._lock:
            self._futures = [future, *(each for each in self._futures if not each.done())]
        if self.cancelled:
            future.cancel()
        return future

    def cancel(self) -> None:
        """Cancel those in progress, and any that follow."""
        with self._lock:
            self.cancelled = True
        for future in self._futures:
            future.cancel()


SCOPE: ContextVar[Scope | None] = ContextVar("scope", default=None)
"""That of the operation which this thread carries out, if it can be cancelled."""
