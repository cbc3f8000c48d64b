"""Telling, for every stencil, whether its points are much closer along some directions."""

from __future__ import annotations

import numpy as np

from stencild.kernels.algebra import cholesky, sort_keys
from stencild.kernels.jit import kernel, step
from stencild.kernels.simd import Array, Vector, lanes, minimum, splat, sqrt, where

LINES = ((3, 1e-4), (4, 1e-3), (6, 0.015), (10, 0.04))
"""So many nearest points lie on a line if their directions have less than this share across it.
Fewer must be straighter, so that each test passes by chance for about one point in 10,000."""
PLANES = ((6, 1e-4), (8, 1e-3), (12, 0.01), (20, 0.03))
"""The same for a plane."""
NOISY = 1e-3
"""The share across a line from which its points are taken to have noise."""
_RANKS = (*(rank for rank, _ in LINES), *(rank for rank, _ in PLANES[2:]))
TESTS = len(_RANKS)


@step
def add_directions(ways: Array, squares: Array, inverse: Array, highs: Array, sums: Array) -> None:
    """For each of the six `highs`, the sum of the tensors of the directions within it."""
    h0, h1, h2, h3, h4, h5 = highs[0], highs[1], highs[2], highs[3], highs[4], highs[5]
    for a in range(len(ways)):
        for b in range(a + 1):
            s0 = s1 = s2 = s3 = s4 = s5 = splat(0.0)
            for j in range(len(squares)):
                term, square = ways[a, j] * ways[b, j] * inverse[j], squares[j]
                s0, s1 = where(square <= h0, s0 + term, s0), where(square <= h1, s1 + term, s1)
                s2, s3 = where(square <= h2, s2 + term, s2), where(square <= h3, s3 + term, s3)
                s4, s5 = where(square <= h4, s4 + term, s4), where(square <= h5, s5 + term, s5)
            sums[0, a, b], sums[1, a, b], sums[2, a, b] = s0, s1, s2
            sums[3, a, b], sums[4, a, b], sums[5, a, b] = s3, s4, s5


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
    a noisy one long. `keys` is `(3, k + TESTS)` and `sums` is `(TESTS + 1, d, d)`.
    """
    x, tensors, work = lanes(ways), lanes(sums), lanes(sums)[TESTS]
    dim, count = x.shape
    squares, ranked, inverse = lanes(keys)[0][:count], lanes(keys)[1][:count], lanes(keys)[2]
    highs = lanes(keys)[0][count:]
    for t in range(len(offsets)):
        own, least = lanes(offsets)[t], splat(np.inf)
        for j in range(count):
            square = splat(0.0)
            for a in range(dim):
                square += own[a, j] * own[a, j]
            for a in range(dim):
                work[a, 0] = where(square < least, own[a, j], work[a, 0])
            least = minimum(square, least)
        for j in range(count):
            square = splat(0.0)
            for a in range(dim):
                x[a, j] = own[a, j] - work[a, 0]
                square += x[a, j] * x[a, j]
            squares[j], ranked[j] = square, where(square > 0.0, square, np.inf)
            inverse[j] = 1.0 / ranked[j]
        sort_keys(ranked)
        for test in range(TESTS):
            highs[test] = ranked[min(_RANKS[test], count) - 1] * 1.000001
        add_directions(x, squares, inverse, highs, tensors)
        line = plane = splat(0.0)
        for test in range(TESTS if dim > 2 else len(LINES)):
            if _RANKS[test] >= count:
                break
            if test < len(LINES):
                across = share_across(tensors[test])
                longer = (line == 0.0) | (across > NOISY) | (splat(test) < 2.0)
                line = where((across < LINES[test][1]) & longer, highs[test], line)
            if dim > 2 and test >= 2:
                thin = is_thin(tensors[test], PLANES[test - 2][1], work)
                plane = where(thin & ((plane == 0.0) | (splat(test) < 4.0)), highs[test], plane)
        reach = sqrt(where(line > 0.0, line, plane))
        lanes(out)[t] = where(reach < np.inf, reach, 0.0)
