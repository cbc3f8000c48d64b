"""How kernels are compiled and kept on disk.

Kernels are serial and release the GIL; the engine's threads supply the parallelism, since numba's
own `workqueue` layer aborts when two threads enter it. They run without reference counting, so
they cannot allocate: callers pass scratch arrays. `fastmath` stays off to keep NaN checks.
"""

from __future__ import annotations

import hashlib
import inspect
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import njit
from numba.core.caching import FunctionCache, IndexDataCacheFile

_log = logging.getLogger(__name__)
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, on first use, and keep it on disk if possible."""
    compiled = njit(**_OPTIONS)(function)
    try:
        compiled._cache = _KernelCache(function)
    except (RuntimeError, OSError, AttributeError) as error:
        _log.debug("%s is compiled in each process: %s", function.__name__, error)
    return compiled  # type: ignore[no-any-return]


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels and other steps call."""
    return njit(no_cpython_wrapper=True, **_OPTIONS)(function)  # type: ignore[no-any-return]


def claim_first_use(compiled: Any) -> bool:
    """True for only one caller among all processes that will keep this kernel in one place."""
    if not isinstance(getattr(compiled, "_cache", None), _KernelCache):
        return False
    release = f"{_digest(Path(__file__).parent)[:16]}-{numba.__version__}"
    try:
        Path(compiled._cache.cache_path, f"claimed-{release}").touch(exist_ok=False)
    except OSError:
        return False
    return True


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()


class _KernelCache(FunctionCache):
    """numba's cache, made to notice edits to the steps that a kernel calls in other files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _digest(Path(__file__).parent), _digest(Path(inspect.getfile(function)).parent)
        self._cache_file = _FilePerSignature(self._cache_path, self._impl.filename_base, stamp)


class _FilePerSignature:
    """One index per signature, as processes that share an index can mix up its entries.

    A damaged file or a full disk only costs a compilation.
    """

    def __init__(self, folder: str, base: str, stamp: tuple[str, str]) -> None:
        self._folder, self._base, self._stamp = folder, base, stamp

    def _file(self, key: Any) -> Any:
        name = hashlib.sha256(repr(key[:2]).encode()).hexdigest()[:12]
        return IndexDataCacheFile(self._folder, f"{self._base}.{name}", self._stamp)

    def load(self, key: Any) -> Any:
        try:
            stamp, compiled = self._file(key).load(key) or (None, None)
        except Exception as error:
            _log.debug("Ignoring the stored kernel %s: %s", self._base, error)
            return None
        # The index is written before the code, so the code carries the stamp as well.
        return compiled if stamp == self._stamp else None

    def save(self, key: Any, compiled: Any) -> None:
        try:
            file = self._file(key)
            file.flush()
            file.save(key, (self._stamp, compiled))
        except OSError as error:
            _log.debug("Could not store the kernel %s: %s", self._base, error)
