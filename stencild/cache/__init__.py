"""Stencils remembered by shape and by request."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.control import Control
from stencild.core.methods import OptionValue
from stencild.core.request import Request
from stencild.core.result import Stencils
from stencild.kernels.verify import EXACT
from stencild.plugin import Batch, Method


class ShapeMemo:
    """Stands between the engine and the method for one request."""

    def solve(
        self,
        batch: Batch,
        solver: Callable[[Batch], Floats],
        judge: Callable[[Floats, float], Floats],
    ) -> tuple[Floats, Floats, NDArray[np.bool_] | None]:
        """Tiled weights, their amplification by `judge`, and which rows were reused."""
        weights = solver(batch)
        return weights, judge(weights, EXACT), None


class Visit:
    """One request's use of the cache."""

    recalled: Stencils | None = None
    shapes = ShapeMemo()

    def remember(self, result: Stencils) -> None:
        """Offer the request's result."""


class Cache:
    """The engine's view of the cache. This one remembers nothing."""

    @contextmanager
    def visit(
        self, request: Request, method: Method, options: Mapping[str, OptionValue], control: Control
    ) -> Iterator[Visit]:
        """Begin a request."""
        yield Visit()

    def close(self) -> None:
        """Finish pending writes."""


def open_cache(
    directory: str | os.PathLike[str] | None,
    *,
    memory_limit: int | None = None,
    disk_limit: int | None = None,
    resident: bool = False,
) -> Cache:
    """The cache of a directory. A `resident` one keeps its memory even without a directory."""
    return Cache()
