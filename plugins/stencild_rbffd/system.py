"""Solving Aw + Pγ = λ(splines), Pᵀw = λ(p) without pivoting, which lanes cannot do cheaply.

With orthonormal rows Q that span the polynomials and Π = I − QᵀQ, the matrix ΠAΠ + QᵀQ is positive
definite, also where P lacks rank. Its Cholesky factor gives the part of w that annuls polynomials.
"""

from __future__ import annotations

import numpy as np

from stencild.plugin import Batch, Floats
from stencild.plugin.kernels import (
    LANES,
    Array,
    add_scaled,
    back_substitute,
    cholesky,
    combine_rows,
    fill_monomials,
    fill_residual,
    forward_substitute,
    kernel,
    lanes,
    maximum,
    orthogonalize,
    splat,
    step,
    untile,
    where,
)
from stencild_rbffd.splines import fill_splines, fill_taylor, quotients

DEPENDENT = 1e-12  # A monomial's remainder that counts as none.
RIDGE = 1e-14  # The matrix's rounding error; no pivot is trusted to be smaller.
SINGULAR_BELOW = 1e-10  # The least Cholesky pivot that leaves the weights a few digits.


def solve(batch: Batch, *, exponent: int) -> Floats:
    """Tiled weights.

    Where stretching makes the system singular in float64, distances are those of the batch's own
    frame, in which the neighbourhood is round.
    """
    exponent = min(exponent, 2 * batch.degree + 1)  # Only on_failure="reduce" gets so low.
    identity, given = np.eye(batch.dim)[None, :, :, None], batch.tiles.metric
    euclidean = identity.repeat(LANES, axis=3)
    if given.shape[1] == 1:
        return _solve_in(batch, euclidean, exponent)[0]
    metric = given / given.max(axis=(1, 2), keepdims=True)
    weights, pivots = _solve_in(batch, metric, exponent)
    singular = (pivots < SINGULAR_BELOW) & (metric != identity).any(axis=(1, 2))
    if len(rows := np.flatnonzero(untile(singular, batch.size))):
        again = _solve_in(batch.take(rows), euclidean, exponent)[0]
        weights[rows // LANES, :, :, rows % LANES] = untile(again, len(rows))
    return weights


def _solve_in(batch: Batch, metric: Floats, exponent: int) -> tuple[Floats, Floats]:
    tiles, (_, q, k), m, scratch = batch.tiles, batch.shape, len(batch.recipe), batch.scratch
    table = quotients(batch.dim, batch.order)
    weights, pivots = batch.empty_weights(), scratch("pivots", len(tiles.points))
    solve_systems(
        tiles.points, tiles.distances, tiles.functionals, tiles.noise, metric, batch.recipe, table,
        exponent, scratch("inside", k), scratch("dual", batch.dim, k),
        scratch("series", len(table)), scratch("basis", m, k), scratch("rows", m, k),
        scratch("factor", m, m),
        scratch("matrix", k, k), scratch("projected", max(k, m), k), scratch("mixed", m, k),
        scratch("columns", k, m), scratch("core", m, m), scratch("right", q, m),
        scratch("change", q, k), scratch("applied", q, k), scratch("missed", q, k), pivots, weights,
    )  # fmt: skip
    return weights, pivots


@step
def make_exact(
    wanted: Array, basis: Array, rows: Array, factor: Array, inside: Array, right: Array,
    change: Array, weights: Array,
) -> None:  # fmt: skip
    """Add the least change that makes the weights exact for polynomials."""
    fill_residual(wanted, weights, basis, right)
    forward_substitute(factor, right)
    combine_rows(right, rows, inside, change)
    add_scaled(1.0, change, weights)


@step
def remove_polynomials(rows: Array, inside: Array, right: Array, change: Array, out: Array) -> None:
    """Multiply each row of `out` by Π."""
    for i in range(len(out)):
        for a in range(len(rows)):
            right[i, a] = splat(0.0)
    fill_residual(right, out, rows, right)
    combine_rows(right, rows, inside, change)
    add_scaled(1.0, change, out)


@step
def project(
    matrix: Array, rows: Array, inside: Array, mixed: Array, columns: Array, core: Array, out: Array
) -> None:
    """Fill the lower triangle of ΠAΠ + QᵀQ = A − QᵀZ − ZᵀQ, where Z = QA − ½(QAQᵀ + I)Q.

    Columns outside the support are 0 already, so `inside` serves as a scale of 1.
    """
    size, count = rows.shape
    for a in range(size):
        for b in range(size):
            core[a, b] = splat(-1.0 if a == b else 0.0)
        for j in range(count):
            columns[j, a] = rows[a, j]
    combine_rows(rows, matrix, inside, mixed)
    fill_residual(core, mixed, rows, core)
    combine_rows(core, rows, inside, out[:size])
    add_scaled(0.5, out[:size], mixed)
    combine_rows(columns, mixed, inside, out[:count])
    for i in range(count):
        for j in range(i + 1):
            out[i, j] = matrix[i, j] - out[i, j] - out[j, i]
        out[i, i] += RIDGE


@kernel
def solve_systems(
    points: Array,
    distances: Array,
    functionals: Array,
    noise: Array,
    metric: Array,
    recipe: Array,
    table: Array,
    exponent: int,
    support: Array,
    dual: Array,
    series: Array,
    basis: Array,
    rows: Array,
    factor: Array,
    matrix: Array,
    projected: Array,
    mixed: Array,
    columns: Array,
    core: Array,
    right: Array,
    change: Array,
    applied: Array,
    missed: Array,
    pivots: Array,
    weights: Array,
) -> None:
    """Fill the weights, and the least pivot of each row's projected matrix."""
    p, q, lower, splines = lanes(basis), lanes(rows), lanes(factor), lanes(matrix)
    c, b, residual = lanes(right), lanes(applied), lanes(missed)
    inside, z, taylor, more = lanes(support), lanes(dual), lanes(series), lanes(change)
    for t in range(len(points)):
        x, g, w = lanes(points)[t], lanes(metric)[min(t, len(metric) - 1)], lanes(weights)[t]
        wanted = lanes(functionals)[min(t, len(functionals) - 1)]
        fill_monomials(x, recipe, p)
        for j in range(len(inside)):
            inside[j] = where(lanes(distances)[t, j] < 1.0, 1.0, 0.0)
            for a in range(len(p)):
                q[a, j] = inside[j] * p[a, j]
            for i in range(len(w)):
                w[i, j] = splat(0.0)
        orthogonalize(q, maximum(64.0 * lanes(noise)[t], DEPENDENT), lower)
        make_exact(wanted, p, q, lower, inside, c, more, w)

        combine_rows(g, x, inside, z)
        fill_splines(x, z, inside, exponent, splines)
        for j in range(len(inside)):
            fill_taylor(x, z, g, j, exponent, table, taylor)
            for i in range(len(w)):
                b[i, j] = splat(0.0)
                for a in range(len(taylor) - 1):
                    b[i, j] += wanted[i, a] * taylor[a]
        system = lanes(projected)[: len(inside)]
        project(splines, q, inside, lanes(mixed), lanes(columns), lanes(core), lanes(projected))
        lanes(pivots)[t] = cholesky(system)
        for _ in range(2):  # The second round refines, and undoes the ridge.
            fill_residual(b, w, splines, residual)
            remove_polynomials(q, inside, c, more, residual)
            forward_substitute(system, residual)
            back_substitute(system, residual)
            add_scaled(1.0, residual, w)
            make_exact(wanted, p, q, lower, inside, c, more, w)
