"""The full derivative: that of the MLS shape functions, whose weight moves with the target.

The shape functions obey w/φ = Pγ and Pᵀw = p(x). Differentiating both shows that a derivative of w
is a known vector, made of the derivatives of φ and the lower derivatives of w, plus the direct
stencil of whatever that vector misses of the operator. So each order takes one direct solve.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stencild.plugin import WEIGHTS, Batch, Floats, Tiles
from stencild.plugin.kernels import (
    GAUSSIAN_WIDTH,
    LANES,
    PEAK_WIDTH,
    Array,
    Vector,
    fill_monomials,
    fill_residual,
    kernel,
    lanes,
    splat,
    step,
    where,
)
from stencild_gmls.direct import solve_direct

_C2, _C4, _QUARTIC, _POWER, _GAUSSIAN, _PEAKED = map(
    WEIGHTS.index, ("wendland_c2", "wendland_c4", "quartic_spline", "power", "gaussian", "peaked")
)


class Known(NamedTuple):
    """The lower derivatives of w, memory for one tile, and what `moving_part` fills."""

    values: Array  # (tiles, 1, k)
    gradients: Array  # (tiles, d, k), or (tiles, 0, k) while the gradient itself is sought
    basis: Array  # (m, k)
    offset: Array  # (d,)
    weights: Array  # (tiles, q, k): the known vectors
    residual: Array  # (tiles, q, m): what they leave of each operator


def solve_full(batch: Batch, weight: str) -> Floats:
    """Tiled weights, for operators up to second order."""
    if batch.order == 0 or weight == "uniform":
        return solve_direct(batch, weight)
    tiles, dim, k, m = batch.tiles, batch.dim, batch.shape[2], len(batch.recipe)
    count, scratch = len(tiles.points), batch.scratch
    metric = tiles.metric if tiles.metric.shape[1] == dim else tiles.metric * np.eye(dim)[..., None]

    def direct(functionals: Floats) -> Floats:
        changed = tiles._replace(functionals=functionals)
        return solve_direct(replace(batch, order=batch.degree, tiles=changed), weight)

    def derivatives(name: str, functionals: Floats, gradient: Floats) -> Floats:
        q = functionals.shape[1]
        weights, residual = scratch(name, count, q, k), scratch("residual", count, q, m)
        basis, offset = scratch("basis", m, k), scratch("offset", dim)
        known = Known(value, gradient, basis, offset, weights, residual)
        changed = tiles._replace(functionals=functionals, metric=metric)
        moving_part(changed, batch.recipe, batch.weight_kind(weight), known)
        weights += direct(residual)
        return weights

    units = np.repeat(np.eye(dim + 1, m)[None, :, :, None], LANES, axis=3)
    value, gradient = direct(units[:, :1]).copy(), np.empty((count, 0, k, LANES))
    if batch.order == 2:
        gradient = derivatives("gradient", units[:, 1:], gradient)
    return derivatives("full", tiles.functionals, gradient)


@step
def radial_rates(kind: int, r: Vector, noise: Vector) -> tuple[Vector, Vector]:
    """A = φ′/(rφ) and A′/r − A²; 0 outside the support.

    `power` has a cusp at r = 0. On the node itself its slopes average to 0, and it is left out.
    """
    s, apart = 1.0 - r, r > noise
    if kind == _C2:
        slope = -20.0 / (s * (4.0 * r + 1.0))
        growth = 1.0 / s - 4.0 / (4.0 * r + 1.0)  # A′/A
    elif kind == _C4:
        quadratic = (35.0 * r + 18.0) * r + 3.0
        slope = -56.0 * (5.0 * r + 1.0) / (s * quadratic)
        growth = 1.0 / s + 5.0 / (5.0 * r + 1.0) - (70.0 * r + 18.0) / quadratic
    elif kind == _QUARTIC:
        slope = -12.0 / (s * (3.0 * r + 1.0))
        growth = 1.0 / s - 3.0 / (3.0 * r + 1.0)
    elif kind == _POWER:
        slope = where(apart, -4.0 / (s * r), 0.0)
        growth = 1.0 / s - 1.0 / r
    elif kind == _PEAKED:
        rim, peak = 1.0 / (1.0 - r * r), 1.0 / (PEAK_WIDTH**2 + r * r)
        slope = -4.0 * (rim + peak)
        growth = 2.0 * r * (rim - peak)
    else:
        slope = splat(-2.0 / GAUSSIAN_WIDTH**2 if kind == _GAUSSIAN else 0.0)
        growth = splat(0.0)
    inside = r < 1.0
    return where(inside, slope, 0.0), where(inside & apart, slope * (growth / r - slope), 0.0)


@kernel
def moving_part(tiles: Tiles, recurrence: Array, kind: int, known: Known) -> None:
    """Fill the known vector of each operator, and its residual."""
    p, z, dim = lanes(known.basis), lanes(known.offset), len(known.offset)
    for t in range(len(tiles.points)):
        functionals = lanes(tiles.functionals)[min(t, len(tiles.functionals) - 1)]
        w = lanes(known.weights)[t]
        x, g, gradient = lanes(tiles.points)[t], lanes(tiles.metric)[t], lanes(known.gradients)[t]
        r, noise = lanes(tiles.distances)[t], lanes(tiles.noise)[t]
        for j in range(x.shape[1]):
            slope, bend = radial_rates(kind, r[j], 4.0 * noise)
            value = lanes(known.values)[t, 0, j]
            for a in range(dim):  # Half the gradient of r².
                z[a] = splat(0.0)
                for b in range(dim):
                    z[a] -= g[a, b] * x[b, j]
            for i in range(len(w)):
                total, column = splat(0.0), dim + 1
                for a in range(dim):
                    total += functionals[i, a + 1] * slope * z[a] * value
                    for b in range(a, len(gradient)):
                        mixed = g[a, b] * value + z[a] * gradient[b, j] + z[b] * gradient[a, j]
                        term = slope * mixed + bend * z[a] * z[b] * value
                        total += functionals[i, column] * (0.5 if a == b else 1.0) * term
                        column += 1
                w[i, j] = total
        fill_monomials(x, recurrence, p)
        fill_residual(functionals, w, p, lanes(known.residual)[t])
