"""The memory and cores that this process may use, within its container or service."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from math import ceil
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


@cache
def machine_memory() -> int | None:
    """The machine's bytes, or its control group's if fewer; None if the system does not say."""
    sizes = []
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for group in _groups("memory"):
        sizes += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(sizes, default=None)


def usable_cores() -> int:
    """The cores that it may run on, but no more than OMP_NUM_THREADS or its CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limits = [cores or 1, _quota(), int(asked) if asked.isdecimal() else 0]
    return min(filter(None, limits))


@cache
def _quota() -> int:
    """Cores' worth of time, rounded up; 0 for no limit."""
    shares = []
    for group in _groups("cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            match [number for file in files for number in _numbers(group / file)]:
                case [time, period]:
                    shares.append(ceil(time / period))
    return min(shares, default=0)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of its control group and those above it, in versions 1 and 2 of cgroups."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root, own = _CGROUPS / (controllers and controller), Path(path.lstrip("/"))
                yield from (root / group for group in (own, *own.parents))


def _numbers(file: Path) -> list[int]:
    """The positive numbers in a file. "max" and -1 stand for no limit."""
    try:
        return [int(word) for word in file.read_text().split() if word.isdecimal() and int(word)]
    except OSError:
        return []
