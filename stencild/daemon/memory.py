"""Sharing `max_memory` among the requests in progress."""

from __future__ import annotations

import asyncio
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from stencild.cache.limits import format_size
from stencild.core.errors import LimitError

_CGROUPS = Path("/sys/fs/cgroup")
_SMALL = 1 << 20  # Requests up to this size never wait; `max_calls` bounds their total.


def machine_memory() -> int:
    """The machine's memory, or the limit of the container or service if that is lower."""
    sizes = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    files = [_CGROUPS / "memory" / "memory.limit_in_bytes"]
    with suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip())
        files += [_CGROUPS / group / "memory.max" for group in (own, *own.parents)]
    for file in files:
        with suppress(OSError, ValueError):
            sizes.append(int(file.read_text()))
    return min(sizes)


class Budget:
    """Bytes to lend. Whoever fits goes first, so a small request passes a large one that waits."""

    def __init__(self, limit: int, patience: float) -> None:
        self.limit = limit
        self.used = 0
        self._patience = patience
        self._stalled = 0  # Held by the leases that wait to grow.
        self._changed = threading.Condition()  # For the workers; the event is for the loop.
        self._returned = asyncio.Event()

    async def lease(self, size: int, spare: int = 0) -> Lease:
        """Wait for that many bytes, and for `spare` more that are likely to be wanted.

        Use the lease in a `with` block, on the event loop.
        """
        self._require(size)
        lease, size = Lease(self), max(size, min(size + spare, self.limit // 2))
        if not self._admit(lease, size):
            try:
                async with asyncio.timeout(self._patience):
                    while not self._admit(lease, size):
                        self._returned.clear()
                        await self._returned.wait()
            except TimeoutError:
                raise self._busy(size) from None
        return lease

    def _admit(self, lease: Lease, size: int) -> bool:
        """A full budget would leave no request room to outgrow its forecast, so keep a margin."""
        with self._changed:
            return self._extend(lease, size, margin=min(size, self.used))

    def _extend(self, lease: Lease, size: int, margin: int = 0) -> bool:
        more = max(size - lease.size, 0)
        if more and size > _SMALL and self.used + more + margin > self.limit:
            return False
        self.used += more
        lease.size += more
        return True

    def _grow(self, lease: Lease, size: int, cancelled: Callable[[], bool] | None) -> None:
        """Block until the lease is this large, unless those that hold the rest are waiting too."""
        self._require(size)
        until = time.monotonic() + self._patience
        with self._changed:
            while not self._extend(lease, size):
                hopeless = self._stalled + size > self.limit or time.monotonic() > until
                if hopeless or cancelled is None or cancelled():
                    raise self._busy(size)
                self._stalled += lease.size
                self._changed.wait(0.1)
                self._stalled -= lease.size

    def _release(self, lease: Lease) -> None:
        with self._changed:
            self.used -= lease.size
            lease.size = 0
            self._changed.notify_all()
        self._returned.set()

    def _require(self, size: int) -> None:
        if size > self.limit:
            raise LimitError(
                f"The request needs at least {format_size(size)}, and the daemon's max_memory is "
                f"{format_size(self.limit)}. Ask for fewer targets or neighbours at a time, or "
                "raise that setting."
            )

    def _busy(self, size: int) -> LimitError:
        return LimitError(
            f"The request needs {format_size(size)}, and other calls hold too much of the "
            f"daemon's max_memory, {format_size(self.limit)}. Try again, or raise that setting."
        )


class Lease:
    """One request's share of a budget. `size` is what it holds, and `spent` what it has used."""

    def __init__(self, budget: Budget) -> None:
        self.size = self.spent = 0
        self._budget = budget
        self._spending = threading.Lock()

    def spend(self, more: int, cancelled: Callable[[], bool] | None = None) -> None:
        """Account for an allocation, from any thread. The lease grows if it must.

        Only a worker may wait for room, which it asks for by giving its `cancelled`.
        """
        with self._spending:
            if self.spent + more > self.size:
                self._budget._grow(self, self.spent + more, cancelled)
            self.spent += more

    def __enter__(self) -> Lease:
        return self

    def __exit__(self, *exception: object) -> None:
        self._budget._release(self)
