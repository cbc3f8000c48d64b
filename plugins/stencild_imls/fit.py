"""The direct derivative: each operator applied to the local polynomial.

The anchor adds its weight to the first moment alone. Scaling the constant by σ, with σ² the other
nodes' part of the total weight, takes it out again; σ is 0 on a node. The anchor's own stencil
weight is then whatever makes the row exact for a constant.
"""

from __future__ import annotations

from stencild.plugin import Floats
from stencild.plugin.kernels import (
    Array,
    Vector,
    add_scaled,
    any_lane,
    back_substitute,
    cholesky,
    combine_rows,
    copy_matrix,
    dot_rows,
    fill_gram,
    fill_monomials,
    fill_residual,
    forward_substitute,
    kernel,
    lanes,
    maximum,
    moment_plan,
    splat,
    sqrt,
    step,
    where,
)
from stencild_imls.newton import newton_basis
from stencild_imls.nodes import Anchored

# Limits on the least Cholesky pivot.
REFINE_BELOW = 3e-3
ELIMINATE_BELOW = 1e-7
ROUNDING = 1e-13  # What elimination may leave of an entry that should be 0.


def solve_direct(anchored: Anchored, functionals: Floats) -> Floats:
    """Tiled weights for `(tiles, q, m)` functionals about the anchors. They last until the next."""
    batch, (count, q, m, _) = anchored.batch, functionals.shape
    k, weights = batch.shape[2], batch.scratch("direct", count, q, batch.shape[2])
    shared = (
        anchored.points, anchored.weights, anchored.shares, anchored.slack, functionals,
        batch.recipe, batch.scratch("basis", m, k), batch.scratch("factor", m, m),
        batch.scratch("right", q, m), batch.scratch("change", q, k), batch.scratch("pivots", count),
        weights,
    )  # fmt: skip
    groups, entries = moment_plan(batch.dim, batch.degree)
    if by_moments(*shared, groups, entries, batch.scratch("sums", 4 * len(groups))):
        groups, entries = moment_plan(batch.dim, batch.degree, False)
        by_elimination(
            *shared, groups, entries, batch.scratch("sums", 4 * len(groups)), batch.tiles.noise,
            batch.scratch("root", k), batch.scratch("rest", m + 1, k + m),
            batch.scratch("newton", m, k), batch.scratch("transform", m, m),
            batch.scratch("missed", q, m),
        )  # fmt: skip
    return weights


@step
def scale_constant(slack: Vector, basis: Array, gram: Array) -> Vector:
    """Bring the anchor into the other nodes' moments, and return σ."""
    sigma = sqrt(gram[0, 0] * slack / (1.0 + gram[0, 0] * slack))
    for a in range(1, len(gram)):
        gram[a, 0] *= sigma
    for j in range(basis.shape[1]):
        basis[0, j] = sigma
    return sigma


@step
def weights_for(
    right: Array, sigma: Vector, factor: Array, basis: Array, weight: Array, out: Array
) -> None:
    """The other nodes' weights for the functionals in `right`, which it overwrites."""
    for i in range(len(right)):
        right[i, 0] *= sigma
    forward_substitute(factor, right)
    back_substitute(factor, right)
    combine_rows(right, basis, weight, out)


@step
def settle_anchor(mask: Vector, wanted: Array, share: Array, found: Array, weights: Array) -> None:
    """In the lanes of `mask`: `found`, and on the anchor what it lacks of a constant."""
    for i in range(len(weights)):
        lacking = wanted[i, 0]
        for j in range(len(share)):
            lacking -= found[i, j]
        for j in range(len(share)):
            weights[i, j] = where(mask, found[i, j] + share[j] * lacking, weights[i, j])


@kernel
def by_moments(
    points: Array,
    singular: Array,
    shares: Array,
    slack: Array,
    functionals: Array,
    recipe: Array,
    basis: Array,
    factor: Array,
    right: Array,
    change: Array,
    pivots: Array,
    weights: Array,
    groups: Array,
    entries: Array,
    sums: Array,
) -> bool:
    """Solve the normal equations. True if some row is too ill-conditioned for them."""
    p, lower, c, more = lanes(basis), lanes(factor), lanes(right), lanes(change)
    unfinished = False
    for t in range(len(points)):
        wanted, w = lanes(functionals)[t], lanes(weights)[t]
        weight, share = lanes(singular)[t], lanes(shares)[t]
        fill_monomials(lanes(points)[t], recipe, p)
        fill_gram(p, weight, groups, entries, lanes(sums), lower)
        sigma = scale_constant(lanes(slack)[t], p, lower)
        pivot = lanes(pivots)[t] = cholesky(lower)
        copy_matrix(wanted, c)
        weights_for(c, sigma, lower, p, weight, w)
        settle_anchor(pivot >= 0.0, wanted, share, w, w)
        if any_lane(pivot < REFINE_BELOW):
            fill_residual(wanted, w, p, c)
            weights_for(c, splat(0.0), lower, p, weight, more)  # The constant is exact already.
            add_scaled(1.0, w, more)
            settle_anchor(pivot < REFINE_BELOW, wanted, share, more, w)
            unfinished |= any_lane(pivot < ELIMINATE_BELOW)
    return unfinished


@kernel
def by_elimination(
    points: Array,
    singular: Array,
    shares: Array,
    slack: Array,
    functionals: Array,
    recipe: Array,
    basis: Array,
    factor: Array,
    right: Array,
    change: Array,
    pivots: Array,
    weights: Array,
    groups: Array,
    entries: Array,
    sums: Array,
    noise: Array,
    root: Array,
    rest: Array,
    newton: Array,
    transform: Array,
    missed: Array,
) -> None:
    """Solve the ill-conditioned rows again in a Newton basis, and refine on the monomials."""
    p, lower, c, more = lanes(basis), lanes(factor), lanes(right), lanes(change)
    rows, mix, residual = lanes(newton), lanes(transform), lanes(missed)
    for t in range(len(points)):
        redo = lanes(pivots)[t] < ELIMINATE_BELOW
        if not any_lane(redo):
            continue
        wanted, w, weight = lanes(functionals)[t], lanes(weights)[t], lanes(singular)[t]
        fill_monomials(lanes(points)[t], recipe, p)
        for j in range(len(weight)):
            lanes(root)[j] = sqrt(weight[j])
        tolerance = maximum(64.0 * lanes(noise)[t], ROUNDING)
        newton_basis(p, lanes(root), tolerance, lanes(rest), rows, mix)
        fill_gram(rows, weight, groups, entries, lanes(sums), lower)
        sigma = scale_constant(lanes(slack)[t], rows, lower)
        cholesky(lower)
        copy_matrix(wanted, residual)
        for refining in range(3):
            if refining:
                fill_residual(wanted, w, p, residual)
            for i in range(len(c)):
                for a in range(len(mix)):
                    c[i, a] = dot_rows(residual, i, mix, a)
            weights_for(c, splat(0.0) if refining else sigma, lower, rows, weight, more)
            if refining:
                add_scaled(1.0, w, more)
            settle_anchor(redo, wanted, lanes(shares)[t], more, w)
