"""The direct derivative: each operator applied to the local polynomial.

The anchor adds its weight to the first moment alone. Scaling the constant by σ, with σ² the other
nodes' part of the total weight, takes it out again; σ is 0 on a node. The anchor's own stencil
weight is then whatever makes the row exact for a constant.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from stencild.plugin import Batch, Floats
from stencild.plugin.kernels import (
    REFINE_BELOW,
    Array,
    Fit,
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

ROUNDING = 1e-13  # What elimination may leave of an entry that should be 0.


class Elimination(NamedTuple):
    """Memory for `newton_basis`, and for refining in that basis."""

    rest: Array  # (m + 1, k + m)
    newton: Array  # (m, k)
    transform: Array  # (m, m)
    residual: Array  # (q, m)


def solve_direct(batch: Batch, anchored: Anchored, functionals: Floats) -> Floats:
    """Tiled weights for `(tiles, q, m)` functionals about the anchors. They last until the next."""
    (_, q, m, _), k, scratch = functionals.shape, batch.shape[2], batch.scratch
    fit = replace(batch, tiles=batch.tiles._replace(functionals=functionals)).fit("uniform")
    if by_moments(anchored, functionals, fit):
        groups, entries = moment_plan(batch.dim, batch.degree, False)  # No two products are equal.
        fit = fit._replace(groups=groups, entries=entries, sums=scratch("sums", 4 * len(groups)))
        memory = Elimination(
            rest=scratch("rest", m + 1, k + m),
            newton=scratch("newton", m, k),
            transform=scratch("transform", m, m),
            residual=scratch("newton residual", q, m),
        )
        by_elimination(anchored, functionals, batch.tiles.noise, fit, memory)
    weights: Floats = fit.weights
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
def settle_anchor(mask: Vector, right: Array, share: Array, found: Array, weights: Array) -> None:
    """In the lanes of `mask`: `found`, and on the anchor what it lacks of a constant."""
    for i in range(len(weights)):
        lacking = right[i, 0]
        for j in range(len(share)):
            lacking -= found[i, j]
        for j in range(len(share)):
            weights[i, j] = where(mask, found[i, j] + share[j] * lacking, weights[i, j])


@kernel
def by_moments(anchored: Anchored, functionals: Array, fit: Fit) -> bool:
    """Solve the normal equations. True if some row is too ill-conditioned for them."""
    p, lower, c, more = lanes(fit.basis), lanes(fit.factor), lanes(fit.right), lanes(fit.change)
    unfinished = False
    for t in range(len(functionals)):
        right, w = lanes(functionals)[t], lanes(fit.weights)[t]
        weight, share = lanes(anchored.weights)[t], lanes(anchored.shares)[t]
        fill_monomials(lanes(anchored.points)[t], fit.recurrence, p)
        fill_gram(p, weight, fit.groups, fit.entries, lanes(fit.sums), lower)
        sigma = scale_constant(lanes(anchored.slack)[t], p, lower)
        pivot = lanes(fit.pivots)[t] = cholesky(lower)
        copy_matrix(right, c)
        weights_for(c, sigma, lower, p, weight, w)
        settle_anchor(pivot >= 0.0, right, share, w, w)
        if any_lane(pivot < REFINE_BELOW):
            fill_residual(right, w, p, c)
            weights_for(c, splat(0.0), lower, p, weight, more)  # The constant is exact already.
            add_scaled(1.0, w, more)
            settle_anchor(pivot < REFINE_BELOW, right, share, more, w)
            unfinished |= any_lane(pivot < fit.redo_below)
    return unfinished


@kernel
def by_elimination(
    anchored: Anchored, functionals: Array, noise: Array, fit: Fit, memory: Elimination
) -> None:
    """Solve the ill-conditioned rows again in a Newton basis, and refine on the monomials."""
    p, lower, c, more = lanes(fit.basis), lanes(fit.factor), lanes(fit.right), lanes(fit.change)
    rows, mix, residual = lanes(memory.newton), lanes(memory.transform), lanes(memory.residual)
    root = lanes(fit.weight)
    for t in range(len(functionals)):
        redo = lanes(fit.pivots)[t] < fit.redo_below
        if not any_lane(redo):
            continue
        right, w, weight = lanes(functionals)[t], lanes(fit.weights)[t], lanes(anchored.weights)[t]
        fill_monomials(lanes(anchored.points)[t], fit.recurrence, p)
        for j in range(len(weight)):
            root[j] = sqrt(weight[j])
        tolerance = maximum(64.0 * lanes(noise)[t], ROUNDING)
        newton_basis(p, root, tolerance, lanes(memory.rest), rows, mix)
        fill_gram(rows, weight, fit.groups, fit.entries, lanes(fit.sums), lower)
        sigma = scale_constant(lanes(anchored.slack)[t], rows, lower)
        cholesky(lower)
        copy_matrix(right, residual)
        for refining in range(3):
            if refining:
                fill_residual(right, w, p, residual)
            for i in range(len(c)):
                for a in range(len(mix)):
                    c[i, a] = dot_rows(residual, i, mix, a)
            weights_for(c, splat(0.0) if refining else sigma, lower, rows, weight, more)
            if refining:
                add_scaled(1.0, w, more)
            settle_anchor(redo, right, lanes(anchored.shares)[t], more, w)
