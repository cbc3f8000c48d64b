"""The splines ±rⁿ, signed to be positive definite on the weights that annul polynomials."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from stencild.plugin import exponents
from stencild.plugin.kernels import Array, Vector, splat, sqrt, step, where

COINCIDENT = 1e-24  # A squared distance, in units of the neighbourhood, that counts as none.


@cache
def quotients(dim: int, order: int) -> NDArray[np.uint32]:
    """Each monomial's place once divided by each coordinate, and then its degree.

    One more row stands for no monomial at all.
    """
    powers = exponents(dim, order)
    index = {tuple(row): a for a, row in enumerate(powers)}
    table = np.full((len(powers) + 1, dim + 1), len(powers), dtype=np.uint32)
    for a, row in enumerate(powers):
        divided = row - np.eye(dim, dtype=int)
        table[a] = [*(index.get(tuple(each), len(powers)) for each in divided), row.sum()]
    return table


@step
def spline(square: Vector, exponent: int) -> Vector:
    """±rⁿ from r²."""
    value = -sqrt(square)
    for _ in range(exponent // 2):
        value *= -square
    return value


@step
def fill_splines(points: Array, dual: Array, inside: Array, exponent: int, matrix: Array) -> None:
    """Each spline at each point, where `dual = metric @ points`.

    A point outside the support is cut loose. Coincident points, which would make the matrix
    singular, are tied by a penalty on their difference, and so share their weight equally.
    """
    for i in range(len(matrix)):
        matrix[i, i] = 1.0 - inside[i]
        for j in range(i):
            square = splat(0.0)
            for axis in range(len(points)):
                square += (points[axis, i] - points[axis, j]) * (dual[axis, i] - dual[axis, j])
            both, apart = inside[i] * inside[j], square > COINCIDENT
            matrix[i, j] = matrix[j, i] = both * where(apart, spline(square, exponent), -1.0)
            tie = where(apart, 0.0, both)
            matrix[i, i] += tie
            matrix[j, j] += tie


@step
def fill_taylor(
    points: Array, dual: Array, metric: Array, j: int, exponent: int, table: Array, series: Array
) -> None:
    """The Taylor coefficients at the target of the spline about point `j`; 0 if they coincide.

    For f = u^ν with a quadratic u, comparing degrees in u·(x·∇f) = ν·f·(x·∇u) gives a recurrence.
    """
    dim, half = len(points), 0.5 * exponent
    square = splat(0.0)
    for axis in range(dim):
        square += points[axis, j] * dual[axis, j]
    inverse = where(square > COINCIDENT, 1.0 / square, 0.0)
    series[0], series[len(series) - 1] = spline(square, exponent), splat(0.0)
    for a in range(1, len(series) - 1):
        linear = quadratic = splat(0.0)
        for axis in range(dim):
            once = table[a, axis]
            linear -= dual[axis, j] * series[once]
            for other in range(dim):
                quadratic += metric[axis, other] * series[table[once, other]]
        n = float(table[a, dim])
        series[a] = inverse * (
            (2.0 * (half - n + 1.0) / n) * linear + ((exponent - n + 2.0) / n) * quadratic
        )
