"""The rows of a batch as keys and records; `kernels` gives the layout."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from stencild.cache import kernels
from stencild.core.basis import Floats, basis_size
from stencild.kernels.simd import LANES
from stencild.kernels.tiles import tile_count
from stencild.plugin import Batch

Longs = NDArray[np.int64]


def fingerprints(batch: Batch, family: Floats, tiles: int) -> tuple[Longs, Floats]:
    """The keys of the rows of some evenly spread tiles, and their neighbours' projections."""
    given, width = batch.tiles, basis_size(batch.dim, batch.order)
    keys = np.empty(tiles * LANES, dtype=np.int64)
    projections = batch.scratch("cache projections", tiles, given.points.shape[2])
    kernels.fingerprint(
        given.points, given.distances, given.functionals, given.samples, given.noise, width,
        family, _generic(width + batch.dim + 1 + given.samples.shape[1]), np.empty((2, LANES)),
        projections, keys,
    )  # fmt: skip
    return keys[: batch.size], projections


@cache
def _generic(count: int) -> Floats:
    """Coefficients of which no small whole multiples cancel, as they would on a lattice."""
    return np.asarray(0.1 + 0.4 * np.sin(1.0 + np.arange(count) ** 2) ** 2)


class Records:
    """A batch on its way through the cache. Its arrays live in the batch's scratch memory."""

    def __init__(self, batch: Batch, family: Floats) -> None:
        given, (rows, q, k) = batch.tiles, batch.shape
        tiles, dim, width = tile_count(rows), batch.dim, basis_size(batch.dim, batch.order)
        size = kernels.GEOMETRY + dim + q * width + k * (dim + 1 + given.samples.shape[1] + q)
        self.keys, self._order = fingerprints(batch, family, tiles)
        self.values = batch.scratch("cache records", tiles * size).reshape(-1, size)[:rows]
        self.reused = np.zeros(rows, dtype=bool)
        kernels.describe(*given, width, family, self._order, self.values)

    def attach(self, weights: Floats, rows: Longs) -> None:
        """Complete these rows' records with their tiled weights."""
        kernels.attach_weights(weights, self._order, rows, self.values)

    def reuse(self, rows: Longs, block: Floats, starts: Longs, weights: Floats) -> None:
        """Take these rows' weights from the records in `block`, where the geometry agrees."""
        kernels.reuse(self.values, self._order, rows, block, starts, weights, self.reused)
