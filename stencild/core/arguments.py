"""How an argument of a request is declared. `Request` has the declarations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from stencild.core.checks import Sizes
from stencild.core.neighbors import Ints

Per = Literal["point", "target"]


@dataclass(frozen=True)
class Argument:
    """All that the front ends, the wire, the cache key and slicing need to know of an argument."""

    default: Any
    check: Callable[[Any, Sizes], Any] | None
    """Gives the checked value. Without one, the field is not for callers to set."""
    per: Per | None = None
    """What its arrays have one row for."""
    later: bool = True
    """Added after the first release. It is then in no cache key while it has its default, it
    crosses the wire among the options, and a method with an option of its name keeps that."""
    help: str = ""
    """For its flag."""
    kind: type = bool
    """The type of its flag."""

    def checked(self, value: Any, sizes: Sizes) -> Any:
        """The value in the form that the engine reads."""
        return value if value is self.default or self.check is None else self.check(value, sizes)


def argument(default: Any, check: Callable[[Any, Sizes], Any] | None, **rest: Any) -> Any:
    """A field of `Request`; see `Argument`."""
    return field(default=default, metadata={"argument": Argument(default, check, **rest)})


def taken(value: Any, rows: Ints) -> Any:
    """An argument's value at some of its points or targets."""
    if isinstance(value, np.ndarray):
        return value[rows]
    if isinstance(value, dict):
        return {name: taken(entry, rows) for name, entry in value.items()}
    return value.take(rows) if hasattr(value, "take") else value
