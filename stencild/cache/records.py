"""The rows of a batch as keys and records; `kernels` gives the layout."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from stencild.cache import kernels
from stencild.cache.keys import family_key
from stencild.core.basis import Floats, basis_size
from stencild.kernels.simd import LANES
from stencild.plugin import Batch

Longs = NDArray[np.int64]


class Records:
    """A batch on its way through the cache."""

    def __init__(self, batch: Batch, solver_key: str) -> None:
        self._batch, self._given = batch, tuple(batch.tiles)
        self._family, self._layout, self._generic, self.size = _plan(
            solver_key, batch.dim, batch.degree, batch.order, batch.sample_order, *batch.shape[1:]
        )
        self._own = batch.scratch("cache record", self.size)

    def keys(self, tiles: int) -> Longs:
        """The keys of the rows of so many tiles, evenly spread."""
        keys = np.empty(tiles * LANES, dtype=np.int64)
        kernels.fingerprint(self._given, self._layout, self._family, self._generic, self._own, keys)
        return keys[: self._batch.size]

    def pack(self, weights: Floats, rows: Longs, out: Floats) -> None:
        """Write these rows' records, of `size` numbers each."""
        flat = weights.reshape(len(weights), -1, LANES)
        kernels.pack(self._given, self._layout, self._family, self._own, flat, rows, out)

    def reuse(
        self, block: Floats, starts: Longs, weights: Floats, reused: NDArray[np.bool_]
    ) -> None:
        """Take each row's weights from the record at its start, where the geometry agrees."""
        scratch = self._batch.scratch
        kernels.reuse(
            self._given, self._layout, self._family, self._generic,
            scratch("cache records", 4, self.size), scratch("cache orders", 2, self._layout[3]),
            block, starts, weights.reshape(len(weights), -1, LANES), reused,
        )  # fmt: skip


@lru_cache(maxsize=1024)
def _plan(
    solver_key: str, dim: int, degree: int, order: int, sample_order: int, q: int, k: int
) -> tuple[Floats, kernels.Layout, Floats, int]:
    width = basis_size(dim, order)
    first = kernels.GEOMETRY + dim + q * width
    channels = dim + 1 + (0 if sample_order < 0 else basis_size(dim, sample_order))
    family = family_key(solver_key, dim, degree, order, sample_order, q, k)
    return (
        family,
        (width, first, channels, k),
        _generic(first + channels),
        first + (channels + q) * k,
    )


@lru_cache(maxsize=16)
def _generic(count: int) -> Floats:
    """Coefficients of which no small whole multiples cancel, as they would on a lattice."""
    return np.asarray(0.1 + 0.4 * np.sin(1.0 + np.arange(count) ** 2) ** 2)
