"""From neighbour lists to tiles of shifted and scaled offsets."""

from __future__ import annotations

import numpy as np
from numpy import uint64

from stencild.kernels.algebra import cholesky, dot_rows, sort_keys
from stencild.kernels.jit import kernel, step
from stencild.kernels.simd import (
    LANES,
    Array,
    Vector,
    lanes,
    maximum,
    minimum,
    prefetch,
    splat,
    sqrt,
    where,
)

SLOT_BITS = 21
MAX_NEIGHBORS = 1 << SLOT_BITS  # A column and a slot share the 53 bits of one sort key.
ROUND = 0.004  # The least share of the second moment along any axis: about 1 to 16 in length.
EPSILON = float(np.finfo(np.float64).eps)

# The rows of the tiled `facts` array.
LENGTH = 0  # The unit of the offsets: the distance of the farthest neighbour in the support.
SUPPORT = 1  # The support radius, in that unit.
NOISE = 2  # The rounding error of the coordinates, in that unit.
STRETCHED = 3  # 1 where the neighbourhood needs a frame of its own.
GAP = 4  # How far all neighbours lie to one side, over their root-mean-square spread.
FACTS = 5


@step
def shortest_way(offset: float, period: float) -> float:
    """The offset to the nearest periodic image; the period may be infinite."""
    if abs(offset) > 0.5 * period:
        return offset - period * np.rint(offset / period)  # type: ignore[no-any-return]
    return offset


@kernel
def gather_offsets(
    sites: Array,
    site_columns: Array,
    indices: Array,
    starts: Array,
    centers: Array,
    period: Array,
    columns: Array,
    offsets: Array,
    facts: Array,
) -> bool:
    """Collect each row's neighbours in rising column order. True if a row repeats a point.

    Without `site_columns`, a site's number is its column. `facts[NOISE]` gets the magnitude of
    the coordinates, which `normalize` goes on from.
    """
    tiles, dim, count, _ = offsets.shape
    repeats = False
    for t in range(tiles):
        for lane in range(LANES):
            start = starts[min(t * LANES + lane, len(starts) - 1)]
            for j in range(count):
                site = uint64(indices[uint64(start + j)])
                prefetch(sites, site * dim)
                column = np.int64(site_columns[site] if len(site_columns) else indices[start + j])
                columns[t, j, lane] = (column << SLOT_BITS) + j
        sort_keys(lanes(columns)[t])
        for lane in range(LANES):
            row = min(t * LANES + lane, len(starts) - 1)
            start, previous, magnitude = starts[row], np.int64(-1), 0.0
            for j in range(count):
                key = np.int64(columns[t, j, lane])
                site = uint64(indices[uint64(start + (key & (MAX_NEIGHBORS - 1)))])
                repeats |= key >> SLOT_BITS == previous
                previous = key >> SLOT_BITS
                columns[t, j, lane] = previous
                for axis in range(dim):
                    offsets[t, axis, j, lane] = sites[site, axis]
            for axis in range(dim):
                magnitude = max(magnitude, abs(centers[row, axis]))
            facts[t, NOISE, lane] = magnitude
        for axis in range(dim):
            for lane in range(LANES):
                facts[t, LENGTH, lane] = centers[min(t * LANES + lane, len(starts) - 1), axis]
            for j in range(count):
                lanes(offsets)[t, axis, j] -= lanes(facts)[t, LENGTH]
            if period[axis] < np.inf:
                for j in range(count):
                    for lane in range(LANES):
                        offset = offsets[t, axis, j, lane]
                        offsets[t, axis, j, lane] = shortest_way(offset, period[axis])
    return repeats


@step
def is_stretched(offsets: Array, moments: Array) -> Vector:
    """Whether some direction holds less than `ROUND` of the second moment."""
    trace = splat(0.0)
    for a in range(len(offsets)):
        for b in range(a + 1):
            moments[a, b] = dot_rows(offsets, a, offsets, b)
        trace += moments[a, a]
    for a in range(len(offsets)):
        moments[a, a] -= ROUND * trace
    return ~(cholesky(moments) > 0.0)


@step
def one_sided_gap(offsets: Array, mean_square: Vector, centroid: Array) -> Vector:
    """The clear way from the target towards the centroid, over the spread about the centroid."""
    dim, count = offsets.shape
    square = splat(0.0)
    for axis in range(dim):
        total = splat(0.0)
        for j in range(count):
            total += offsets[axis, j]
        centroid[axis] = total * (1.0 / count)
        square += centroid[axis] * centroid[axis]
    nearest = splat(np.inf)
    for j in range(count):
        along = splat(0.0)
        for axis in range(dim):
            along += centroid[axis] * offsets[axis, j]
        nearest = minimum(along, nearest)
    return where(nearest > 0.0, nearest / sqrt(square * maximum(mean_square - square, 0.0)), 0.0)


@kernel
def normalize(
    offsets: Array, radius: Array, margin: float, distance: Array, facts: Array, moments: Array
) -> None:
    """Scale the offsets to the unit ball, and fill `distance` and `facts`.

    Without `radius`, the support reaches `margin` times as far as the farthest neighbour.
    """
    tiles, dim, count, _ = offsets.shape
    for t in range(tiles):
        x, r, fact = lanes(offsets)[t], lanes(distance)[t], lanes(facts)[t]
        farthest = total = splat(0.0)
        for j in range(count):
            square = splat(0.0)
            for axis in range(dim):
                square += x[axis, j] * x[axis, j]
            r[j] = sqrt(square)
            total += square
            farthest = maximum(r[j], farthest)
        support = lanes(radius)[t] if len(radius) else margin * farthest
        support = where(support > 0.0, support, 1.0)
        length = where(farthest > 0.0, minimum(farthest, support), support)
        shrink, per_support = 1.0 / length, 1.0 / support
        for j in range(count):
            r[j] *= per_support
            for axis in range(dim):
                x[axis, j] *= shrink
        fact[LENGTH], fact[SUPPORT] = length, support * shrink
        fact[NOISE] = EPSILON * (1.0 + where(farthest > 0.0, fact[NOISE] * shrink, 0.0))
        fact[GAP] = one_sided_gap(x, total * shrink * shrink * (1.0 / count), lanes(moments)[0])
        fact[STRETCHED] = where(is_stretched(x, lanes(moments)), 1.0, 0.0)
