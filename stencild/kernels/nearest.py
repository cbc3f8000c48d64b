"""Neighbour queries on the k-d tree of `kdtree`.

No heap is kept. Consecutive targets are close, so the last one's radius bounds the next search
well: all points within the bound are collected without a branch, and the k-th is selected once.
`period` is None for an ordinary cloud, which compiles the wrapping away.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import uint64

from stencild.kernels.gather import EPSILON
from stencild.kernels.jit import kernel, step
from stencild.kernels.kdtree import Axes, Nodes, median_of
from stencild.kernels.simd import Array

TIED = 16.0 * EPSILON  # Distances this close, relative to the coordinates, are equal.
LEAF_SIZE = 20  # At most; a leaf holds at least half as many.


class Candidates(NamedTuple):
    """Scratch for one target."""

    squares: Array
    found: Array
    work: Array
    stack: Array


class Lists(NamedTuple):
    """The answer: each target's points, and the squared distance that they reach."""

    indptr: Array
    indices: Array
    bounds: Array


@step
def kth_smallest(values: Array, count: int, k: int, work: Array) -> float:
    """The `k`-th smallest of the first `count` values, counting from 1."""
    for i in range(count):
        work[i] = values[i]
    low, high = uint64(0), uint64(count)
    pivot = 0.0
    while low < high:  # It ends early, unless there are NaNs or too few values.
        pivot = median_of(work[low], work[(low + high) >> uint64(1)], work[high - uint64(1)])
        front, equal = low, uint64(0)
        for i in range(low, high):
            value = work[i]
            work[i], work[front] = work[front], value
            front += uint64(value < pivot)
            equal += uint64(value == pivot)
        if uint64(k) <= front:
            high = front
        elif uint64(k) <= front + equal:
            return float(pivot)
        else:  # Go on with those above the pivot, packed at the back.
            low = high
            for i in range(high - front):
                value = work[high - uint64(1) - i]
                work[low - uint64(1)] = value
                low -= uint64(value > pivot)
    return pivot


@step
def keep_within(squares: Array, found: Array, count: int, bound: float) -> int:
    """Drop the candidates beyond `bound`, and return how many are left."""
    kept = uint64(0)
    for i in range(count):
        square = squares[i]
        squares[kept], found[kept] = square, found[i]
        kept += uint64(square <= bound)
    return np.int64(kept)  # type: ignore[return-value]


@step
def with_ties(square: float, magnitude: float) -> float:
    """A squared distance, widened to take in those that differ from it by rounding."""
    distance = np.sqrt(square)
    return (distance + TIED * (distance + magnitude)) ** 2  # type: ignore[no-any-return]


@step
def box_distance(
    boxes: Array, node: int, centers: Array, row: int, period: Array, axes: Axes
) -> float:
    """The squared distance from a target to a node's box."""
    total = 0.0
    for axis in range(len(axes)):
        low, high, x = boxes[node, 0, axis], boxes[node, 1, axis], centers[row, axis]
        gap = max(low - x, x - high, 0.0)
        if period is not None:
            around = period[axis] * (1.0 - TIED) - (high - low) - gap
            gap = min(gap, max(around, 0.0))
        total += gap * gap
    return total


@kernel
def search(
    tree: Nodes,
    period: Array,
    centers: Array,
    first: int,
    k: int,
    radii: Array,
    scratch: Candidates,
    out: Lists,
    axes: Axes,
) -> int:
    """List the `k` nearest points and those tied with the last, or all strictly within `radii`.

    Works from row `first`, and returns the row at which `found` or `indices` ran out of room, or
    the number of rows.
    """
    points, boxes, split_axis, depth, typical, _ = tree
    near, found, work, stack = scratch
    indptr, indices, bounds = out
    size, leaves = len(points), uint64(1 << depth)
    widen = (1.0 + 2.0 / np.sqrt(k)) ** (2.0 / len(axes))
    crowded, bound = 3 * k + LEAF_SIZE, np.inf
    for row in range(uint64(first), uint64(len(centers))):
        magnitude = typical
        for axis in range(len(axes)):
            magnitude = max(magnitude, abs(centers[row, axis]))
        if len(radii):
            bound = max(radii[row] - TIED * (radii[row] + magnitude), 0.0) ** 2
        for attempt in range(4):
            stack[0], top, count, limit = 1, 1, 0, crowded
            while top:
                top -= 1
                node = uint64(stack[uint64(top)])
                if box_distance(boxes, node, centers, row, period, axes) > bound:
                    continue
                while node < leaves:  # Down the near side, noting each far side within reach.
                    axis, left = split_axis[node], node + node
                    x = centers[row, axis]
                    below, above = x - boxes[left, 1, axis], boxes[left + uint64(1), 0, axis] - x
                    node, gap = left + uint64(below > above), max(below, above)
                    stack[uint64(top)] = node ^ uint64(1)
                    top += (gap * gap <= bound) or period is not None
                if count + LEAF_SIZE >= len(found):
                    return np.int64(row)  # type: ignore[return-value]
                leaf = np.int64(node - leaves)
                for i in range(
                    uint64((leaf * size) >> depth), uint64((leaf * size + size) >> depth)
                ):
                    square = 0.0
                    for axis in range(len(axes)):
                        gap = points[i, axis] - centers[row, axis]
                        if period is not None:
                            gap = min(abs(gap), period[axis] - abs(gap))
                        square += gap * gap
                    near[uint64(count)], found[uint64(count)] = square, i
                    count += square <= bound
                if count > limit and len(radii) == 0:
                    bound = min(bound, with_ties(kth_smallest(near, count, k, work), magnitude))
                    count = keep_within(near, found, count, bound)
                    limit = max(limit, 2 * count)
            if len(radii):
                break
            if count >= k:
                needed = with_ties(kth_smallest(near, count, k, work), magnitude)
                complete, bound = needed <= bound, needed
                if complete:
                    break
            else:
                bound = np.inf if attempt else bound * widen * widen
        start = indptr[row]
        if start + count >= len(indices):
            return np.int64(row)  # type: ignore[return-value]
        for i in range(count):
            indices[uint64(start)] = found[i]
            start += near[i] <= bound
        indptr[row + uint64(1)], bounds[row] = start, bound
        bound *= widen
    return len(centers)
