"""Sites: a cloud's distinct locations, with coincident points merged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.control import Control
from stencild.core.errors import InputError
from stencild.core.neighbors import NeighborLists, offsets_of
from stencild.core.operators import Operator
from stencild.geometry.tree import Tree
from stencild.kernels.kdtree import COINCIDENT

_SQUARABLE = 1e140  # Distances beyond this, or below its reciprocal, do not survive squaring.


@dataclass(frozen=True, eq=False)
class Sites:
    """A tree of the sites. Each goes by the number of one of its points, its `tree.order`."""

    tree: Tree
    everyone: Tree  # Of all the points; the same tree if none coincide.
    members: NeighborLists | None  # By that number, the points of each site.


def find_sites(
    points: Floats, period: Floats | None, samples: Operator | None, control: Control
) -> Sites:
    """Merge the points that differ only by rounding and carry the same kind of datum."""
    everyone = spatial_tree(points, period, control)
    extent = float(np.ptp(everyone.nodes.boxes[1], axis=0).max())
    if extent and not 1 / _SQUARABLE < extent < _SQUARABLE:
        raise InputError(
            f"The points span {extent:.3g}, whose square a float64 cannot hold. "
            "Use a unit of length nearer their size."
        )
    duplicate = everyone.duplicates(_kinds(samples, everyone.order), control)
    if duplicate is None:
        return Sites(everyone, everyone, None)
    # Each site takes the coordinates of its least point, whatever order the points came in.
    repeated = np.flatnonzero(np.bincount(duplicate)[duplicate] > 1)
    ranked = repeated[np.lexsort((*everyone.points[repeated].T, duplicate[repeated]))]
    least = ranked[np.diff(duplicate[ranked], prepend=-1) > 0]
    representative = np.arange(len(duplicate))
    representative[duplicate[least]] = least
    site_of = np.empty(len(duplicate), dtype=np.int32)
    site_of[everyone.order] = everyone.order[representative[duplicate]]
    kept = representative[duplicate == np.arange(len(duplicate))]
    members = NeighborLists(
        offsets_of(np.bincount(site_of, minlength=len(duplicate))),
        np.argsort(site_of, kind="stable").astype(np.int32),
    )
    tree = Tree.build(everyone.points[kept], everyone.order[kept], period, control)
    return Sites(tree, everyone, members)


def spatial_tree(points: Floats, period: Floats | None, control: Control) -> Tree:
    """A tree of a copy of the points, wrapped into the periodic box."""
    numbers = np.arange(len(points), dtype=np.int32)
    return Tree.build(wrapped(points, period), numbers, period, control)


def wrapped(points: Floats, period: Floats | None) -> Floats:
    """A copy in the box from 0 to `period`. Within rounding of the far face is the near face."""
    copy = points.copy()
    if period is not None:
        for axis in np.flatnonzero(np.isfinite(period)):
            inside = copy[:, axis] % period[axis]
            copy[:, axis] = np.where(inside >= period[axis] * (1 - COINCIDENT), 0.0, inside)
    return copy


def _kinds(samples: Operator | None, order: NDArray[np.int32]) -> NDArray[np.int64]:
    varying = [] if samples is None else [c for c in samples.terms.values() if np.ndim(c)]
    if not varying:
        return np.empty(0, dtype=np.int64)
    _, kinds = np.unique(np.column_stack(varying) + 0.0, axis=0, return_inverse=True)
    return kinds.ravel().astype(np.int64)[order]
