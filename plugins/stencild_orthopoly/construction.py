"""Two ways to the orthonormal polynomials. `polynomials[a, i]` is monomial a's share in P_i."""

from __future__ import annotations

import numpy as np

from stencild.plugin.kernels import (
    Array,
    Vector,
    dot_rows,
    eliminate_column,
    kernel,
    lanes,
    maximum,
    orthogonalize,
    splat,
    sqrt,
    step,
)

ROUNDING = 1e-13  # A remainder this small beside the constant is rounding error, at any tolerance.


@step
def invert_factor(factor: Array, polynomials: Array) -> None:
    """The coefficients from a triangular factor of the moments; 0 for a rejected monomial."""
    for i in range(len(factor)):
        for a in range(len(factor)):
            polynomials[i, a] = splat(1.0 if a == i else 0.0)
    for i in range(len(factor)):
        # A literal 0 has a type of its own in numba, which would compile the step a second time.
        eliminate_column(factor, i, polynomials[: i + 1], np.int64(0))


@step
def reject_and_orthonormalize(
    basis: Array, root: Array, tolerance: float, noise: Vector, values: Array, factor: Array
) -> None:
    """Fill `values[i]` with √φ·P_i at the points, and the factor of the kept monomials' moments.

    Each monomial enters in units of its own threshold, so one test for rejection serves all.
    """
    largest = splat(0.0)
    for a in range(len(basis)):
        for j in range(len(root)):
            values[a, j] = root[j] * basis[a, j]
        length = sqrt(dot_rows(values, a, values, a))
        largest = maximum(length, largest)
        threshold = maximum(tolerance * length, maximum(16.0 * noise, ROUNDING) * largest)
        factor[0, a] = threshold = maximum(threshold, 1e-150)  # Kept above the diagonal.
        for j in range(len(root)):
            values[a, j] /= threshold
    first = factor[0, 0]
    orthogonalize(values, splat(1.0), factor)
    factor[0, 0] /= first
    for a in range(1, len(basis)):
        factor[a, a] /= factor[0, a]
        for b in range(a):
            factor[a, b] *= factor[0, a]


@kernel
def coefficients(
    basis: Array, root: Array, tolerance: float, noise: Array, factor: Array, polynomials: Array
) -> None:
    """The polynomials of one tile, which overwrite `basis` with their weighted values."""
    p, lower = lanes(basis), lanes(factor)
    reject_and_orthonormalize(p, lanes(root), tolerance, lanes(noise)[0], p, lower)
    invert_factor(lower, lanes(polynomials))
