"""The ways from targets to the sites of their lists."""

from __future__ import annotations

from numpy import uint64

from stencild.kernels.gather import Source, shortest_way
from stencild.kernels.jit import kernel
from stencild.kernels.simd import Array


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
