"""The baseline: a truncated-SVD pseudo-inverse of the weighted Vandermonde matrix, on LAPACK."""

from __future__ import annotations

import numpy as np

from stencild.plugin import Batch, Floats, Method, Option, hookimpl, weight_option


def solve(batch: Batch, *, weight: str, rcond: float) -> Floats:
    """λ(p) (√W P)⁺ √W. Where P lacks rank this may be inexact, which the host finds out."""
    root = np.sqrt(batch.weight(weight))
    matrix = root[:, :, None] * batch.basis()
    matrix[~np.isfinite(matrix)] = 0.0  # LAPACK would give up on the whole batch.
    return batch.functionals @ np.linalg.pinv(matrix, rcond) * root[:, None, :]


def cost(neighbors: int, monomials: int, **options: object) -> tuple[float, float]:
    """The matrix, its factors and its inverse; and about what LAPACK's SVD takes."""
    return 48 * monomials * (neighbors + monomials), 8 * monomials**2 * (neighbors + 2 * monomials)


@hookimpl
def stencild_methods() -> list[Method]:
    """Offer `svd`."""
    rcond = Option(
        "rcond",
        1e-12,
        "Singular values up to this share of the largest count as zero.",
        minimum=0.0,
        maximum=1.0,
    )
    return [
        Method(
            name="svd",
            version="1",
            summary="Weighted least squares by a truncated SVD: the plain baseline.",
            solve=solve,
            options=[weight_option("auto"), rcond],
            cost=cost,
        )
    ]
