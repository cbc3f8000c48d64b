"""Compiled least-squares fits of data, one window in each lane.

The layout is that of `stencild.kernels`, but a window's points are cut into blocks of `k`, so that
the basis of a large window stays in cache: points are `(blocks, d, k)`, values `(blocks, c, k)` for
`c` fields, and weights `(blocks, k)`. A short window is padded with points of weight 0.
"""
