"""Finite-difference weights on point clouds: checked, cached, and served over gRPC.

The names in `__all__` and `stencild.plugin` are public; every other module is private. Names load
on first use, so that a program which only uses `Client` never imports numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stencild.core.errors import (
        DegenerateError,
        InputError,
        LimitError,
        PluginError,
        StencildError,
        WeakStencilWarning,
    )
    from stencild.core.operators import D, Operator, average, integral
    from stencild.core.result import Stencils, load
    from stencild.core.status import Status
    from stencild.engine.library import methods, stencils

__version__ = "0.1.0"

__all__ = [
    "D",
    "DegenerateError",
    "InputError",
    "LimitError",
    "Operator",
    "PluginError",
    "Status",
    "StencildError",
    "Stencils",
    "WeakStencilWarning",
    "average",
    "integral",
    "load",
    "methods",
    "stencils",
]

_HOMES = {
    "core.errors": (
        "DegenerateError",
        "InputError",
        "LimitError",
        "PluginError",
        "StencildError",
        "WeakStencilWarning",
    ),
    "core.operators": ("D", "Operator", "average", "integral"),
    "core.result": ("Stencils", "load"),
    "core.status": ("Status",),
    "engine.library": ("methods", "stencils"),
    "rpc.client": ("Client",),
    "tuning": ("least_radius", "optimal_radius"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"stencild.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'stencild' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
