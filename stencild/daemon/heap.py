"""Giving freed memory back to the system.

glibc returns only the free end of each of its heaps. Cached arrays outlive the requests around
them, so the heaps fill with holes, and resident memory creeps up while the memory in use does not.
"""

from __future__ import annotations

import ctypes
import sys
import threading
import time

_SECONDS = 10  # Pages that are returned must be faulted in again, so not after every request.


def keep_trimming() -> None:
    """From now on, return the holes' pages now and then. Other C libraries are left to it."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
    if trim is None:
        return

    def run() -> None:
        while True:
            time.sleep(_SECONDS)
            trim(ctypes.c_size_t(0))

    threading.Thread(target=run, daemon=True).start()
