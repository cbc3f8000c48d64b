"""The cache as the engine sees it, and which one a directory gets."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from stencild.cache.disk import Disk
from stencild.cache.folder import Folder
from stencild.cache.keys import request_key, solver_key
from stencild.cache.limits import chosen_limits
from stencild.cache.memo import ShapeMemo
from stencild.cache.memory import Memory
from stencild.cache.results import ResultStore
from stencild.cache.shapes import ShapeStore
from stencild.core.control import Control
from stencild.core.errors import InputError
from stencild.core.methods import OptionValue
from stencild.core.request import Request
from stencild.core.result import Stencils
from stencild.plugin import Method

_SHARED_CACHES = 4
_TABLE_SHARE = 32  # The table of shapes takes one part in this many of the memory.
_LARGEST_TABLE = 256 << 20
_RESIDENT_PAUSE = 0.05  # Seconds between a daemon's looks at what others did to the folder.
_TINY_TARGETS, _TINY_POINTS = 32, 4096  # Below both, a daemon goes by shapes alone.


@dataclass(eq=False)
class Visit:
    """One request's use of the cache, as a context manager."""

    shapes: ShapeMemo
    recalled: Stencils | None = None
    _disk: Disk | None = None
    _results: ResultStore | None = None
    _key: str = ""
    is_old: bool = False  # Whether `recalled` is from before some kinds of result were corrected.

    def remember(self, result: Stencils) -> None:
        """Offer the request's result."""
        if self._results is not None:
            self._results.remember(self._key, result)

    def __enter__(self) -> Visit:
        return self

    def __exit__(self, *failure: object) -> None:
        if self._disk is not None:
            self._disk.flush()
            if self._results is not None:
                self._disk.throttle()


@dataclass(frozen=True, eq=False)
class _Tiers:
    results: ResultStore
    shapes: ShapeStore


class Cache:
    """Any number of threads may share one. `Cache()` keeps nothing beyond a batch."""

    def __init__(
        self,
        directory: str | None = None,
        memory_limit: int = 0,
        disk_limit: int = 0,
        resident: bool = False,
    ) -> None:
        self._memory_limit, self._resident = memory_limit, resident
        self._disk, self._next_look = None, 0.0
        if directory is not None and disk_limit:
            self._disk = Disk(Folder(directory), disk_limit, memory_limit // 4, resident)
        self._capacity = max(memory_limit, 0 if self._disk is None else disk_limit)
        self._tiers = self._empty_tiers() if self._capacity else None

    def _empty_tiers(self) -> _Tiers:
        table = min(self._memory_limit // _TABLE_SHARE, _LARGEST_TABLE)
        memory = Memory(self._memory_limit - table)
        shapes = ShapeStore(table, memory, self._disk, _RESIDENT_PAUSE * self._resident)
        return _Tiers(ResultStore(memory, self._disk), shapes)

    def visit(
        self, request: Request, method: Method, options: Mapping[str, OptionValue],
        control: Control, whole: bool = True,
    ) -> Visit:  # fmt: skip
        """Begin a request. One that is not `whole`, but a step of another, keeps only shapes."""
        solver, targets, disk = solver_key(method, options), len(request.targets), self._disk
        tiny = self._resident and targets < _TINY_TARGETS and len(request.points) < _TINY_POINTS
        if disk is not None and not (tiny and time.monotonic() < self._next_look):
            self._next_look = time.monotonic() + _RESIDENT_PAUSE
            if disk.was_cleared():
                self._tiers = self._empty_tiers()
        tiers = self._tiers
        if tiers is None or not targets:
            return Visit(ShapeMemo(solver, method.cheap, targets, control))
        shapes = ShapeMemo(
            solver, method.cheap, targets, control, tiers.shapes, None if tiny else disk,
            self._capacity // 2,
        )  # fmt: skip
        if tiny or not whole:
            return Visit(shapes, None, disk)
        key = request_key(request, solver, control)
        recalled, is_old = tiers.results.recall(key, control)
        return Visit(shapes, recalled, disk, tiers.results, key, is_old)

    def close(self) -> None:
        """Finish pending writes. The cache can still be used."""
        if self._disk is not None:
            self._disk.close()


_NOTHING = Cache()
_shared = lru_cache(maxsize=_SHARED_CACHES)(Cache)
if hasattr(os, "register_at_fork"):  # A child inherits locks, but not the threads that hold them.
    os.register_at_fork(after_in_child=_shared.cache_clear)


def open_cache(
    directory: str | os.PathLike[str] | None,
    *,
    memory_limit: int | None = None,
    disk_limit: int | None = None,
    resident: bool = False,
) -> Cache:
    """The cache of a directory. A `resident` one keeps its memory even without a directory.

    Others are shared by the calls in a process that name the same directory and limits.
    """
    if directory is None and not resident:
        return _NOTHING
    path = None if directory is None else _real_path(directory)
    limits = chosen_limits(memory_limit, disk_limit)
    return Cache(path, *limits, resident=True) if resident else _shared(path, *limits)


def _real_path(directory: str | os.PathLike[str]) -> str:
    text = os.fsdecode(directory) if isinstance(directory, str | bytes | os.PathLike) else ""
    if not text or "\0" in text:
        raise InputError(f"cache must be the path of a directory, or None; not {directory!r}.")
    return os.path.realpath(os.path.expanduser(text))
