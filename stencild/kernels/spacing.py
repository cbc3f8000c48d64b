"""Telling, for every stencil, whether its points are much closer along some directions."""

from __future__ import annotations

import numpy as np

from stencild.kernels.algebra import cholesky, sort_keys
from stencild.kernels.jit import kernel, step
from stencild.kernels.simd import Array, Vector, lanes, maximum, minimum, splat, sqrt, where

LINES = ((3, 1e-4), (4, 1e-3), (6, 0.015), (10, 0.04))
"""So many nearest points lie on a line if their directions have less than this share across it.
Fewer must be straighter, so that each test passes by chance for about one point in 10,000."""
PLANES = ((6, 1e-4), (8, 1e-3), (12, 0.01), (20, 0.03))
"""The same for a plane."""
NOISY = 1e-3
"""The share across a line from which its points are taken to have noise."""


@step
def add_directions(
    ways: Array, squares: Array, low: Vector, high: Vector, sums: Array, inside: Array
) -> None:
    """Add the tensors of the unit `ways` whose squared distance is in `(low, high]`."""
    for a in range(len(ways)):
        for j in range(len(squares)):
            inside[j] = where((squares[j] > low) & (squares[j] <= high), ways[a, j], 0.0)
        for b in range(a + 1):
            total = sums[a, b]
            for j in range(len(squares)):
                total += inside[j] * ways[b, j]
            sums[a, b] = total


@step
def share_across(sums: Array) -> Vector:
    """About the share of the directions that is across their main line."""
    trace = square = splat(0.0)
    for a in range(len(sums)):
        trace += sums[a, a]
        for b in range(a + 1):
            square += (1.0 + (b < a)) * sums[a, b] * sums[a, b]
    return 0.5 - 0.5 * square / (trace * trace)


@step
def is_thin(sums: Array, share: float, work: Array) -> Vector:
    """Whether some axis holds less than this share of the directions."""
    trace = splat(0.0)
    for a in range(len(sums)):
        trace += sums[a, a]
    for a in range(len(sums)):
        for b in range(a + 1):
            work[a, b] = sums[a, b] - (share * trace if a == b else splat(0.0))
    return ~(cholesky(work) > 0.0) & (trace > 0.0)


@kernel
def find_unevenness(offsets: Array, ways: Array, keys: Array, sums: Array, out: Array) -> None:
    """`out[t]` becomes the distance out to which the nearest points lie on a line or a plane; or 0.

    All is seen from the nearest point. A straight line is taken short, to follow its grading, and
    a noisy one long. `keys` is `(3, k)` and `sums` is `(2, d, d)`.
    """
    x, squares, ranked, total = lanes(ways), lanes(keys)[0], lanes(keys)[1], lanes(sums)[0]
    dim, count = x.shape
    for t in range(len(offsets)):
        own, least = lanes(offsets)[t], splat(np.inf)
        for j in range(count):
            square = splat(0.0)
            for a in range(dim):
                square += own[a, j] * own[a, j]
            for a in range(dim):
                total[a, 0] = where(square < least, own[a, j], total[a, 0])
            least = minimum(square, least)
        for j in range(count):
            square = splat(0.0)
            for a in range(dim):
                x[a, j] = own[a, j] - total[a, 0]
                square += x[a, j] * x[a, j]
            squares[j] = square
            ranked[j] = where(square > 0.0, square, np.inf)
            inverse = 1.0 / sqrt(ranked[j])
            for a in range(dim):
                x[a, j] *= inverse
        sort_keys(ranked)
        for a in range(dim):
            for b in range(dim):
                total[a, b] = splat(0.0)
        low = line = plane = splat(0.0)
        for test in range(len(LINES) + 2 * (dim > 2)):
            rank = LINES[test][0] if test < len(LINES) else PLANES[test - 2][0]
            if rank >= count:
                break
            high = maximum(ranked[rank - 1] * 1.000001, low)
            add_directions(x, squares, low, high, total, lanes(keys)[2])
            low = high
            if test < len(LINES):
                across = share_across(total)
                longer = (line == 0.0) | (across > NOISY) | (splat(test) < 2.0)
                line = where((across < LINES[test][1]) & longer, high, line)
            if dim > 2 and test >= 2:
                thin = is_thin(total, PLANES[test - 2][1], lanes(sums)[1])
                plane = where(thin & ((plane == 0.0) | (splat(test) < 4.0)), high, plane)
        reach = sqrt(where(line > 0.0, line, plane))
        lanes(out)[t] = where(reach < np.inf, reach, 0.0)
