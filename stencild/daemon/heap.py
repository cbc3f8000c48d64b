"""The C heap: how much of it is in use, and giving the rest back to the system.

glibc returns only the free end of each of its heaps. Cached arrays outlive the requests around
them, so the heaps fill with holes, and resident memory creeps up while the memory in use does not.
Other C libraries are left to themselves.
"""

from __future__ import annotations

import ctypes
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

TRIM_SECONDS = 10  # Pages that are returned must be faulted in again, so not after every request.


class _Mallinfo2(ctypes.Structure):
    _fields_ = tuple(
        (name, ctypes.c_size_t)
        for names in ("arena ordblks smblks hblks hblkhd", "usmblks fsmblks uordblks fordblks top")
        for name in names.split()
    )


def _from_libc(name: str) -> Any:
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None


def heap_meter() -> Callable[[], int] | None:
    """A function that gives the bytes in use, if the C library can tell."""
    if (mallinfo := _from_libc("mallinfo2")) is None:
        return None
    mallinfo.restype = _Mallinfo2

    def in_use() -> int:
        info = mallinfo()
        return int(info.uordblks + info.hblkhd)  # In the heaps, and in mappings of their own.

    return in_use


def keep_trimming() -> None:
    """From now on, return the holes' pages now and then."""
    if (trim := _from_libc("malloc_trim")) is None:
        return

    def run() -> None:
        while True:
            time.sleep(TRIM_SECONDS)
            trim(ctypes.c_size_t(0))

    threading.Thread(target=run, daemon=True).start()
