"""How a method describes itself to users."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from stencild.core.errors import InputError

OptionValue = bool | int | float | str


@dataclass(frozen=True)
class Option:
    """One option of a method.

    Args:
        name: The keyword by which callers give it.
        default: A bool, int, float or str. Its type is the option's type.
        help: A sentence for `stencild methods` to show.
        choices: The values that are allowed. If it is empty, any value is.
        minimum: The least value that is allowed.
        maximum: The greatest value that is allowed.

    Example:
        >>> width = stencild.plugin.Option("width", 0.6, "The Gaussian's width.", minimum=0.3)
        >>> width.checked(1)
        1.0
    """

    name: str
    default: OptionValue
    help: str = ""
    choices: tuple[OptionValue, ...] = ()
    minimum: float | None = None
    maximum: float | None = None

    def __post_init__(self) -> None:
        if not self.name.isidentifier() or type(self.default) not in (bool, int, float, str):
            raise TypeError(
                f"Option {self.name!r} needs an identifier as its name, and a bool, int, float "
                "or str as its default."
            )
        object.__setattr__(self, "choices", tuple(self.choices))

    def checked(self, value: Any) -> OptionValue:
        """Check a value of this option.

        Args:
            value: What a caller gave.

        Returns:
            The value, converted to the option's type.

        Raises:
            InputError: The value has the wrong type, or is not allowed.
        """
        kind = type(self.default)
        if isinstance(value, np.generic):
            value = value.item()
        if kind is float:
            fits = isinstance(value, Real) and value < 1e308 and not value <= -1e308
        else:
            fits = isinstance(value, Integral if kind is int else kind)
        if not fits or isinstance(value, bool) != (kind is bool):
            problem = f"of type {kind.__name__}"
        elif self.choices and value not in self.choices:
            problem = f"one of {', '.join(map(repr, self.choices))}"
        elif self.minimum is not None and value < self.minimum:
            problem = f"at least {self.minimum}"
        elif self.maximum is not None and value > self.maximum:
            problem = f"at most {self.maximum}"
        else:
            return kind(value)
        raise InputError(f"The option {self.name} must be {problem}, not {value!r}.")


@dataclass(frozen=True)
class MethodInfo:
    """What `methods()` lists. A plugin that could not be loaded has only a name and an `error`."""

    name: str
    version: str = ""
    summary: str = ""
    options: tuple[Option, ...] = ()
    supports: tuple[str, ...] = ()
    error: str = ""
