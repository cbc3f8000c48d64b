"""Stencils from the polynomials.

Where the monomials are clearly independent, the polynomials come from the factorised moment matrix
as in the paper. Elsewhere they come from Gram–Schmidt, which rejects monomials reliably because it
does not square the condition number.
"""

from __future__ import annotations

import numpy as np

from stencild.plugin import Batch, Floats, Tiles
from stencild.plugin.kernels import (
    LANES,
    REFINE_BELOW,
    Array,
    Fit,
    add_where,
    any_lane,
    combine_rows,
    factor_moments,
    fill_basis,
    fill_residual,
    fill_weight,
    kernel,
    lanes,
    solve_orthonormal,
    sqrt,
)
from stencild_orthopoly.construction import invert_factor, reject_and_orthonormalize


def solve(batch: Batch, *, weight: str, tolerance: float) -> Floats:
    """Tiled weights."""
    (_, q, k), m, fit = batch.shape, len(batch.recipe), batch.fit(weight)
    # A pivot is the square of a monomial's relative remainder.
    fit = fit._replace(redo_below=max(fit.redo_below, 2 * tolerance**2))
    polynomials, applied = batch.scratch("polynomials", m, m), batch.scratch("applied", q, m)
    if from_moments(batch.tiles, fit, polynomials, applied, np.ones((m, LANES))):
        with_rejection(batch.tiles, fit, tolerance, batch.scratch("values", m, k))
    weights: Floats = fit.weights
    return weights


@kernel
def from_moments(tiles: Tiles, fit: Fit, polynomials: Array, applied: Array, ones: Array) -> bool:
    """Keep every monomial. True if that is doubtful for some row."""
    p, phi, lower, c = lanes(fit.basis), lanes(fit.weight), lanes(fit.factor), lanes(fit.right)
    columns, of_each, one = lanes(polynomials), lanes(applied), lanes(ones)
    unfinished = False
    for t in range(len(tiles.points)):
        functionals = lanes(tiles.functionals)[min(t, len(tiles.functionals) - 1)]
        w = lanes(fit.weights)[t]
        pivot = factor_moments(tiles, t, fit)
        unfinished |= any_lane(pivot < fit.redo_below)
        invert_factor(lower, columns)
        rows = lower  # The factor has served, and its memory takes the transpose.
        for i in range(len(rows)):
            for a in range(len(rows)):
                rows[i, a] = columns[a, i]
        combine_rows(functionals, columns, one, of_each)  # λ(P_i)
        combine_rows(of_each, rows, one, c)  # Σ λ(P_i) P_i
        combine_rows(c, p, phi, w)
        if any_lane(pivot < REFINE_BELOW):
            fill_residual(functionals, w, p, c)
            combine_rows(c, columns, one, of_each)
            combine_rows(of_each, rows, one, c)
            combine_rows(c, p, phi, lanes(fit.change))
            add_where(pivot < REFINE_BELOW, lanes(fit.change), w)
    return unfinished


@kernel
def with_rejection(tiles: Tiles, fit: Fit, tolerance: float, values: Array) -> None:
    """Solve the doubtful rows again, on the monomials that their points can tell apart."""
    p, root, lower = lanes(fit.basis), lanes(fit.weight), lanes(fit.factor)
    for t in range(len(tiles.points)):
        redo = lanes(fit.pivots)[t] < fit.redo_below
        if not any_lane(redo):
            continue
        fill_basis(tiles.points, tiles.samples, t, fit.recurrence, fit.sampling, p)
        fill_weight(fit.kind, lanes(tiles.distances)[t], root)
        for j in range(len(root)):
            root[j] = sqrt(root[j])
        reject_and_orthonormalize(p, root, tolerance, lanes(tiles.noise)[t], lanes(values), lower)
        solve_orthonormal(tiles, t, redo, lanes(values), fit)
