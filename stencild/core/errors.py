"""The errors and the warning that stencild raises."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any


class StencildError(Exception):
    """Base of every error that stencild raises."""


class InputError(StencildError, ValueError):
    """An argument or a file is wrong. The message names the cause and the remedy."""


class DegenerateError(StencildError):
    """Some neighbourhoods do not determine an operator. `rows` lists their targets."""

    def __init__(self, message: str, rows: Iterable[int] = ()) -> None:
        super().__init__(message)
        self.rows: list[int] = [int(row) for row in rows]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.rows)


class PluginError(StencildError):
    """A method plugin could not be loaded, raised, or broke its contract."""


class LimitError(StencildError):
    """The work exceeds a configured limit. The message names the setting."""


class CancelledError(StencildError):
    """The caller gave up before the work was done."""


class WeakStencilWarning(UserWarning):
    """Some rows are exact on polynomials, yet amplify errors or extrapolate."""
