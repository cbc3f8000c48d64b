"""Growing neighbourhoods by the points that help, and telling when none can."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stencild.core.arrays import read_only
from stencild.core.basis import Floats, basis_size, vandermonde
from stencild.core.neighbors import NeighborLists
from stencild.core.parallel import spans
from stencild.kernels.enrich import Chosen, Pools, Rule, Scratch, Tables, choose_from_pools
from stencild.kernels.frames import FLAT
from stencild.kernels.gather import EPSILON, Source
from stencild.kernels.monomials import moment_plan, monomial_recurrence
from stencild.kernels.simd import LANES
from stencild.kernels.tiles import borrowed_workspace, tile_count

_DEPENDENT = 1e-11


@dataclass(frozen=True, eq=False)
class Choice:
    """New neighbour lists, and what the old ones lay on."""

    lists: NeighborLists
    rescaled: NDArray[np.bool_]  # On a line or a plane, and the pool has sites off it.
    confined: NDArray[np.bool_]  # On a line or a plane, and so is the whole pool.
    gridded: NDArray[np.bool_]  # The sites off it are level with it.


def better_neighbors(source: Source, pools: Pools, most: int, degree: int, rule: Rule) -> Choice:
    """From each pool, a replacement for its `most` or fewer first neighbours.

    See `kernels.enrich`. A confined row's list is empty unless the rule insists.
    """
    count, dim = pools.centers.shape
    size, longest = basis_size(dim, degree), int(np.diff(pools.indptr).max())
    most = rule.multiple * max(most, rule.least, rule.block)
    groups, entries = moment_plan(dim, degree)
    tables = Tables(monomial_recurrence(dim, degree), groups, entries, 2 * degree + 3)
    indptr, indices = np.zeros(count + 1, np.int64), np.empty(len(pools.indices), np.int32)
    found = np.empty((2, tile_count(count), LANES))
    with borrowed_workspace() as workspace:
        shapes = {
            "pool": (dim, longest), "squares": (longest,), "first": (longest,),
            "base": (dim, 2 * most + 1), "axes": (dim, dim), "basis": (size, longest),
            "inside": (longest,), "rows": (longest, size), "sums": (4 * len(groups),),
            "gram": (size, size), "pick": (size + 1,),
        }  # fmt: skip
        vectors = {name: workspace.vectors(name, *shape) for name, shape in shapes.items()}
        choose_from_pools(
            source, pools._replace(centers=read_only(pools.centers)), rule, tables,
            Scratch(**vectors, numbers=np.empty(longest + 1, np.int64)),
            Chosen(indptr, indices, *found),
        )  # fmt: skip
    off_line, level = found.reshape(2, -1)[:, :count]
    lists = NeighborLists(indptr, indices[: indptr[-1]].copy())
    return Choice(lists, (off_line > 0) & (off_line < np.inf), off_line == np.inf, level > 0)


def spanning_points(points: Floats, degree: int) -> NDArray[np.int32] | None:
    """If the whole cloud lies on a plane, a conic or the like: a few points that see all it sees.

    What those do not determine, no neighbourhood will. None for an ordinary cloud.
    """
    from scipy.linalg import qr  # Slow to import, and seldom needed.

    centred = points - points.mean(axis=0)
    turned = centred @ np.linalg.svd(np.linalg.qr(centred, mode="r"))[2].T
    extents = np.abs(turned).max(axis=0)
    flat = extents <= FLAT * EPSILON * np.abs(points).max()
    framed = turned / np.where(flat, np.inf, extents)
    size = basis_size(points.shape[1], degree)
    shuffled = np.random.default_rng(0).permutation(len(points)).astype(np.int32)
    best = shuffled[:0]
    for span in spans(len(points), max(1024, 2 * size)):
        candidates = np.concatenate([best, shuffled[span]])
        triangle, pivots = qr(vandermonde(framed[candidates], degree).T, mode="r", pivoting=True)
        diagonal = np.abs(np.diagonal(triangle))
        if len(diagonal) == size and diagonal[-1] > _DEPENDENT * diagonal[0]:
            return None
        best = candidates[pivots[:size]]
    return best
