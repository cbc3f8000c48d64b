"""div(k grad u) from the Laplacian's rows.

Each weight is multiplied by the harmonic mean of k at its two ends. As a function of the far end
that mean has the value k and the slope ∇k/2, so the row keeps the Laplacian's order where k is
smooth. Across a jump it is the conductance of two layers. There the rows must also conserve the
flux, or the level of a good conductor would wander, so they are those of Voronoi cells.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stencild.core.basis import Floats
from stencild.core.names import gradient_names
from stencild.core.neighbors import Ints
from stencild.core.status import Status
from stencild.engine.stable.blocks import Block, Mask, row_maxima, row_of_entries, with_entries
from stencild.engine.stable.monotone import MONOTONE, monotone_rows
from stencild.engine.stable.nodes import Nodes
from stencild.engine.stable.voronoi import voronoi_rows

_SLIGHT = 0.05  # A change in log k that is too small to count as a jump.
_KINKED = 0.3  # The share of that change which a smooth k's slope may leave unexplained.


def conducting(nodes: Nodes, laplacian: Block, k: Floats, rows: Ints) -> Block:
    """Some rows of the operator, from the same rows of a Laplacian."""
    at = np.flatnonzero(jumps(nodes, k)[rows] & (laplacian.status != Status.FAILED))
    if len(at):
        cells, closed = voronoi_rows(nodes, rows[at])
        laplacian, at = laplacian.put(at[closed], cells.take(closed)), at[~closed]
    if len(at):
        block, found = monotone_rows(nodes, nodes.laplacian, rows[at], 2, MONOTONE)
        laplacian = laplacian.put(at[found], block.take(found))
    matrix = laplacian.matrix
    here, there = (nodes.own[rows] @ k)[row_of_entries(matrix)], k[matrix.indices]
    weighted = with_entries(matrix, matrix.data * 2 / (1 / here + 1 / there))
    return replace(laplacian, matrix=nodes.balanced(weighted, rows))


def jumps(nodes: Nodes, k: Floats) -> Mask:
    """The targets in whose neighbourhood k is not smooth."""
    near, row, logarithm = nodes.near, row_of_entries(nodes.near), np.log(k)
    change = logarithm[near.indices] - (nodes.own @ logarithm)[row]
    misfit = change.copy()
    offsets = nodes.offsets(near, nodes.all)
    for name, offset in zip(gradient_names(nodes.request.dim), offsets.T, strict=True):
        misfit -= (nodes.survey[f" {name}"] @ logarithm)[row] * offset
    limit = np.maximum(_KINKED * row_maxima(near, np.abs(change)), _SLIGHT)
    return np.asarray(row_maxima(near, np.abs(misfit)) > limit)
