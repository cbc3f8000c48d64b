"""Stencils remembered by request and by shape, in memory and on disk. See docs/cache.md.

The names load on first use, so that `folder` and `limits` can be imported without numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stencild.cache.front import Cache, Visit, open_cache
    from stencild.cache.memo import ShapeMemo

__all__ = ["Cache", "ShapeMemo", "Visit", "open_cache"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module("stencild.cache.front"), name)
    raise AttributeError(f"module 'stencild.cache' has no attribute {name!r}")
