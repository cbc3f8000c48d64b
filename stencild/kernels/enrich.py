"""Choosing the extra neighbours that help a badly placed neighbourhood most.

A candidate's *leverage*, pᵀG⁻¹p for its row p of the basis and the neighbourhood's Gram matrix G,
is large where it samples a polynomial that the neighbours barely see: off their line, plane or
conic. Rows shrink with distance, so the nearest such point wins. Each pick updates G.
"""

from __future__ import annotations

import numpy as np

from stencild.kernels.algebra import cholesky, dot_rows, forward_substitute
from stencild.kernels.gather import shortest_way
from stencild.kernels.jit import kernel, step
from stencild.kernels.monomials import fill_monomials
from stencild.kernels.simd import LANES, Array, any_lane, lanes, maximum, splat, sqrt, where

_RIDGE = 1e-10  # Keeps G invertible where the neighbours determine nothing.
_TILT = 0.003  # A slight preference of direction settles symmetric ties by geometry.
_NEIGHBOR, _CANDIDATE, _NOBODY = 0.0, 1.0, 2.0


@step
def fill_rows(
    points: Array, roles: Array, recipe: Array, decay: int, basis: Array, rows: Array, gram: Array
) -> None:
    """The neighbours' Gram matrix, and each candidate's row over its distance ** (decay / 2)."""
    fill_monomials(points, recipe, basis)
    size = len(recipe)
    for a in range(size):
        for b in range(a + 1):
            gram[a, b] = splat(_RIDGE if a == b else 0.0)
    for j in range(len(roles)):
        square = lean = splat(0.0)
        for axis in range(len(points)):
            square += points[axis, j] * points[axis, j]
            lean += points[axis, j] * (0.618034 ** (axis + 1.0))
        closeness = 1.0 / sqrt(maximum(square, 1.0))
        root, shrink = sqrt(closeness), 1.0 + _TILT * lean * closeness
        for _ in range(decay):
            shrink *= root
        for a in range(size):
            rows[j, a] = where(roles[j] == _CANDIDATE, basis[a, j] * shrink, 0.0)
        if any_lane(roles[j] == _NEIGHBOR):
            for a in range(size):
                value = where(roles[j] == _NEIGHBOR, basis[a, j], 0.0)
                for b in range(a + 1):
                    gram[a, b] += value * basis[b, j]


@kernel
def pick_helpers(
    sites: Array,
    centers: Array,
    period: Array,
    inner: Array,
    indptr: Array,
    indices: Array,
    recipe: Array,
    decay: int,
    picks: int,
    least: float,
    points: Array,
    roles: Array,
    basis: Array,
    rows: Array,
    gram: Array,
    chosen: Array,
    keep: Array,
) -> None:
    """Mark in `keep` each pool's neighbours, and up to `picks` more of leverage above `least`.

    The neighbours are those within the squared distance `inner`; each pool is reordered to put
    them first. `chosen` is scratch for one row of the basis and one vector more.
    """
    dim, size, longest = sites.shape[1], len(recipe), len(roles)
    z, pick = lanes(rows), lanes(chosen)
    for t in range((len(centers) + LANES - 1) // LANES):
        for lane in range(LANES):
            row = min(t * LANES + lane, len(centers) - 1)
            start, count, front = indptr[row], indptr[row + 1] - indptr[row], 0
            shrink = 1.0 / np.sqrt(inner[row]) if inner[row] > 0.0 else 1.0
            for j in range(longest):
                site, square = indices[start + min(j, count - 1)], 0.0
                for axis in range(dim):
                    offset = shortest_way(sites[site, axis] - centers[row, axis], period[axis])
                    points[axis, j, lane] = offset * shrink
                    square += offset * offset
                roles[j, lane] = _CANDIDATE if j < count else _NOBODY
                if j < count and square <= inner[row]:
                    indices[start + j], indices[start + front] = indices[start + front], site
                    for axis in range(dim):
                        moved = points[axis, front, lane]
                        points[axis, front, lane] = points[axis, j, lane]
                        points[axis, j, lane] = moved
                    roles[front, lane], keep[start + front] = _NEIGHBOR, True
                    front += 1
        fill_rows(lanes(points), lanes(roles), recipe, decay, lanes(basis), z, lanes(gram))
        cholesky(lanes(gram))
        forward_substitute(lanes(gram), z)
        for a in range(size):
            pick[0, a] = splat(0.0)
        damping = splat(0.0)
        for _ in range(picks):
            best, winner = splat(least), splat(-1.0)
            for j in range(longest):  # Take the last pick into G, and find the next.
                shadow, leverage = damping * dot_rows(z, j, pick, j - j), splat(0.0)
                for a in range(size):
                    z[j, a] -= shadow * pick[0, a]
                    leverage += z[j, a] * z[j, a]
                winner, best = where(leverage > best, j, winner), maximum(leverage, best)
            if not any_lane(winner >= 0.0):
                break
            damping = where(winner >= 0.0, (1.0 - 1.0 / sqrt(1.0 + best)) / best, 0.0)
            pick[1, 0] = winner
            for lane in range(min(LANES, len(centers) - t * LANES)):
                j = int(chosen[1, 0, lane])
                if j >= 0:
                    keep[indptr[t * LANES + lane] + j] = True
                    for a in range(size):
                        chosen[0, a, lane], rows[j, a, lane] = rows[j, a, lane], 0.0
