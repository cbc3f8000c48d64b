"""The least radius: a fit exists where the basis is independent on the points in the support."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats, basis_size, vandermonde
from stencild.core.errors import DegenerateError
from stencild.core.neighbors import Ints
from stencild.core.parallel import spans
from stencild.tuning.domain import Domain

_DEPENDENT = 1e-11
_CHUNK_ENTRIES = 1 << 20


def least(domain: Domain, degree: int) -> float:
    """Over the landmarks, the greatest distance to the point that completes the basis's rank."""
    total, size = len(domain.points), basis_size(domain.dim, degree)
    if total < size or not _independent(domain.points[None], np.array([total]), degree, domain)[0]:
        raise _no_fit(domain, degree)
    pending, count, radius = domain.landmarks(), size, 0.0
    while len(pending):
        if count == total + 1:
            raise _no_fit(domain, degree)
        short = []
        for span in spans(len(pending), 1 + _CHUNK_ENTRIES // (count * size)):
            distances, nearest = domain.tree.query(pending[span], np.arange(1, count + 1))
            near = domain.points[nearest]
            enough = _independent(near, np.full(len(near), count), degree, domain)
            short.append(pending[span][~enough])
            beyond = enough & (distances[:, -1] > radius)
            needed = _fewest(near[beyond], degree, domain)
            radius = distances[beyond][np.arange(len(needed)), needed - 1].max(initial=radius)
        pending, count = np.vstack(short), min(2 * count, total) + (count == total)
    return float(radius)


def _fewest(near: Floats, degree: int, domain: Domain) -> Ints:
    """How many of each row's points, nearest first, give full rank. All of them do."""
    too_few = np.full(len(near), basis_size(domain.dim, degree) - 1)
    enough = np.full(len(near), near.shape[1])
    while (enough - too_few > 1).any():
        middle = (too_few + enough + 1) // 2
        full = _independent(near, middle, degree, domain)
        too_few, enough = np.where(full, too_few, middle), np.where(full, middle, enough)
    return enough


def _independent(near: Floats, counts: Ints, degree: int, domain: Domain) -> NDArray[np.bool_]:
    """Whether the monomials are independent on the first `counts` of `(n, k, d)` points."""
    if degree == 0:
        return np.ones(len(near), dtype=bool)
    used = (np.arange(near.shape[1]) < counts[:, None])[:, :, None]
    offsets = (near - near.mean(axis=1, where=used, keepdims=True)) * used
    lengths = np.abs(offsets).max(axis=(1, 2))
    basis = vandermonde(offsets / lengths[:, None, None], degree) * used
    values = np.linalg.svd(basis, compute_uv=False)
    tolerance = np.maximum(_DEPENDENT, 16 * domain.noise / lengths)
    return np.asarray(values[:, -1] > tolerance * values[:, 0])


def _no_fit(domain: Domain, degree: int) -> DegenerateError:
    return DegenerateError(
        f"No radius admits a fit of degree {degree}: the {len(domain.points):,} distinct points "
        "are too few, or all lie on one line, plane, or curve or surface of that degree. "
        "Add points off it, or lower the degree."
    )
