"""The settings of a coupled run, as far as one rank can check them."""

from __future__ import annotations

from collections.abc import Mapping
from difflib import get_close_matches
from math import inf, isfinite, nan
from numbers import Real
from typing import Any

from stencild.core.errors import InputError
from stencild.coupling.clouds import checked_name

Given = Mapping[str, Any]
PER_FIELD = ("tolerance", "absolute_tolerance")
"""These may also be given for one field, as `tolerance.FIELD`."""
TIMEOUTS = {"join_timeout": 600.0, "timeout": inf}
"""Each rank has its own, and these are the defaults."""

_CHOICES = {
    "scheme": ("implicit", "explicit"),
    "acceleration": ("iqn-ils", "aitken", "constant", "none"),
    "on_failure": ("raise", "warn"),
}
# For each number: its type, a test, and that test in words.
_NUMBERS: dict[str, tuple[type, Any, str]] = {
    "window": (float, lambda x: x > 0, "a time above 0"),
    "start": (float, lambda x: True, "a finite time"),
    "end": (float, lambda x: True, "a finite time"),
    "tolerance": (float, lambda x: 0 <= x < 1, "a number from 0 to below 1"),
    "absolute_tolerance": (float, lambda x: x >= 0, "a number, 0 or more"),
    "max_iterations": (int, lambda x: x >= 1, "a whole number, 1 or more"),
    "relaxation": (float, lambda x: 0 < x <= 1, "a number above 0, up to 1"),
    "reuse": (int, lambda x: x >= 0, "a whole number of windows, 0 or more"),
    "filter": (float, lambda x: 0 < x < 1, "a number between 0 and 1"),
    **dict.fromkeys(TIMEOUTS, (float, lambda x: x > 0, "a number of seconds above 0")),
}


def checked_settings(given: Given) -> dict[str, Any]:
    """One rank's settings, as far as they can be checked alone. Numbers may come as text."""
    return {name: _checked(name, value) for name, value in given.items()}


def _checked(name: str, value: Any) -> Any:
    kind, dot, _ = name.partition(".")
    known = ["first", *_CHOICES, *_NUMBERS]
    if kind not in (PER_FIELD if dot else known):
        similar = get_close_matches(name, known, n=1)
        remedy = f"Did you mean {similar[0]!r}?" if similar else f"They are {', '.join(known)}."
        raise InputError(f"{name!r:.80} is not among the settings of a coupling. {remedy}")
    if name == "first":
        return checked_name(value, "cloud that is first")
    if name in _CHOICES:
        if not isinstance(value, str) or value not in _CHOICES[name]:
            raise InputError(f"{name} must be one of {_CHOICES[name]}, not {value!r:.80}.")
    else:
        convert, fits, wanted = _NUMBERS[kind]
        number = _number(value)
        if (
            not ((isfinite(number) or name in TIMEOUTS) and fits(number))
            or convert(number) != number
        ):
            raise InputError(f"{name} must be {wanted}, not {value!r:.80}.")
        return convert(number)
    return value


def _number(value: Any) -> float:
    try:
        return (
            float(value) if isinstance(value, Real | str) and not isinstance(value, bool) else nan
        )
    except (ValueError, OverflowError):
        return nan
