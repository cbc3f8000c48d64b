"""Sharing `max_memory` among the requests in progress."""

from __future__ import annotations

import asyncio
import os
import threading
from contextlib import suppress
from pathlib import Path

from stencild.core.errors import LimitError
from stencild.rpc.settings import format_size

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
        self._lock = threading.RLock()
        self._returned = asyncio.Event()

    async def lease(self, size: int) -> Lease:
        """Wait for that many bytes. Use the lease in a `with` block, on the event loop."""
        lease = Lease(self)
        if not self._extend(lease, size):
            try:
                async with asyncio.timeout(self._patience):
                    while not self._extend(lease, size):
                        self._returned.clear()
                        await self._returned.wait()
            except TimeoutError:
                raise self._busy(size) from None
        return lease

    def _extend(self, lease: Lease, size: int) -> bool:
        """Make the lease at least this large, if there is room."""
        if size > self.limit:
            raise LimitError(
                f"The request needs at least {format_size(size)}, and the daemon's max_memory is "
                f"{format_size(self.limit)}. Ask for fewer targets or neighbours at a time, or "
                "raise that setting."
            )
        with self._lock:
            more = max(size - lease.size, 0)
            if more and self.used + more > self.limit and size > _SMALL:
                return False
            self.used += more
            lease.size += more
            return True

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

    def spend(self, more: int) -> None:
        """Account for an allocation, from any thread. The lease grows if it must and can.

        It never waits: two requests that each held a part could wait for each other.
        """
        with self._budget._lock:
            if not self._budget._extend(self, self.spent + more):
                raise self._budget._busy(self.spent + more)
            self.spent += more

    def __enter__(self) -> Lease:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._budget._lock:
            self._budget.used -= self.size
            self.size = 0
        self._budget._returned.set()
