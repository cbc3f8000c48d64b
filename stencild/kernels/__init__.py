"""Compiled batch algebra.

Layout: stencils are processed `LANES` at a time, one per SIMD lane. A *tiled* array has the shape
`(tiles, ..., LANES)`, and stencil `i` is `[i // LANES, ..., i % LANES]`. Inside a kernel,
`lanes(array)` hides the last axis, so the code reads as the algorithm for a single stencil while
every operation is a vector instruction. Lanes never mix, so no row depends on its batch.

Within a tile the neighbour is the last index: points `(d, k)`, basis `(m, k)`, weights `(q, k)`,
and functionals `(q, m)`, for `d` axes, `k` neighbours, `m` monomials and `q` operators.
"""
