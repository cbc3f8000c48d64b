"""A stencil method to copy and change: the smallest exact weights, with far points costing more.

Of all `w` that are exact on the polynomials, it takes the least Σ w_j² (0.01 + r_j²)^decay.
"""

import numpy as np

from stencild.plugin import Batch, Floats, Method, Option, hookimpl


def solve(batch: Batch, *, decay: float) -> Floats:
    """`(n, q, k)` weights for n neighbourhoods, q operators and k neighbours."""
    r = batch.distances  # (n, k), in support radii
    ease = np.where(r < 1, (0.01 + r**2) ** (-decay / 2), 0.0)

    # With w = ease * v, the exactness w @ basis == functionals asks for the least-norm v.
    system = ease[:, :, None] * batch.basis()  # (n, k, m)

    # pinv does not raise on a degenerate neighbourhood. The host sees that its weights are not
    # exact, and asks again with more neighbours.
    v = batch.functionals @ np.linalg.pinv(system)  # (n, q, m) @ (n, m, k)
    return np.asarray(v * ease[:, None, :])


@hookimpl
def stencild_methods() -> list[Method]:
    """Offer the method. stencild finds this module through the entry point in pyproject.toml."""
    return [
        Method(
            name="template",
            version="1",  # Part of every cache key: change it whenever the weights change.
            summary="The smallest exact weights, with far points costing more.",
            solve=solve,
            options=[
                Option("decay", 2.0, "How fast far points lose weight.", minimum=0, maximum=4),
            ],
        )
    ]
