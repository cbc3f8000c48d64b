"""The polynomials of one set of points, for people to look at."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from stencild.plugin import Floats, InputError, Option, exponents, vandermonde
from stencild.plugin.kernels import LANES, tile, untile
from stencild_orthopoly.construction import coefficients

TOLERANCE = Option(
    "tolerance",
    1e-10,
    "Reject a monomial if less than this share of it is independent of those before it.",
    minimum=0.0,
    maximum=0.5,
)
_DEGREE = Option("degree", 2, minimum=0, maximum=8)
_MOST_AXES = 6

Powers = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Polynomials in `x - center` that are orthonormal on some points. Call it for their values."""

    kept: tuple[Powers, ...]
    """The monomials, each as its power of every coordinate."""
    rejected: tuple[Powers, ...]
    """Those that depend, on these points, on the monomials before them."""
    coefficients: Floats
    """Lower triangular: polynomial `i` has `coefficients[i, a]` of `kept[a]`."""
    center: Floats

    def __call__(self, points: Any) -> Floats:
        """`(n, len(kept))`: each polynomial at each of `(n, d)` points."""
        offsets = _points(points, len(self.center)) - self.center
        values: Floats = np.prod(offsets[:, None] ** np.array(self.kept), axis=2)
        return values @ self.coefficients.T


def polynomials(
    points: Any, degree: int, *, weights: Any = None, center: Any = None, tolerance: float = 1e-10
) -> Polynomials:
    """The polynomials that `orthopoly` builds, up to `degree` or to as many as there are points.

    Args:
        points: `(n, d)`, or `(n,)` in 1-D.
        degree: From 0 to 8.
        weights: `(n,)`, for the inner product; 1 by default.
        center: The origin of the monomials; by default the mean of the points.
        tolerance: As the method's option.
    """
    cloud = _points(points)
    degree, tolerance = int(_DEGREE.checked(degree)), float(TOLERANCE.checked(tolerance))
    phi = np.ones(len(cloud)) if weights is None else _numbers(weights, "weights")
    if phi.shape != (len(cloud),) or (phi < 0).any() or not phi.any():
        raise InputError(
            f"weights must be {len(cloud):,} numbers, one per point, none negative and not all 0; "
            "and there must be a point."
        )
    origin = cloud.mean(axis=0) if center is None else _numbers(center, "center").reshape(-1)
    if origin.shape != cloud.shape[1:]:
        raise InputError(f"center must have {cloud.shape[1]} coordinates, as the points have.")

    length = np.linalg.norm(cloud - origin, axis=1).max() or 1.0
    noise = np.finfo(float).eps * (1 + np.abs(origin).max() / length)
    powers = exponents(cloud.shape[1], degree)
    factor, found = np.empty((2, len(powers), len(powers), LANES))
    basis = tile(vandermonde((cloud - origin) / length, degree).T[None])[0]
    root = tile(np.sqrt(phi)[None])[0]
    coefficients(basis, root, tolerance, np.full((1, LANES), noise), factor, found)
    matrix = untile(found[None], 1)[0].T / length ** powers.sum(axis=1)

    kept = np.flatnonzero(matrix.diagonal())
    tried = kept[-1] if len(kept) == np.count_nonzero(phi) else len(powers)
    return Polynomials(
        kept=tuple(map(tuple, powers[kept].tolist())),
        rejected=tuple(map(tuple, powers[np.setdiff1d(np.arange(tried), kept)].tolist())),
        coefficients=matrix[np.ix_(kept, kept)],
        center=origin,
    )


def _numbers(value: Any, name: str) -> Floats:
    try:
        array = np.asarray(value).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} has a NaN or an infinity. Give finite numbers.")
    return array


def _points(value: Any, dim: int | None = None) -> Floats:
    array = _numbers(value, "points")
    cloud = array[:, None] if array.ndim == 1 else array
    if (
        cloud.ndim != 2
        or not 1 <= cloud.shape[1] <= _MOST_AXES
        or dim not in (None, cloud.shape[1])
    ):
        expected = f"(n, {dim})" if dim else f"(n, d) with d from 1 to {_MOST_AXES}"
        raise InputError(f"points has shape {array.shape}; it must be {expected}.")
    return cloud
