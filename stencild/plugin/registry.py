"""Finding the installed methods. One broken plugin never takes another down."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterable
from copy import copy
from functools import cache
from importlib.metadata import EntryPoint, entry_points

import pluggy

from stencild.core.errors import InputError, PluginError
from stencild.core.methods import MethodInfo
from stencild.plugin import hooks
from stencild.plugin.fingerprint import Fingerprint
from stencild.plugin.method import Method

_log = logging.getLogger(__name__)


class Registry:
    """Methods by name, loaded on first use."""

    def __init__(self, entries: Iterable[EntryPoint] = (), methods: Iterable[Method] = ()) -> None:
        # stencild's own come first, so that installing a package cannot change what "gmls" means.
        self._waiting = sorted(entries, key=lambda e: (not is_built_in(e), e.name, e.value))
        self._methods = {method.name: method for method in methods}
        self._failures: list[MethodInfo] = []
        self._lock = threading.RLock()
        self.built_in = {entry.name for entry in self._waiting if is_built_in(entry)}
        """The names of stencild's own plugins, which are those of their methods."""
        self.is_loaded = False
        """Whether every plugin has been tried, so that no call will have to wait for one."""

    def get(self, name: str) -> Method:
        """The method, or an error that says why there is none."""
        if name not in self._methods:
            with self._lock:
                for entry in [e for e in self._waiting if e.name == name and is_built_in(e)]:
                    self._waiting.remove(entry)
                    self._load(entry)
                if name not in self._methods:
                    self._load_all()
        if name in self._methods:
            return self._methods[name]
        for failure in self._failures:
            if failure.name == name:
                raise PluginError(failure.error)
        raise InputError(
            f"Unknown method {name!r}. The installed methods are: {', '.join(self._methods)}."
        )

    def describe(self) -> list[MethodInfo]:
        """Every method, and then every plugin that could not be used."""
        self._load_all()
        return [self._methods[name].info() for name in sorted(self._methods)] + self._failures

    def revisions(self) -> dict[str, tuple[str, str]]:
        """Each method's version and the fingerprint of its code, which decide its weights."""
        self._load_all()
        return {name: (each.version, each._fingerprint) for name, each in self._methods.items()}

    def _load_all(self) -> None:
        with self._lock:
            while self._waiting:
                self._load(self._waiting.pop(0))
            self.is_loaded = True

    def _offered(self, entry: EntryPoint) -> list[Method]:
        """A plugin's methods. The daemon has other ways to get them."""
        return load_plugin(entry)[0]

    def _load(self, entry: EntryPoint) -> None:
        try:
            offered = self._offered(entry)
        except PluginError as error:
            self._fail(entry, f"{error}. Mend or remove it.")
            return
        for method in offered:
            if method.name in self._methods:
                self._fail(entry, f"offers the method {method.name!r}, a name in use. Rename it.")
            else:
                self._methods[method.name] = method

    def _fail(self, entry: EntryPoint, reason: str) -> None:
        message = f"Plugin {entry.name!r} ({entry.value}) {reason}"
        _log.warning("%s", message)
        self._failures.append(MethodInfo(entry.name, error=message))


def load_plugin(entry: EntryPoint) -> tuple[list[Method], Fingerprint | None]:
    """Import a plugin: its methods, and unless it is built in, the fingerprint of its code.

    The text of a `PluginError` follows the plugin's name.
    """
    try:
        code = None if is_built_in(entry) else Fingerprint(entry.module)
        manager = pluggy.PluginManager(hooks.PROJECT)
        manager.add_hookspecs(hooks)
        manager.register(entry.load(), entry.name)
        offered = [method for found in manager.hook.stencild_methods() for method in found]
        if not offered or not all(isinstance(method, Method) for method in offered):
            raise TypeError("it needs a @hookimpl stencild_methods() that returns Methods")
        if code is not None:
            offered, digest = list(map(copy, offered)), code.digest()
            for method in offered:  # `replace` would call the constructor of a plugin's subclass.
                object.__setattr__(method, "_fingerprint", digest)
    except (Exception, SystemExit) as error:
        raise PluginError(f"failed to load: {type(error).__name__}: {error}") from error
    return offered, code


def is_built_in(entry: EntryPoint) -> bool:
    """Whether the plugin comes with stencild."""
    return entry.dist is not None and entry.dist.name == hooks.PROJECT


@cache
def installed() -> Registry:
    """The registry of this environment's entry points."""
    return Registry(entry_points(group=hooks.PROJECT))
