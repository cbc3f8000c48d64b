"""The cache's limits, and sizes as text."""

from __future__ import annotations

import os
import re

from stencild.core.errors import InputError

DEFAULT_MEMORY = 512 << 20
DEFAULT_DISK = 4 << 30

_SIZE = re.compile(r"(\d{1,20}(?:\.\d+)?)\s*(?:([kmgt])(i)?)?b?", re.IGNORECASE | re.ASCII)


def parse_size(text: str) -> int:
    """Bytes from the likes of `1000`, `500MB` and `2GiB`."""
    match = _SIZE.fullmatch(text.strip())
    if match is None:
        raise ValueError(f"{text!r} is not a size. Give bytes, or the likes of 500MB or 2GiB.")
    power = " kmgt".index((match[2] or " ").lower())
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def format_size(size: float) -> str:
    """The likes of `1.5 GiB`."""
    power = min(max(int(size).bit_length() - 1, 0) // 10, 4)
    return f"{size / 1024**power:.4g} {('B', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"


def chosen_limits(memory: int | None, disk: int | None) -> tuple[int, int]:
    """Each limit as given, or else from the environment, or else the default."""
    return (
        size_from_environment("STENCILD_CACHE_MEMORY", DEFAULT_MEMORY)
        if memory is None
        else memory,
        size_from_environment("STENCILD_CACHE_DISK", DEFAULT_DISK) if disk is None else disk,
    )


def size_from_environment(variable: str, default: int) -> int:
    """The size in a variable, or else the default."""
    text = os.environ.get(variable)
    try:
        return parse_size(text) if text else default
    except ValueError as error:
        raise InputError(f"{variable}: {error}") from error
