"""The steps of `geometry.surfaces` that visit every neighbour."""

from __future__ import annotations

from stencild.kernels.algebra import dot_rows
from stencild.kernels.frames import diagonalize
from stencild.kernels.jit import kernel
from stencild.kernels.monomials import fill_monomials
from stencild.kernels.simd import Array, lanes, maximum, splat, sqrt, where

# The rows of `sums`: the root-mean-square distance of the heights from their fit, that of the
# tangent coordinates from the target, the largest of those squared, and a slope's gain on noise.
MISFIT, SPREAD, FARTHEST, GAIN = range(SUMS := 4)


@kernel
def widest_first(offsets: Array, spread: Array, axes: Array, widths: Array) -> None:
    """Each neighbourhood's principal axes about its centroid, by falling second moment."""
    tiles, dim, count, _ = offsets.shape
    centred = lanes(spread)
    for t in range(tiles):
        x, frame, width = lanes(offsets)[t], lanes(axes)[t], lanes(widths)[t]
        for a in range(dim):
            mean = splat(0.0)
            for j in range(count):
                mean += x[a, j]
            for j in range(count):
                centred[a, j] = x[a, j] - mean * (1.0 / count)
        diagonalize(centred, splat(1.0) > 0.0, frame)
        for a in range(dim):
            width[a] = dot_rows(centred, a, centred, a)
            for b in range(a, 0, -1):
                wider, before = width[b] > width[b - 1], width[b - 1]
                width[b - 1] = where(wider, width[b], before)
                width[b] = where(wider, before, width[b])
                for i in range(dim):
                    before = frame[b - 1, i]
                    frame[b - 1, i] = where(wider, frame[b, i], before)
                    frame[b, i] = where(wider, before, frame[b, i])


@kernel
def multiply(left: Array, right: Array, out: Array) -> None:
    """`out = left @ right` for each stencil, where a zero on the left cancels even a NaN."""
    for t in range(len(out)):
        factors, rows, product = lanes(left)[t], lanes(right)[t], lanes(out)[t]
        for i in range(len(product)):
            for j in range(product.shape[1]):
                product[i, j] = splat(0.0)
            for a in range(len(rows)):
                factor = factors[i, a]
                for j in range(product.shape[1]):
                    product[i, j] += where(factor == 0.0, 0.0, factor * rows[a, j])


@kernel
def fit_heights(
    coordinates: Array,
    weights: Array,
    scale: Array,
    recurrence: Array,
    factorials: Array,
    basis: Array,
    jets: Array,
    sums: Array,
) -> None:
    """Fill each height's derivatives, and the `sums`. A NaN `scale` marks an unknown derivative."""
    tiles, heights, size, _ = jets.shape
    dim, count, p = coordinates.shape[1] - heights, coordinates.shape[2], lanes(basis)
    for t in range(tiles):
        x, w, jet = lanes(coordinates)[t], lanes(weights)[t], lanes(jets)[t]
        fill_monomials(x, recurrence, p)
        misfit = spread = farthest = gain = splat(0.0)
        for h in range(heights):
            for j in range(count):
                p[size, j] = x[dim + h, j]
            for a in range(size):
                jet[h, a] = lanes(scale)[t, a] * dot_rows(w, a, x, dim + h)
                term = where(abs(jet[h, a]) < 1e308, jet[h, a] * (1.0 / factorials[a]), 0.0)
                for j in range(count):
                    p[size, j] -= term * p[a, j]
            misfit += dot_rows(p, size, p, size)
        for j in range(count):
            square = splat(0.0)
            for a in range(dim):
                square += x[a, j] * x[a, j]
            spread, farthest = spread + square, maximum(square, farthest)
        for a in range(1, dim + 1):
            own = lanes(scale)[t, a] * sqrt(dot_rows(w, a, w, a))
            gain = maximum(own, gain) + 0.0 * own  # Unknown if any is.
        out = lanes(sums)[t]
        out[MISFIT], out[SPREAD] = sqrt(misfit * (1.0 / count)), sqrt(spread * (1.0 / count))
        out[FARTHEST], out[GAIN] = farthest, gain
