"""Monomials in graded order: by degree, and within a degree with the power of x falling."""

from __future__ import annotations

from functools import cache
from itertools import combinations_with_replacement
from math import comb, factorial, prod

import numpy as np
from numpy.typing import NDArray

MAX_DIM = 6
MAX_DEGREE = 8
AXES = "xyzuvw"

Powers = tuple[int, ...]
Floats = NDArray[np.float64]


@cache
def basis_size(dim: int, degree: int) -> int:
    """Count the monomials up to a degree.

    Args:
        dim: The number of variables.
        degree: The highest degree.

    Returns:
        The count `m`. It is 0 for a negative degree.

    Example:
        >>> stencild.plugin.basis_size(2, 2)
        6
    """
    return comb(dim + degree, dim) if degree >= 0 else 0


@cache
def monomials(dim: int, degree: int) -> tuple[Powers, ...]:
    """The powers of each monomial. A lower degree's list is a prefix of a higher one's."""
    return tuple(
        tuple(factors.count(axis) for axis in range(dim))
        for total in range(degree + 1)
        for factors in combinations_with_replacement(range(dim), total)
    )


@cache
def positions(dim: int, degree: int) -> dict[Powers, int]:
    """Where each monomial stands in `monomials`."""
    return {powers: index for index, powers in enumerate(monomials(dim, degree))}


@cache
def exponents(dim: int, degree: int) -> NDArray[np.int64]:
    """List the monomials up to a degree, in the order that all of stencild uses.

    They are sorted by degree. Within a degree, the power of x falls.

    Args:
        dim: The number of variables.
        degree: The highest degree.

    Returns:
        A read-only `(m, dim)` array with each monomial's power of each variable.

    Example:
        >>> stencild.plugin.exponents(2, 2).tolist()
        [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]]
    """
    table = np.array(monomials(dim, degree), dtype=np.int64)
    table.flags.writeable = False
    return table


def multi_factorial(powers: Powers) -> int:
    """The derivative D^powers of the monomial x^powers."""
    return prod(map(factorial, powers))


def vandermonde(points: Floats, degree: int) -> Floats:
    """Evaluate the monomials at some points.

    Args:
        points: A `(..., dim)` array.
        degree: The highest degree.

    Returns:
        A `(..., m)` array, in the order of `exponents`.

    Example:
        >>> stencild.plugin.vandermonde(np.array([[2.0, 3.0]]), 2)
        array([[1., 2., 3., 4., 6., 9.]])
    """
    dim = points.shape[-1]
    ladder = np.ones((*points.shape, degree + 1))
    for power in range(degree):
        ladder[..., power + 1] = ladder[..., power] * points
    table = exponents(dim, degree)
    values = ladder[..., 0, table[:, 0]]
    for axis in range(1, dim):
        values *= ladder[..., axis, table[:, axis]]
    return values
