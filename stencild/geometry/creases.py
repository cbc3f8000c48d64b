"""Telling why a surface's neighbours miss a smooth sheet: noise, a crease, or a second sheet."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats, basis_size, vandermonde
from stencild.core.control import Control
from stencild.geometry.metric import principal_directions, unit_vectors
from stencild.geometry.query import Query
from stencild.geometry.search import Search

SMOOTH = 0.002
"""Below this misfit, over the neighbours' spread, a sheet needs no second look."""
_WEDGES = 12
_CLEANER = 0.12  # One side of a crease fits this much better than both together.
_PARTED = 0.24  # Two sheets leave this share of their half distance; noise leaves about 0.6.


class Roughness(NamedTuple):
    """Of a whole surface."""

    misfit: float  # The usual distance from a local quadric,
    relative: float  # and that over the neighbours' spread.
    half_gap: float  # Where it has two sheets, how near they come to their middle; else 0.


def pool_size(dim: int) -> int:
    """How many sites a second look takes, on a surface in `dim` dimensions."""
    return 4 * basis_size(dim - 1, 4)


def usual_roughness(search: Search, sites: Query) -> Roughness:
    """Judged from some sites."""
    dim = sites.centers.shape[1]
    ways, _ = search.ways(sites, pool_size(dim), Control())
    ways = ways[~np.isnan(ways).any(axis=(1, 2))]
    if not len(ways):
        return Roughness(0.0, 0.0, 0.0)
    near = _charted(ways[:, : 3 * basis_size(dim - 1, 2)])
    misfit = _misfit(_fitted(near, 2)[0], basis_size(dim - 1, 2))
    length = np.linalg.norm(ways[:, near.shape[1] - 1], axis=1)
    gaps = half_gaps(ways[misfit > SMOOTH])
    gap = (
        float(np.quantile(gaps[gaps > 0], 0.2))
        if np.count_nonzero(gaps) > 0.02 * len(ways)
        else 0.0
    )
    return Roughness(float(np.median(misfit * length)), float(np.median(misfit) * 1.4), gap)


def two_sheets(ways: Floats, half_gap: float) -> NDArray[np.bool_]:
    """Which `(n, k, d)` neighbourhoods are two sheets, on a surface with this `half_gap`."""
    lengths = np.linalg.norm(ways, axis=2).max(axis=1)
    found = misfit_of(_charted(ways), 4) * lengths > (0.35 * half_gap or np.inf)
    found[~found] = half_gaps(ways[~found]) > 0
    return np.asarray(found)


def half_gaps(ways: Floats) -> Floats:
    """Where `(n, k, d)` neighbourhoods are two smooth sheets, half the way between them; else 0.

    A fit through both leaves each point above or below it. With those signs as one more column,
    and its slopes for a wedge, two sheets fit far better, and noise does not.
    """
    if not len(ways):
        return np.zeros(0)
    local = _charted(ways)
    basis, linear = vandermonde(local[..., :-1], 4), vandermonde(local[..., :-1], 1)
    found = np.zeros(len(ways))
    for degree in (2, 4):  # A quartic can follow one sheet, and a quadric may miss both.
        side = np.sign(_fitted(local, degree)[0])
        for turn in range(5):
            gaps = side[..., None] * (linear if turn > 1 else linear[..., :1])
            residual, coefficients = _solved(np.concatenate([basis, gaps], axis=2), local[..., -1])
            half = (linear[..., : gaps.shape[2]] @ coefficients[:, basis.shape[2] :, None])[..., 0]
            side = np.sign((residual + side * half) * half)
        size = np.sqrt(np.square(half).mean(axis=1))
        mixed = (abs(side.mean(axis=1)) < 0.8) & ((half > 0).mean(axis=1) > 0.9)
        parted = _misfit(residual, gaps.shape[2] + basis.shape[2]) < _PARTED * size
        found = np.where(mixed & parted & (size > SMOOTH / 4), size, found)
    return np.asarray(found * np.linalg.norm(ways, axis=2).max(axis=1))


def own_side(ways: Floats, count: int, degree: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which `(n, k, d)` neighbourhoods span a crease, and which of their sites are on the face of
    the target. The ways are in rising length, and `count` of them make a stencil of `degree`.

    Of several wedges from the target, one looks away from the crease and so fits far better.
    """
    dim = ways.shape[2] - 1
    size, local = basis_size(dim, 2), _charted(ways, count)
    both = misfit_of(local[:, :count], min(max(degree, 2), 4))
    angles = 2 * np.pi * np.arange(_WEDGES) / _WEDGES
    headings = (
        np.column_stack([np.cos(angles), np.sin(angles)]) if dim > 1 else np.array([[1.0], [-1]])
    )
    units, taken = unit_vectors(local[..., :-1]), 2 * size + 1
    best, inliers = np.full(len(ways), np.inf), np.zeros(ways.shape[:2], dtype=bool)
    for heading in headings:
        outside = units[..., : len(heading)] @ heading < 0.45
        outside[:, 0] = False
        chosen = np.argsort(outside, axis=1, kind="stable")[:, :taken]
        wedge = np.take_along_axis(local, chosen[..., None], axis=1)
        residual, coefficients = _fitted(wedge, 2)
        misfit = np.where((~outside).sum(axis=1) >= taken, _misfit(residual, size), np.inf)
        at = np.flatnonzero(misfit < np.minimum(best, _CLEANER * both))
        errors = (
            local[at, :, -1]
            - (vandermonde(local[at, :, :-1], 2) @ coefficients[at, :, None])[..., 0]
        )
        best[at] = misfit[at]
        reach = 1 + np.square(local[at, :, :-1]).sum(axis=2)
        inliers[at] = abs(errors) < np.maximum(6 * misfit[at, None] * reach, 0.02 * both[at, None])
    return (best < np.inf) & ~inliers[:, :count].all(axis=1), inliers


def _charted(ways: Floats, count: int | None = None) -> Floats:
    """Tangent coordinates and then the height, in units of the first `count` ways' reach."""
    near = ways[:, :count]
    axes = principal_directions(near - near.mean(axis=1, keepdims=True))
    length = np.linalg.norm(near, axis=2).max(axis=1)[:, None, None]
    return np.asarray(ways @ axes.swapaxes(1, 2) / np.where(length > 0, length, 1.0))


def _fitted(local: Floats, degree: int) -> tuple[Floats, Floats]:
    return _solved(vandermonde(local[..., :-1], degree), local[..., -1])


def _solved(basis: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The residuals and the coefficients of least-squares fits."""
    gram = basis.swapaxes(1, 2) @ basis
    gram += 1e-13 * np.eye(gram.shape[1]) * np.trace(gram, axis1=1, axis2=2)[:, None, None]
    coefficients: Any = np.linalg.solve(gram, basis.swapaxes(1, 2) @ values[..., None])
    return values - (basis @ coefficients)[..., 0], coefficients[..., 0]


def misfit_of(local: Floats, degree: int) -> Floats:
    """The standard deviation of `(n, k, d)` heights, which come last, about their fit."""
    extents = np.abs(local[..., :-1]).max(axis=1, keepdims=True) + 1e-300
    residual, _ = _solved(vandermonde(local[..., :-1] / extents, degree), local[..., -1])
    return _misfit(residual, basis_size(local.shape[2] - 1, degree))


def _misfit(residual: Floats, unknowns: int) -> Floats:
    return np.asarray(
        np.sqrt(np.square(residual).sum(axis=1) / max(residual.shape[1] - unknowns, 1))
    )
