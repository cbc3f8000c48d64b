"""The one hook."""

from __future__ import annotations

import time
from collections.abc import Iterable

import pluggy

from stencild.plugin.method import Method

PROJECT = "stencild"
IMPORTED_AT = time.time()
"""Each plugin imports this module as it begins, so none was read much earlier."""

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def stencild_methods() -> Iterable[Method]:  # type: ignore[empty-body]
    """Return the methods that this plugin provides."""
