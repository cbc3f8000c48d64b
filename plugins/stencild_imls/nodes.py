"""Taking the nearest node, whose weight may be infinite, out of the sums.

With the origin moved to that node, every monomial but the constant vanishes there. Its weight then
enters the fit in one place only, and as a reciprocal, which goes smoothly to 0 on the node.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stencild.plugin import Batch, Floats
from stencild.plugin.kernels import (
    Array,
    Vector,
    fill_monomials,
    kernel,
    lanes,
    maximum,
    splat,
    step,
    where,
)


class Anchored(NamedTuple):
    """A batch as seen from each target's nearest node, the anchor. The arrays are tiled."""

    alpha: int
    targets: Floats  # (tiles, d, 1)
    points: Floats  # (tiles, d, k)
    weights: Floats  # (tiles, k): 0 on the anchor, and outside the support
    shares: Floats  # (tiles, k): 1 on the anchor, split among its repeats
    slack: Floats  # (tiles,): the reciprocal of the anchor's weight

    @classmethod
    def of(cls, batch: Batch, alpha: int) -> Anchored:
        """Find the anchors."""
        count, dim, k, _ = batch.tiles.points.shape
        anchored = cls(
            alpha,
            targets=batch.scratch("targets", count, dim, 1),
            points=batch.scratch("anchored", count, dim, k),
            weights=batch.scratch("singular weights", count, k),
            shares=batch.scratch("shares", count, k),
            slack=batch.scratch("slack", count),
        )
        find_anchors(batch.tiles.points, batch.tiles.distances, anchored)
        return anchored

    def express(self, batch: Batch, functionals: Floats, order: int) -> Floats:
        """Functionals of at most this order, on the monomials about the anchors."""
        m = len(batch.recipe)
        moved = batch.scratch("moved", len(self.points), functionals.shape[1], m)
        binomials = replace(batch, sample_order=order).sampling
        move_origin(
            functionals, self.targets, batch.recipe, binomials, batch.scratch("basis", m, 1), moved
        )
        return moved


@step
def power(base: Vector, exponent: int) -> Vector:
    """`base ** exponent`; 1 for an exponent below 1."""
    result = splat(1.0)
    for _ in range(exponent):
        result *= base
    return result


@kernel
def find_anchors(points: Array, distances: Array, out: Anchored) -> None:
    """Fill the arrays of `out`."""
    (tiles, dim, count, _), alpha = points.shape, out.alpha
    for t in range(tiles):
        x, r, target = lanes(points)[t], lanes(distances)[t], lanes(out.targets)[t]
        y, weight, share = lanes(out.points)[t], lanes(out.weights)[t], lanes(out.shares)[t]
        nearest = splat(np.inf)
        for axis in range(dim):
            nearest, node = splat(np.inf), splat(0.0)
            for j in range(count):
                node = where(r[j] < nearest, x[axis, j], node)
                nearest = where(r[j] < nearest, r[j], nearest)
            target[axis, 0] = -node
            for j in range(count):
                y[axis, j] = x[axis, j] - node
        repeats = splat(0.0)
        for j in range(count):
            gap = splat(0.0)
            for axis in range(dim):
                gap = maximum(abs(y[axis, j]), gap)
            inside = r[j] < 1.0
            weight[j] = where(inside & (gap > 0.0), 1.0 / power(r[j] * r[j], alpha // 2), 0.0)
            share[j] = where(inside & (gap == 0.0), 1.0, 0.0)
            repeats += share[j]
        each = 1.0 / repeats
        for j in range(count):
            share[j] *= each
        lanes(out.slack)[t] = power(nearest * nearest, alpha // 2) * each


@kernel
def move_origin(
    functionals: Array, targets: Array, recurrence: Array, binomials: Array, basis: Array,
    moved: Array,
) -> None:  # fmt: skip
    """Apply the functionals to each monomial's binomial expansion about the target."""
    at_target = lanes(basis)
    for t in range(len(targets)):
        old, new = lanes(functionals)[min(t, len(functionals) - 1)], lanes(moved)[t]
        fill_monomials(lanes(targets)[t], recurrence, at_target)
        for i in range(len(new)):
            for a in range(len(recurrence)):
                new[i, a] = splat(0.0)
        for row in range(len(binomials)):
            a, term = binomials[row, 0], binomials[row, 1]
            factor = binomials[row, 3] * at_target[binomials[row, 2], 0]
            for i in range(len(new)):
                new[i, a] += factor * old[i, term]
