"""The k-d tree and its queries."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stencild.core.arrays import read_only
from stencild.core.basis import Floats
from stencild.core.control import Control
from stencild.core.neighbors import NeighborLists
from stencild.core.parallel import run_all, spans, thread_count
from stencild.kernels import kdtree, nearest

_PARALLEL_POINTS = 8192
_NO_RADII = read_only(np.empty(0))


@dataclass(frozen=True, eq=False)
class Tree:
    """Points in tree order, in which those close in space are close in memory."""

    points: Floats
    order: NDArray[np.int32]  # The caller's number of each point.
    nodes: kdtree.Nodes
    period: Floats | None

    @classmethod
    def build(
        cls, points: Floats, numbers: NDArray[np.int32], period: Floats | None, control: Control
    ) -> Tree:
        """A tree that reorders `points` and their `numbers` in place, and keeps them."""
        count, dim = points.shape
        depth = ((count - 1) // nearest.LEAF_SIZE).bit_length()
        split_axis = np.zeros(1 << depth, dtype=np.uint8)
        axes = tuple(range(dim))

        def split(task: tuple[int, int, int]) -> None:
            kdtree.split_nodes(points, numbers, split_axis, *task, axes)

        # Level by level until every thread has subtrees, each small enough to cancel between.
        shared = max(thread_count(control).bit_length() - 1, depth - 14)
        shared = min(shared, depth) if count > _PARALLEL_POINTS else 0
        for level, levels in [*((level, 1) for level in range(shared)), (shared, depth - shared)]:
            nodes = range(1 << level, 2 << level)
            run_all(split, [(node, level, levels) for node in nodes], control)
        boxes = np.zeros((2 << depth, 2, dim))
        kdtree.fit_boxes(points, boxes, depth)
        leaves = boxes[1 << depth :: 1 + (1 << depth) // 256]
        typical = float(np.sort(np.abs(leaves).max(axis=(1, 2)))[(len(leaves) - 1) // 2])
        built = kdtree.Nodes(read_only(points), boxes, split_axis, depth, typical)
        return cls(built.points, numbers, built, period)

    def duplicates(self, kinds: NDArray[np.int64], control: Control) -> NDArray[np.int64] | None:
        """For each point the first that coincides with it, in tree order; None if none do."""
        duplicate = np.arange(len(self.points))
        largest = np.abs(self.nodes.boxes[1]).max(axis=0)
        largest = np.append(largest, largest.max())

        def find(leaves: slice) -> int:
            return kdtree.find_duplicates(  # type: ignore[no-any-return]
                self.nodes, kinds, leaves.start, leaves.stop, largest, duplicate
            )

        if not sum(run_all(find, spans(1 << self.nodes.depth, 4096), control)):
            return None
        while not np.array_equal(further := duplicate[duplicate], duplicate):
            duplicate = further
        return duplicate

    def query(
        self, centers: Floats, control: Control, *, k: int = 1, radii: Floats | None = None
    ) -> tuple[NeighborLists, Floats]:
        """The `k` nearest with ties, or all within `radii`; and each list's squared reach.

        The lists hold positions in tree order. Consecutive centers should be close.
        """
        count, k = len(centers), min(k, len(self.points))
        room = 4 * k + 4 * nearest.LEAF_SIZE
        indptr, bounds = np.zeros(count + 1, dtype=np.int64), np.empty(count)
        indices = np.empty(count * (k + 1 if radii is None else 16) + room, dtype=np.int32)
        stack, row = np.empty(self.nodes.depth + 2, dtype=np.int64), 0
        while True:
            found = np.empty(room, dtype=np.int32)
            stopped = nearest.search(
                self.nodes, self.period, read_only(centers), row, k,
                _NO_RADII if radii is None else read_only(radii),
                nearest.Candidates(np.empty(room), found, np.empty(room), stack),
                nearest.Lists(indptr, indices, bounds), tuple(range(centers.shape[1])),
            )  # fmt: skip
            if stopped == count:
                return NeighborLists(indptr, indices[: indptr[-1]]), bounds
            control.checkpoint()
            row, used = stopped, int(indptr[stopped])
            if used + room < len(indices):
                room *= 2
                continue
            control.announce(
                4 * (len(indices) + room), int(np.diff(indptr[: row + 1]).max(initial=0))
            )
            larger = np.empty(2 * len(indices) + room, dtype=np.int32)
            larger[:used] = indices[:used]
            indices = larger
