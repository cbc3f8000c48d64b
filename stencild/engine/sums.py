"""The sums of a row's weights that `doubts` goes by, for every stencil of a batch."""

from __future__ import annotations

from stencild.kernels.jit import kernel
from stencild.kernels.simd import Array, lanes, maximum, splat, take, tile_rows, where

DOMINANT = 0.1
"""The share of an elliptic row's Σ|w| that its own weight should have: a positive row has 0.5."""
_AT_TARGET = 1e-9  # In support radii.


@kernel
def sum_weights(weights: Array, operator: int, out: Array) -> None:
    """`out[0]` gets the sum of an operator's weights, and `out[1]` Σ|w|."""
    for t in range(len(weights)):
        w, net, total = lanes(weights)[t, operator], splat(0.0), splat(0.0)
        for j in range(len(w)):
            net, total = net + w[j], total + abs(w[j])
        lanes(out)[0, t], lanes(out)[1, t] = net, total


@kernel
def raise_looseness(
    weights: Array,
    scale: Array,
    operator: int,
    distance: Array,
    lengths: Array,
    terms: Array,
    out: Array,
) -> None:
    """Raise `out` to an operator's `doubts.looseness`.

    `terms` is `(3, rows or 1)`: the two numbers of its ellipticity, and its coefficient of u.
    """
    rows = terms.shape[1]
    for t in range(len(weights)):
        w, r, at = lanes(weights)[t, operator], lanes(distance)[t], tile_rows(t, rows)
        own = total = splat(0.0)
        for j in range(len(w)):
            own, total = own + where(r[j] <= _AT_TARGET, w[j], 0.0), total + abs(w[j])
        least, speed = take(terms, at, 0), take(terms, at, rows)
        # Where the first derivatives outweigh the second, either sign is natural.
        counts = (abs(least) > 0.25 * speed * lanes(lengths)[t]) & (abs(own) > 0.0)
        own -= take(terms, at, 2 * rows) / lanes(scale)[t, operator]
        short = DOMINANT + where(least > 0.0, own, -own) / (total + 1e-300)
        lanes(out)[t] = maximum(where(counts, short, 0.0), lanes(out)[t])
