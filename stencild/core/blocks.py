"""The block matrices of a result: those for a gradient, a Hessian and a vector's components."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from stencild.core.basis import AXES, Floats
from stencild.core.names import gradient_names
from stencild.core.sphere import frames

Layout = list[list[Any]]


def parts_of(name: str, dim: int) -> list[str] | None:
    """The operators that a block matrix is made of; None if there is no such matrix."""
    if name == "hessian":
        return [f"d{AXES[min(a, b)]}{AXES[max(a, b)]}" for a in range(dim) for b in range(dim)]
    if name == "vector_laplacian":
        return ["laplacian"]
    return (
        gradient_names(dim) if name in ("grad", "div") or (name == "curl" and 1 < dim < 4) else None
    )


def flat_layout(name: str, d: list[Any], dim: int) -> Layout:
    """The blocks, from the matrices of the parts."""
    if name == "div":
        return [d]
    if name == "vector_laplacian":
        return [[d[0] if a == b else None for b in range(dim)] for a in range(dim)]
    if name != "curl":
        return [[part] for part in d]
    if dim == 2:
        return [[-d[1], d[0]]]
    return [[None, -d[2], d[1]], [d[2], None, -d[0]], [-d[1], d[0], None]]


def sphere_layout(name: str, d: list[Any], points: Floats, targets: Floats) -> Layout:
    """The same for a vector's east and north components, at these longitudes and latitudes.

    Those components turn from place to place, and jump at a pole. So the vector is differentiated
    in space, and the result is taken along the target's own east and north. That gives the metric
    terms without a tangent of the latitude.
    """
    if name in ("grad", "hessian"):
        return flat_layout(name, d, 2)
    theirs, ours = frames(points), frames(targets)
    rows = np.repeat(np.arange(len(targets)), np.diff(d[0].indptr))

    def along(matrix: Any, direction: int, component: int) -> Any:
        shares = np.einsum("nd,nd->n", ours[rows, direction], theirs[matrix.indices, component])
        return sparse.csr_array((matrix.data * shares, matrix.indices, matrix.indptr), matrix.shape)

    if name == "div":
        return [[along(d[0], 0, c) + along(d[1], 1, c) for c in (0, 1)]]
    if name == "curl":
        return [[along(d[0], 1, c) - along(d[1], 0, c) for c in (0, 1)]]
    return [[along(d[0], direction, c) for c in (0, 1)] for direction in (0, 1)]
