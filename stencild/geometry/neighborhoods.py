"""Neighbourhoods of one size, shifted to their targets and scaled to the unit ball."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stencild.core.arrays import read_only
from stencild.core.basis import Floats
from stencild.core.neighbors import Ints
from stencild.kernels import gather
from stencild.kernels.simd import LANES
from stencild.kernels.tiles import Workspace, tile, tile_count

SUPPORT_MARGIN = 1.25
"""The default support radius over the distance of the farthest neighbour."""

_NO_RADIUS = np.empty((0, LANES))
_NO_COLUMNS = np.empty(0, dtype=np.int32)


@dataclass(frozen=True, eq=False)
class Cloud:
    """The points that neighbour lists refer to."""

    points: Floats
    period: Floats  # Infinite along an axis that does not wrap.
    columns: NDArray[np.int32]  # Each point's column in the result; empty if its own number.

    @classmethod
    def of(
        cls, points: Floats, period: Floats | None, columns: NDArray[np.int32] = _NO_COLUMNS
    ) -> Cloud:
        """A cloud whose arrays have the types that the kernels are compiled for."""
        lengths = np.full(points.shape[1], np.inf) if period is None else period.copy()
        return cls(read_only(points), lengths, columns)


@dataclass(frozen=True, eq=False)
class Neighborhoods:
    """Tiled arrays for `size` targets, which live in a workspace."""

    size: int
    columns: Floats  # (tiles, k), rising
    offsets: Floats  # (tiles, d, k)
    distance: Floats  # (tiles, k), over the support radius
    facts: Floats  # (tiles, FACTS); see kernels.gather
    repeats: bool  # Whether some list names a point twice.

    def fact(self, which: int) -> Floats:
        """One of the facts, for each target."""
        return self.facts[:, which].ravel()[: self.size]


def collect(
    cloud: Cloud, centers: Floats, indices: Ints, starts: Ints, count: int, space: Workspace
) -> Neighborhoods:
    """The `count` neighbours from each of `starts` on, shifted but not yet scaled."""
    tiles = tile_count(len(centers))
    columns = space.vectors("columns", tiles, count)
    offsets = space.vectors("offsets", tiles, centers.shape[1], count)
    facts = space.vectors("facts", tiles, gather.FACTS)
    repeats = gather.gather_offsets(
        cloud.points, cloud.columns, read_only(indices), read_only(starts), read_only(centers),
        cloud.period, space.vectors("sites", count + 1).view(np.int64), columns, offsets, facts,
    )  # fmt: skip
    distance = space.vectors("distance", tiles, count)
    return Neighborhoods(len(centers), columns, offsets, distance, facts, repeats)


def normalize(hoods: Neighborhoods, radius: Floats | None, space: Workspace) -> None:
    """Scale in place, and fill in the distances and the facts."""
    dim = hoods.offsets.shape[1]
    gather.normalize(
        hoods.offsets, _NO_RADIUS if radius is None else tile(radius), SUPPORT_MARGIN,
        hoods.distance, hoods.facts, space.vectors("moments", dim, dim),
    )  # fmt: skip
