"""The direct derivative: each operator applied to the fitted polynomial.

Each row takes the cheapest way that is accurate for it, judged by its least Cholesky pivot: the
normal equations, the same with a step of refinement, or Gram–Schmidt, which does not square the
condition number and drops the monomials that the points cannot tell apart.
"""

from __future__ import annotations

from stencild.plugin import Batch, Floats
from stencild.plugin.kernels import (
    Array,
    add_where,
    any_lane,
    back_substitute,
    cholesky,
    combine_rows,
    copy_matrix,
    dot_rows,
    fill_basis,
    fill_gram,
    fill_residual,
    fill_weight,
    forward_substitute,
    kernel,
    lanes,
    maximum,
    moment_plan,
    orthogonalize,
    sqrt,
    where,
)

REFINE_BELOW = 3e-3
ORTHOGONALIZE_BELOW = 1e-7
DEPENDENT = 1e-12  # A monomial's remainder, relative to the constant, that counts as none.


def solve_direct(batch: Batch, weight: str) -> Floats:
    """Tiled weights."""
    tiles, (_, q, k), m = batch.tiles, batch.shape, len(batch.recipe)
    groups, entries = moment_plan(batch.dim, batch.degree, batch.sample_order < 0)
    weights, pivots = batch.empty_weights(), batch.scratch("pivots", len(tiles.points))
    shared = (
        tiles.points, tiles.distances, tiles.functionals, tiles.samples, batch.recipe,
        batch.sampling, batch.weight_kind(weight), batch.scratch("basis", m, k),
        batch.scratch("weight", k), batch.scratch("factor", m, m), batch.scratch("right", q, m),
        batch.scratch("change", q, k), pivots, weights,
    )  # fmt: skip
    if by_moments(*shared, groups, entries, batch.scratch("sums", 4 * len(groups))):
        by_orthogonalization(*shared, tiles.noise, batch.scratch("rows", m, k))
    return weights


@kernel
def by_moments(
    points: Array,
    distances: Array,
    functionals: Array,
    samples: Array,
    recipe: Array,
    sampling: Array,
    kind: int,
    basis: Array,
    weight: Array,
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
    p, phi, lower, c = lanes(basis), lanes(weight), lanes(factor), lanes(right)
    unfinished = False
    for t in range(len(points)):
        wanted, w = lanes(functionals)[min(t, len(functionals) - 1)], lanes(weights)[t]
        fill_basis(points, samples, t, recipe, sampling, p)
        fill_weight(kind, lanes(distances)[t], phi)
        fill_gram(p, phi, groups, entries, lanes(sums), lower)
        pivot = lanes(pivots)[t] = cholesky(lower)
        copy_matrix(wanted, c)
        forward_substitute(lower, c)
        back_substitute(lower, c)
        combine_rows(c, p, phi, w)
        if any_lane(pivot < REFINE_BELOW):
            fill_residual(wanted, w, p, c)
            forward_substitute(lower, c)
            back_substitute(lower, c)
            combine_rows(c, p, phi, lanes(change))
            add_where(pivot < REFINE_BELOW, lanes(change), w)
            unfinished |= any_lane(pivot < ORTHOGONALIZE_BELOW)
    return unfinished


@kernel
def by_orthogonalization(
    points: Array,
    distances: Array,
    functionals: Array,
    samples: Array,
    recipe: Array,
    sampling: Array,
    kind: int,
    basis: Array,
    weight: Array,
    factor: Array,
    right: Array,
    change: Array,
    pivots: Array,
    weights: Array,
    noise: Array,
    rows: Array,
) -> None:
    """Solve the ill-conditioned rows again, from √W P = QR."""
    p, root, lower, c, q = lanes(basis), lanes(weight), lanes(factor), lanes(right), lanes(rows)
    for t in range(len(points)):
        redo = lanes(pivots)[t] < ORTHOGONALIZE_BELOW
        if not any_lane(redo):
            continue
        wanted, w = lanes(functionals)[min(t, len(functionals) - 1)], lanes(weights)[t]
        fill_basis(points, samples, t, recipe, sampling, p)
        fill_weight(kind, lanes(distances)[t], root)
        for j in range(len(root)):
            root[j] = sqrt(root[j])
            for a in range(len(p)):
                q[a, j] = root[j] * p[a, j]
            for i in range(len(w)):
                w[i, j] = where(redo, 0.0, w[i, j])
        first = len(p) - len(p)
        tolerance = maximum(16.0 * lanes(noise)[t], DEPENDENT) * sqrt(dot_rows(q, first, q, first))
        orthogonalize(q, tolerance, lower)
        for _ in range(2):  # From zero weights, then one step of refinement.
            fill_residual(wanted, w, p, c)
            forward_substitute(lower, c)
            combine_rows(c, q, root, lanes(change))
            add_where(redo, lanes(change), w)
