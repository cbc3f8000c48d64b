"""Growing neighbourhoods by the points that help, and telling when none can."""

from __future__ import annotations

import os

import numpy as np
from numpy.typing import NDArray

from stencild.core.arrays import read_only
from stencild.core.basis import Floats, basis_size, vandermonde
from stencild.core.neighbors import NeighborLists
from stencild.core.parallel import spans
from stencild.geometry.neighborhoods import Cloud
from stencild.kernels.enrich import pick_helpers
from stencild.kernels.frames import FLAT
from stencild.kernels.gather import EPSILON
from stencild.kernels.monomials import monomial_recipe
from stencild.kernels.tiles import empty_vectors

_LEAST_LEVERAGE = float(os.environ.get("LEAST", 0.5))
_DECAY = int(os.environ.get("DECAY", 1))
_PICKS = float(os.environ.get("PICKS", 1))
_DEPENDENT = 1e-11


def with_helpers(
    cloud: Cloud, centers: Floats, inner: Floats, pools: NeighborLists, degree: int
) -> NeighborLists:
    """Of each pool, those within the squared distance `inner`, and the best of the rest."""
    dim = centers.shape[1]
    size, longest = basis_size(dim, degree), int(np.diff(pools.indptr).max())
    keep = np.zeros(len(pools.indices), dtype=bool)
    pick_helpers(
        cloud.points, read_only(centers), cloud.period, inner, pools.indptr, pools.indices,
        monomial_recipe(dim, degree), 2 * degree + _DECAY, int(size * _PICKS), _LEAST_LEVERAGE,
        empty_vectors(dim, longest), empty_vectors(longest), empty_vectors(size, longest),
        empty_vectors(longest, size), empty_vectors(size, size), empty_vectors(2, size), keep,
    )  # fmt: skip
    kept = np.flatnonzero(keep)
    return NeighborLists(np.searchsorted(kept, pools.indptr).astype(np.int64), pools.indices[kept])


def spanning_points(points: Floats, degree: int) -> NDArray[np.int32] | None:
    """If the whole cloud lies on a plane, a conic or the like: a few points that see all it sees.

    What those do not determine, no neighbourhood will. None for an ordinary cloud.
    """
    from scipy.linalg import qr  # Slow to import, and seldom needed.

    centred = points - points.mean(axis=0)
    turned = centred @ np.linalg.svd(np.linalg.qr(centred, mode="r"))[2].T
    extents = np.abs(turned).max(axis=0)
    flat = extents <= FLAT * EPSILON * np.abs(points).max()
    framed = turned / np.where(flat, np.inf, extents)
    size = basis_size(points.shape[1], degree)
    shuffled = np.random.default_rng(0).permutation(len(points)).astype(np.int32)
    best = shuffled[:0]
    for span in spans(len(points), max(1024, 2 * size)):
        candidates = np.concatenate([best, shuffled[span]])
        triangle, pivots = qr(vandermonde(framed[candidates], degree).T, mode="r", pivoting=True)
        diagonal = np.abs(np.diagonal(triangle))
        if len(diagonal) == size and diagonal[-1] > _DEPENDENT * diagonal[0]:
            return None
        best = candidates[pivots[:size]]
    return best
