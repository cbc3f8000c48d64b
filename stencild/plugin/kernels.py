"""The compiled steps that methods share.

Within a tile, the neighbour is the last index. The points are `(d, k)`, the basis is `(m, k)`, the
weights are `(q, k)` and the functionals are `(q, m)`. The letters are those of `Batch`.
"""

from stencild.kernels.algebra import (
    add_scaled,
    add_where,
    back_substitute,
    cholesky,
    combine_rows,
    copy_matrix,
    dot_rows,
    eliminate_column,
    fill_residual,
    forward_substitute,
    orthogonalize,
)
from stencild.kernels.fitting import REFINE_BELOW, Fit, factor_moments, solve_orthonormal
from stencild.kernels.jit import kernel, step
from stencild.kernels.monomials import (
    apply_samples,
    fill_basis,
    fill_gram,
    fill_monomials,
    moment_plan,
)
from stencild.kernels.radial import GAUSSIAN_WIDTH, PEAK_WIDTH, fill_weight
from stencild.kernels.simd import (
    LANES,
    Array,
    Vector,
    any_lane,
    exp,
    lanes,
    maximum,
    minimum,
    splat,
    sqrt,
    where,
)
from stencild.kernels.tiles import tile, untile

__all__ = [
    "GAUSSIAN_WIDTH",
    "LANES",
    "PEAK_WIDTH",
    "REFINE_BELOW",
    "Array",
    "Fit",
    "Vector",
    "add_scaled",
    "add_where",
    "any_lane",
    "apply_samples",
    "back_substitute",
    "cholesky",
    "combine_rows",
    "copy_matrix",
    "dot_rows",
    "eliminate_column",
    "exp",
    "factor_moments",
    "fill_basis",
    "fill_gram",
    "fill_monomials",
    "fill_residual",
    "fill_weight",
    "forward_substitute",
    "kernel",
    "lanes",
    "maximum",
    "minimum",
    "moment_plan",
    "orthogonalize",
    "solve_orthonormal",
    "splat",
    "sqrt",
    "step",
    "tile",
    "untile",
    "where",
]
