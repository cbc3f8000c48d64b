"""The ways from targets to the sites of their lists, and what they show of a boundary."""

from __future__ import annotations

import numpy as np
from numpy import uint64

from stencild.kernels.gather import Source, shortest_way
from stencild.kernels.jit import kernel
from stencild.kernels.simd import Array

_SURROUNDED = 0.3  # Inside, a site lies at this cosine or more towards the emptiest side.


@kernel
def fill_ways(
    source: Source, centers: Array, indptr: Array, indices: Array, starts: Array, out: Array
) -> None:
    """Write the shortest way to each site of a target's list, from `out[starts[row]]` on."""
    for row in range(len(centers)):
        for axis in range(centers.shape[1]):
            for j in range(indptr[row + 1] - indptr[row]):
                site = uint64(indices[uint64(indptr[row] + j)])
                way = source.points[site, axis] - centers[row, axis]
                out[uint64(starts[row] + j), axis] = shortest_way(way, source.period[axis])


@kernel
def fill_depths(ways: Array, inverse: Array, side: Array, depths: Array) -> None:
    """How far `(n, k, d)` ways go on towards each target's emptiest side, over their longest.

    It is 0 on the boundary. That side starts opposite to the centroid, and then turns square to
    whichever site lies most towards it. `inverse` is `(k,)` scratch, and `side` is `(d,)`.
    """
    rows, count, dim = ways.shape
    for row in range(rows):
        way, shortest, depth = ways[row], np.inf, np.inf
        for a in range(dim):
            side[a] = 0.0
        for j in range(count):
            square = 0.0
            for a in range(dim):
                square, side[a] = square + way[j, a] * way[j, a], side[a] - way[j, a]
            inverse[j] = 1.0 / (np.sqrt(square) + 1e-300)
            shortest = min(shortest, inverse[j])
        for _ in range(4):
            square, farthest, cosine, most = 0.0, -np.inf, -np.inf, 0
            for a in range(dim):
                square += side[a] * side[a]
            for a in range(dim if square else 0):
                side[a] /= np.sqrt(square)
            for j in range(count):
                along = 0.0
                for a in range(dim):
                    along += way[j, a] * side[a]
                most = j if along * inverse[j] > cosine else most
                farthest, cosine = max(farthest, along), max(cosine, along * inverse[j])
            depth = min(depth, farthest if cosine > _SURROUNDED else 0.0)
            for a in range(dim):
                side[a] -= cosine * inverse[most] * way[uint64(most), a]
        depths[row] = depth * shortest
