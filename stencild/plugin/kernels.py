"""The compiled steps that methods share. `stencild.kernels` states the array layout."""

from stencild.kernels.algebra import (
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
from stencild.kernels.jit import kernel, step
from stencild.kernels.monomials import apply_samples, fill_gram, fill_monomials, moment_plan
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
    "Array",
    "Vector",
    "any_lane",
    "apply_samples",
    "back_substitute",
    "cholesky",
    "combine_rows",
    "copy_matrix",
    "dot_rows",
    "eliminate_column",
    "exp",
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
    "splat",
    "sqrt",
    "step",
    "tile",
    "untile",
    "where",
]
