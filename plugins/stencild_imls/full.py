"""The full derivative: that of the interpolant.

With V = distance^alpha, a polynomial in the target, the shape functions obey Vw = Pγ and Pᵀw = p.
A derivative w′ obeys Vw′ + h = Pγ′, where h holds the terms in which V is differentiated. The
anchor's h can go into the constant of γ′, so nothing is divided by its V. What is left is a known
vector (h_anchor − h)/V, plus the direct stencil of whatever that vector misses of the operator.
"""

from __future__ import annotations

import numpy as np

from stencild.plugin import Batch, Floats, Tiles
from stencild.plugin.kernels import (
    LANES,
    Array,
    Vector,
    any_lane,
    fill_monomials,
    fill_residual,
    kernel,
    lanes,
    splat,
    step,
    where,
)
from stencild_imls.fit import solve_direct
from stencild_imls.nodes import Anchored, power

HARMLESS = 1e-10  # An error on a monomial that is not worth another solve.


def solve_full(batch: Batch, anchored: Anchored) -> Floats:
    """Tiled weights, for operators of first or second order."""
    tiles, m = batch.tiles, len(batch.recipe)
    count, dim, k, _ = tiles.points.shape
    metric = tiles.metric if tiles.metric.shape[1] == dim else tiles.metric * np.eye(dim)[..., None]
    lower = batch.scratch("lower orders", count, 1 if batch.order == 1 else dim + 1, k)

    def derivatives(functionals: Floats, order: int) -> Floats:
        known = batch.scratch("known", count, functionals.shape[1], k)
        changed = tiles._replace(functionals=functionals, metric=metric)
        moving_part(changed, anchored, order, lower, batch.scratch("half gradient", dim), known)
        right = anchored.express(batch, functionals, order)
        basis, residual = batch.scratch("basis", m, k), batch.scratch("residual", *right.shape[:3])
        for harmless in (0.0, HARMLESS):  # Beside a close line of nodes the two parts cancel.
            if any_residual(anchored.points, batch.recipe, right, known, harmless, basis, residual):
                known += solve_direct(batch, anchored, residual)
        return known

    units = np.eye(dim + 1, max(m, dim + 1))[None, :, :, None].repeat(LANES, axis=3)
    lower[:, :1] = solve_direct(batch, anchored, anchored.express(batch, units[:, :1], 0))
    if batch.order == 2:
        lower[:, 1:] = derivatives(units[:, 1:], 1)
    return derivatives(tiles.functionals, batch.order)


@step
def leibniz_terms(
    operator: Array, order: int, metric: Array, z: Array, first: Vector, second: Vector,
    lower: Array, j: int,
) -> Vector:  # fmt: skip
    """h at node `j`, where ∇V = first·z and ∇∇V = first·metric + second·z zᵀ."""
    dim = len(z)
    along = across = splat(0.0)
    for a in range(dim):
        along += operator[1 + a] * z[a] * lower[0, j]
    column = 1 + dim
    for a in range(dim if order == 2 else 0):
        for b in range(a, dim):
            coefficient = operator[column] / 2.0 if a == b else operator[column]
            along += coefficient * metric[a, b] * lower[0, j]
            along += coefficient * (z[a] * lower[1 + b, j] + z[b] * lower[1 + a, j])
            across += coefficient * z[a] * z[b]
            column += 1
    return first * along + second * across * lower[0, j]


@kernel
def moving_part(
    tiles: Tiles, anchored: Anchored, order: int, lower: Array, half_gradient: Array, known: Array
) -> None:
    """Fill the known vectors. `lower` is w, and then its gradient."""
    z, alpha, (_, dim, count, _) = lanes(half_gradient), anchored.alpha, tiles.points.shape
    for t in range(len(known)):
        right = lanes(tiles.functionals)[min(t, len(tiles.functionals) - 1)]
        h = lanes(known)[t]
        x, r, g = lanes(tiles.points)[t], lanes(tiles.distances)[t], lanes(tiles.metric)[t]
        for j in range(count):
            for a in range(dim):  # Of the squared distance.
                z[a] = splat(0.0)
                for b in range(dim):
                    z[a] -= g[a, b] * x[b, j]
            square = r[j] * r[j]
            first = alpha * power(square, alpha // 2 - 1)
            second = alpha * (alpha - 2) * power(square, alpha // 2 - 2)
            for i in range(len(h)):
                h[i, j] = leibniz_terms(right[i], order, g, z, first, second, lanes(lower)[t], j)
        for i in range(len(h)):
            at_anchor = splat(0.0)
            for j in range(count):
                at_anchor += lanes(anchored.shares)[t, j] * h[i, j]
            for j in range(count):
                h[i, j] = (at_anchor - h[i, j]) * lanes(anchored.weights)[t, j]


@kernel
def any_residual(
    points: Array, recurrence: Array, functionals: Array, weights: Array, harmless: float,
    basis: Array, out: Array,
) -> bool:  # fmt: skip
    """Fill `out` with each operator's residual; 0 if that is `harmless`. True if some is not."""
    found = False
    for t in range(len(points)):
        residual = lanes(out)[t]
        fill_monomials(lanes(points)[t], recurrence, lanes(basis))
        fill_residual(lanes(functionals)[t], lanes(weights)[t], lanes(basis), residual)
        for i in range(len(residual)):
            total = splat(0.0)
            for a in range(len(recurrence)):
                total += abs(residual[i, a])
            found |= any_lane(total > harmless)
            for a in range(len(recurrence)):
                residual[i, a] = where(total > harmless, residual[i, a], 0.0)
    return found
