"""Compiled kernels on disk. This is the one file that uses private parts of numba's dispatcher.

Each signature of a kernel is one file: a SHA-256, then numba's pickle of the machine code. The hash
covers that pickle and the sources it was made from, so a damaged file and a stale one both fail the
same check before anything is loaded. Either costs only a compilation.
"""

from __future__ import annotations

import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

from stencild.core.files import replacing

_log = logging.getLogger(__name__)
_TOOLS = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
_WAIT_SECONDS = 300  # For another process's compilation. It may have been suspended.
_sources: dict[str, bytes] = {}  # By module: the hash of its source, and of the files around it.


def note_source(function: Callable[..., Any]) -> bool:
    """Hash the source of a function's module; False if it has none, as at a prompt.

    This is done on import, because by the time of compiling the files may have been upgraded.
    """
    try:
        _sources[function.__module__] = _hash_module(function.__globals__)
    except (OSError, KeyError, AttributeError) as error:
        _log.debug("%s is compiled in each process: %r", function.__name__, error)
        return False
    return True


def _hash_module(module: dict[str, Any]) -> bytes:
    if getattr(sys, "frozen", False):
        return _hash_archive(sys.executable)
    loader, file = module["__loader__"], module["__file__"]
    package = (module["__package__"] or "").split(".")
    if hasattr(loader, "archive"):
        around = _hash_archive(loader.archive)
    elif package == [""]:
        around = _hash_files(Path(file).parent, "*.py")
    else:  # A plugin's whole package; but of stencild, only the part that has the function.
        depth = max(len(package) - (2 if package[0] == "stencild" else 1), 0)
        around = _hash_files(Path(file).parents[depth], "**/*.py")
    return _hash(loader.get_data(file), around, _hash_files(Path(__file__).parent, "*.py"))


@cache
def _hash_archive(path: str) -> bytes:
    return _hash(Path(path).read_bytes())


@cache
def _hash_files(folder: Path, pattern: str) -> bytes:
    return _hash(*(path.read_bytes() for path in sorted(folder.glob(pattern)) if path.is_file()))


def _hash(*pieces: bytes) -> bytes:
    return hashlib.sha256(b"".join(pieces)).digest()


def _modules_reached(module: str) -> list[str]:
    """The module, and those whose compiled functions it can call."""
    reached = [module]
    for name in reached:
        for value in list(getattr(sys.modules.get(name), "__dict__", {}).values()):
            if isinstance(value, Dispatcher | ModuleType):
                home = value.__name__ if isinstance(value, ModuleType) else value.py_func.__module__
                if home in _sources and home not in reached:
                    reached.append(home)
    return sorted(reached)


class KernelStore(NullCache):
    """The files of one kernel, in the place of numba's cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._locks: list[ExitStack] = []  # One for each compilation in progress.

    def attach(self, dispatcher: Any) -> None:
        """Serve a dispatcher. A lock that loading takes is held until its compilation ends."""
        compile_signature = dispatcher.compile

        def compile_and_unlock(signature: Any) -> Any:
            with global_compiler_lock, ExitStack() as lock:
                self._locks.append(lock)
                lock.callback(self._locks.pop)
                return compile_signature(signature)

        dispatcher._cache, dispatcher.compile = self, compile_and_unlock

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The stored code, after waiting for any process that is making it; None to compile."""
        context.refresh()
        name = self._name(signature, context.codegen())
        for folder in self._folders():
            if (code := self._read(folder / name, context)) is not None:
                return code
            if _is_writable(folder):
                _announce()
                self._lock(folder / f"{name}.lock")
                return self._read(folder / name, context)
        _announce()
        return None

    def save_overload(self, signature: Any, code: Any) -> None:
        """Keep new code in the first folder that can be written to."""
        folder = next(filter(_is_writable, self._folders()), None)
        if folder is None or code.library.has_dynamic_globals:
            return
        payload = dumps(code._reduce())
        try:
            with replacing(folder / self._name(signature, code.codegen)) as scratch:
                scratch.write_bytes(_hash(self._stamp(), payload) + payload)
        except OSError as error:
            _log.debug("Could not store the kernel %s: %s", self._function.__name__, error)

    def claim_first_use(self) -> bool:
        """True for one caller, among all that would compile this version of the kernel."""
        name = f"claimed-{_hash(self._stamp()).hex()[:16]}"
        with suppress(OSError):
            for folder in self._folders():
                if os.path.exists(folder / name):
                    break
                if _is_writable(folder):
                    (folder / name).touch(exist_ok=False)
                    return True
        return False

    def _folders(self) -> Iterator[Path]:
        """Where numba would keep it, by preference. Those past a writable one are not used."""
        home = Path(os.path.abspath(self._function.__code__.co_filename)).parent
        own = f"{home.name}_{_hash(os.fsencode(home)).hex()[:16]}"
        if numba.config.CACHE_DIR:
            yield Path(numba.config.CACHE_DIR, own)
        yield home / "__pycache__"
        yield Path(user_cache_dir("numba", appauthor=False), own)

    def _name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        variant = _hash(repr((signature, codegen.magic_tuple(), _TOOLS)).encode()).hex()[:16]
        title = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}"
        return f"{re.sub('[<>]', '', title)}.{variant}.nbc"

    def _stamp(self) -> bytes:
        function = self._function
        enclosed = dumps([cell.cell_contents for cell in function.__closure__ or ()])
        sources = (_sources[name] for name in _modules_reached(function.__module__))
        return _hash(repr((_TOOLS, function.__code__.co_firstlineno)).encode(), enclosed, *sources)

    def _read(self, path: Path, context: Any) -> Any:
        try:
            data = path.read_bytes()
            if data[:32] == _hash(self._stamp(), data[32:]):
                return CompileResult._rebuild(context, *pickle.loads(data[32:]))
        except Exception as error:
            _log.debug("Not using the stored kernel %s: %r", path, error)
        return None

    def _lock(self, path: Path) -> None:
        from filelock import FileLock  # Slow to import, and only a first use needs it.

        with suppress(OSError, NotImplementedError):  # Without the lock, each compiles its own.
            self._locks[-1].enter_context(FileLock(path, timeout=_WAIT_SECONDS))


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def _announce() -> None:
    with suppress(AttributeError, OSError, ValueError):  # Standard error may be absent or closed.
        if sys.stderr.isatty():
            note = "stencild is compiling kernels for this machine. Later runs will reuse them."
            print(note, file=sys.stderr, flush=True)
