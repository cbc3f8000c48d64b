"""A `Method` as JSON, from a worker process to the daemon.

Both directions go through the fields that `Method` declares, so that a new one cannot be forgotten.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import Field, fields
from numbers import Integral, Number
from typing import Any

from stencild.plugin import Method, Option


def describe(method: Method) -> dict[str, Any]:
    """Its values, and the names of the functions that it has, which stay in the worker."""
    values, functions = {}, []
    for field in fields(Method):
        value = getattr(method, field.name)
        if "Callable" not in str(field.type):
            values[field.name] = _plain(field, value)
        elif value is not None:
            functions.append(field.name)
    return {"values": values, "functions": functions}


def rebuild(description: Mapping[str, Any], calls: Mapping[str, Callable[..., Any]]) -> Method:
    """The method, with `calls` in place of the functions of those names."""
    values = dict(description["values"])
    values["options"] = [Option(**option) for option in values["options"]]
    values["supports"] = tuple(values["supports"])
    values.update((name, calls[name]) for name in description["functions"])
    return Method(**values)


def _plain(field: Field[Any], value: Any) -> Any:
    if field.name == "options":
        names = [each.name for each in fields(Option)]
        return [{name: _number(getattr(option, name)) for name in names} for option in value]
    if field.name == "supports":
        return sorted(value)  # A set's order differs from one process to the next.
    return {"bool": bool, "float": float, "int": int, "str": str}[str(field.type)](value)


def _number(value: Any) -> Any:
    """JSON has no fractions or decimals, which a plugin may use for an option's bounds."""
    if isinstance(value, tuple):
        return list(map(_number, value))
    is_other = isinstance(value, Number) and not isinstance(value, Integral)
    return float(value) if is_other else value
