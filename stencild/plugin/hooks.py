"""The one hook."""

from __future__ import annotations

from collections.abc import Iterable

import pluggy

from stencild.plugin.method import Method

PROJECT = "stencild"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def stencild_methods() -> Iterable[Method]:  # type: ignore[empty-body]
    """Return the methods that this plugin provides."""
