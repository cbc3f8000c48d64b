"""The sums of a row's weights that `doubts` goes by, for every stencil of a batch."""

from __future__ import annotations

from stencild.kernels.jit import kernel
from stencild.kernels.simd import Array, lanes, splat, where


@kernel
def sum_weights(weights: Array, operator: int, distance: Array, within: float, out: Array) -> None:
    """`out[0]` gets the sum of an operator's weights `within` a distance, and `out[1]` Σ|w|."""
    for t in range(len(weights)):
        w, r = lanes(weights)[t, operator], lanes(distance)[t]
        near = total = splat(0.0)
        for j in range(len(w)):
            near += where(r[j] <= within, w[j], 0.0)
            total += abs(w[j])
        lanes(out)[0, t], lanes(out)[1, t] = near, total
