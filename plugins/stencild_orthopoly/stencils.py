"""Stencils from the polynomials.

Where the monomials are clearly independent, the polynomials come from the factorised moment matrix
as in the paper. Elsewhere they come from Gram–Schmidt, which rejects monomials reliably because it
does not square the condition number.
"""

from __future__ import annotations

import numpy as np

from stencild.plugin import Batch, Floats
from stencild.plugin.kernels import (
    LANES,
    Array,
    add_where,
    any_lane,
    cholesky,
    combine_rows,
    copy_matrix,
    fill_basis,
    fill_gram,
    fill_residual,
    fill_weight,
    forward_substitute,
    kernel,
    lanes,
    moment_plan,
    sqrt,
    where,
)
from stencild_orthopoly.construction import invert_factor, reject_and_orthonormalize

# Limits on the least pivot, which is the square of a monomial's relative remainder.
REFINE_BELOW = 3e-3
DOUBTFUL_BELOW = 1e-7


def solve(batch: Batch, *, weight: str, tolerance: float) -> Floats:
    """Tiled weights."""
    tiles, (_, q, k), m = batch.tiles, batch.shape, len(batch.recipe)
    groups, entries = moment_plan(batch.dim, batch.degree, batch.sample_order < 0)
    weights, pivots = batch.empty_weights(), batch.scratch("pivots", len(tiles.points))
    shared = (
        tiles.points, tiles.distances, tiles.functionals, tiles.samples, batch.recipe,
        batch.sampling, batch.weight_kind(weight), max(DOUBTFUL_BELOW, 2 * tolerance**2),
        batch.scratch("basis", m, k), batch.scratch("weight", k), batch.scratch("factor", m, m),
        batch.scratch("right", q, m), batch.scratch("change", q, k), pivots, weights,
    )  # fmt: skip
    if from_moments(
        *shared, groups, entries, batch.scratch("sums", 4 * len(groups)),
        batch.scratch("polynomials", m, m), batch.scratch("applied", q, m), np.ones((m, LANES)),
    ):  # fmt: skip
        with_rejection(*shared, tolerance, tiles.noise, batch.scratch("values", m, k))
    return weights


@kernel
def from_moments(
    points: Array,
    distances: Array,
    functionals: Array,
    samples: Array,
    recipe: Array,
    sampling: Array,
    kind: int,
    doubtful: float,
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
    polynomials: Array,
    applied: Array,
    ones: Array,
) -> bool:
    """Keep every monomial. True if some row's pivot is below `doubtful`."""
    p, phi, lower, c = lanes(basis), lanes(weight), lanes(factor), lanes(right)
    columns, of_each, one = lanes(polynomials), lanes(applied), lanes(ones)
    unfinished = False
    for t in range(len(points)):
        wanted, w = lanes(functionals)[min(t, len(functionals) - 1)], lanes(weights)[t]
        fill_basis(points, samples, t, recipe, sampling, p)
        fill_weight(kind, lanes(distances)[t], phi)
        fill_gram(p, phi, groups, entries, lanes(sums), lower)
        pivot = lanes(pivots)[t] = cholesky(lower)
        unfinished |= any_lane(pivot < doubtful)
        invert_factor(lower, columns)
        rows = lower  # The factor has served, and its memory takes the transpose.
        for i in range(len(rows)):
            for a in range(len(rows)):
                rows[i, a] = columns[a, i]
        combine_rows(wanted, columns, one, of_each)  # λ(P_i)
        combine_rows(of_each, rows, one, c)  # Σ λ(P_i) P_i
        combine_rows(c, p, phi, w)
        if any_lane(pivot < REFINE_BELOW):
            fill_residual(wanted, w, p, c)
            combine_rows(c, columns, one, of_each)
            combine_rows(of_each, rows, one, c)
            combine_rows(c, p, phi, lanes(change))
            add_where(pivot < REFINE_BELOW, lanes(change), w)
    return unfinished


@kernel
def with_rejection(
    points: Array,
    distances: Array,
    functionals: Array,
    samples: Array,
    recipe: Array,
    sampling: Array,
    kind: int,
    doubtful: float,
    basis: Array,
    weight: Array,
    factor: Array,
    right: Array,
    change: Array,
    pivots: Array,
    weights: Array,
    tolerance: float,
    noise: Array,
    values: Array,
) -> None:
    """Solve the doubtful rows again, on the monomials that their points can tell apart."""
    p, root, lower, c = lanes(basis), lanes(weight), lanes(factor), lanes(right)
    for t in range(len(points)):
        redo = lanes(pivots)[t] < doubtful
        if not any_lane(redo):
            continue
        wanted, w = lanes(functionals)[min(t, len(functionals) - 1)], lanes(weights)[t]
        fill_basis(points, samples, t, recipe, sampling, p)
        fill_weight(kind, lanes(distances)[t], root)
        for j in range(len(root)):
            root[j] = sqrt(root[j])
            for i in range(len(w)):
                w[i, j] = where(redo, 0.0, w[i, j])
        reject_and_orthonormalize(p, root, tolerance, lanes(noise)[t], lanes(values), lower)
        copy_matrix(wanted, c)
        for refining in range(2):
            if refining:
                fill_residual(wanted, w, p, c)
            forward_substitute(lower, c)  # λ(P_i)
            combine_rows(c, lanes(values), root, lanes(change))
            add_where(redo, lanes(change), w)
