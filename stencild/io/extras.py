"""Packages that only some formats need."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

from stencild.core.errors import StencildError


def optional(package: str, extra: str, purpose: str, project: str = "") -> ModuleType:
    """The package, or an error that says how to install it. `project` is its name for pip."""
    project = project or package
    try:
        return import_module(package)
    except ImportError as error:
        raise StencildError(
            f'{purpose} needs {project}. Install it with pip install ".[{extra}]" in a clone of '
            f"stencild, or with pip install {project}."
        ) from error
