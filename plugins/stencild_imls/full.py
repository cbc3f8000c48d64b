"""The full derivative: that of the interpolant.

With V = distance^alpha, a polynomial in the target, the shape functions obey Vw = Pγ and Pᵀw = p.
A derivative w′ obeys Vw′ + h = Pγ′, where h holds the terms in which V is differentiated. The
anchor's h can go into the constant of γ′, so nothing is divided by its V. What is left is a known
vector (h_anchor − h)/V, plus the direct stencil of whatever that vector misses of the operator.
"""

from __future__ import annotations

import numpy as np

from stencild.plugin import Floats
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


def solve_full(anchored: Anchored) -> Floats:
    """Tiled weights, for operators of first or second order."""
    batch = anchored.batch
    tiles, m = batch.tiles, len(batch.recipe)
    count, dim, k, _ = tiles.points.shape
    metric = tiles.metric if tiles.metric.shape[1] == dim else tiles.metric * np.eye(dim)[..., None]
    lower = batch.scratch("lower orders", count, 1 if batch.order == 1 else dim + 1, k)

    def derivatives(functionals: Floats, order: int) -> Floats:
        known = batch.scratch("known", count, functionals.shape[1], k)
        moving_part(
            tiles.points, tiles.distances, metric, functionals, order, anchored.alpha, lower,
            anchored.weights, anchored.shares, batch.scratch("half gradient", dim), known,
        )  # fmt: skip
        wanted = anchored.express(functionals, order)
        basis, missed = batch.scratch("basis", m, k), batch.scratch("unmet", *wanted.shape[:3])
        for harmless in (0.0, HARMLESS):  # Beside a close line of nodes the two parts cancel.
            if fill_missed(anchored.points, batch.recipe, wanted, known, harmless, basis, missed):
                known += solve_direct(anchored, missed)
        return known

    units = np.eye(dim + 1, max(m, dim + 1))[None, :, :, None].repeat(LANES, axis=3)
    lower[:, :1] = solve_direct(anchored, anchored.express(units[:, :1], 0))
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
    points: Array,
    distances: Array,
    metric: Array,
    functionals: Array,
    order: int,
    alpha: int,
    lower: Array,
    singular: Array,
    shares: Array,
    half_gradient: Array,
    known: Array,
) -> None:
    """Fill the known vectors. `lower` is w, and then its gradient."""
    z, (tiles, dim, count, _) = lanes(half_gradient), points.shape
    for t in range(tiles):
        wanted, h = lanes(functionals)[min(t, len(functionals) - 1)], lanes(known)[t]
        g = lanes(metric)[t]
        for j in range(count):
            for a in range(dim):  # Of the squared distance.
                z[a] = splat(0.0)
                for b in range(dim):
                    z[a] -= g[a, b] * lanes(points)[t, b, j]
            square = lanes(distances)[t, j] * lanes(distances)[t, j]
            first = alpha * power(square, alpha // 2 - 1)
            second = alpha * (alpha - 2) * power(square, alpha // 2 - 2)
            for i in range(len(h)):
                h[i, j] = leibniz_terms(wanted[i], order, g, z, first, second, lanes(lower)[t], j)
        for i in range(len(h)):
            at_anchor = splat(0.0)
            for j in range(count):
                at_anchor += lanes(shares)[t, j] * h[i, j]
            for j in range(count):
                h[i, j] = (at_anchor - h[i, j]) * lanes(singular)[t, j]


@kernel
def fill_missed(
    points: Array,
    recipe: Array,
    functionals: Array,
    weights: Array,
    harmless: float,
    basis: Array,
    missed: Array,
) -> bool:
    """What the weights miss of each operator; 0 if that is `harmless`. True if some is not."""
    found = False
    for t in range(len(points)):
        residual = lanes(missed)[t]
        fill_monomials(lanes(points)[t], recipe, lanes(basis))
        fill_residual(lanes(functionals)[t], lanes(weights)[t], lanes(basis), residual)
        for i in range(len(residual)):
            total = splat(0.0)
            for a in range(len(recipe)):
                total += abs(residual[i, a])
            found |= any_lane(total > harmless)
            for a in range(len(recipe)):
                residual[i, a] = where(total > harmless, residual[i, a], 0.0)
    return found
