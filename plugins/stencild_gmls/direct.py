"""The direct derivative: each operator applied to the fitted polynomial.

Each row takes the cheapest way that is accurate for it, judged by its least Cholesky pivot: the
normal equations, the same with a step of refinement, or Gram–Schmidt, which does not square the
condition number and drops the monomials that the points cannot tell apart.
"""

from __future__ import annotations

from stencild.plugin import Batch, Floats, Tiles
from stencild.plugin.kernels import (
    REFINE_BELOW,
    Array,
    Fit,
    add_where,
    any_lane,
    back_substitute,
    combine_rows,
    copy_matrix,
    factor_moments,
    fill_basis,
    fill_residual,
    fill_weight,
    forward_substitute,
    kernel,
    lanes,
    maximum,
    orthogonalize,
    solve_orthonormal,
    splat,
    sqrt,
)

DEPENDENT = 1e-12  # A monomial's remainder, relative to the constant, that counts as none.


def solve_direct(batch: Batch, weight: str) -> Floats:
    """Tiled weights."""
    fit = batch.fit(weight)
    if by_moments(batch.tiles, fit):
        by_orthogonalization(batch.tiles, fit, batch.scratch("rows", *fit.basis.shape[:2]))
    weights: Floats = fit.weights
    return weights


@kernel
def by_moments(tiles: Tiles, fit: Fit) -> bool:
    """Solve the normal equations. True if some row is too ill-conditioned for them."""
    p, phi, lower, c = lanes(fit.basis), lanes(fit.weight), lanes(fit.factor), lanes(fit.right)
    unfinished = False
    for t in range(len(tiles.points)):
        functionals = lanes(tiles.functionals)[min(t, len(tiles.functionals) - 1)]
        w = lanes(fit.weights)[t]
        pivot = factor_moments(tiles, t, fit)
        copy_matrix(functionals, c)
        forward_substitute(lower, c)
        back_substitute(lower, c)
        combine_rows(c, p, phi, w)
        if any_lane(pivot < REFINE_BELOW):
            fill_residual(functionals, w, p, c)
            forward_substitute(lower, c)
            back_substitute(lower, c)
            combine_rows(c, p, phi, lanes(fit.change))
            add_where(pivot < REFINE_BELOW, lanes(fit.change), w)
            unfinished |= any_lane(pivot < fit.redo_below)
    return unfinished


@kernel
def by_orthogonalization(tiles: Tiles, fit: Fit, rows: Array) -> None:
    """Solve the ill-conditioned rows again, from √W P = QR."""
    p, root, q = lanes(fit.basis), lanes(fit.weight), lanes(rows)
    for t in range(len(tiles.points)):
        redo = lanes(fit.pivots)[t] < fit.redo_below
        if not any_lane(redo):
            continue
        fill_basis(tiles.points, tiles.samples, t, fit.recurrence, fit.sampling, p)
        fill_weight(fit.kind, lanes(tiles.distances)[t], root)
        constant = splat(0.0)  # Its squared length.
        for j in range(len(root)):
            root[j] = sqrt(root[j])
            for a in range(len(p)):
                q[a, j] = root[j] * p[a, j]
            constant += q[0, j] * q[0, j]
        tolerance = maximum(16.0 * lanes(tiles.noise)[t], DEPENDENT) * sqrt(constant)
        orthogonalize(q, tolerance, lanes(fit.factor))
        solve_orthonormal(tiles, t, redo, q, fit)
