"""Coordinates in which a stretched neighbourhood is round, in whatever orientation it lies."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from stencild.core.basis import Floats, monomials, positions
from stencild.geometry.neighborhoods import Neighborhoods
from stencild.kernels import frames
from stencild.kernels.gather import STRETCHED
from stencild.kernels.monomials import Table, monomial_recipe
from stencild.kernels.tiles import Workspace, empty_vectors


@dataclass(frozen=True, eq=False)
class Frames:
    """Tiled: `points = matrices @ offsets`. A round neighbourhood's matrix is the identity."""

    points: Floats  # (tiles, d, k)
    matrices: Floats  # (tiles, d, d): the principal axes over their extents
    extents: Floats  # (tiles, d)

    def express(self, functionals: Floats, order: int) -> Floats:
        """Tiled functionals of at most this order, on the monomials of the new coordinates."""
        tiles, dim = self.extents.shape[:2]
        recipe = monomial_recipe(dim, order)
        out = empty_vectors(tiles, *functionals.shape[1:3])
        expansion = empty_vectors(len(recipe), len(recipe))
        frames.change_frame(functionals, self.matrices, recipe, _raised(dim, order), expansion, out)
        return out


def fit_frames(hoods: Neighborhoods, space: Workspace) -> Frames | None:
    """Frames for these neighbourhoods; None if all are round already."""
    if not np.count_nonzero(hoods.facts[:, STRETCHED]):
        return None
    tiles, dim, count, _ = hoods.offsets.shape
    points = space.vectors("framed", tiles, dim, count)
    points[...] = hoods.offsets
    matrices, extents = (
        space.vectors("frames", tiles, dim, dim),
        space.vectors("extents", tiles, dim),
    )
    frames.principal_axes(points, hoods.facts[:, STRETCHED].copy(), matrices)
    frames.even_out(points, hoods.facts, matrices, extents)
    return Frames(points, matrices, extents)


@cache
def _raised(dim: int, order: int) -> Table:
    index = positions(dim, order)
    table = [
        index[tuple(p + (i == axis) for i, p in enumerate(powers))]
        for powers in monomials(dim, order - 1)
        for axis in range(dim)
    ]
    return np.array(table, dtype=np.uint32).reshape(-1, dim)
