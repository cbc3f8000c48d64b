"""Points that move: keeping their tree's order, and lists with a margin, from step to step.

Each point's list holds more sites than it needs (Verlet, "Computer 'experiments' on classical
fluids"). While no other site can have come nearer than the k-th of those, the k nearest are among
them. That is checked for every row, so the answer is always that of a fresh search.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stencild.core.basis import Floats
from stencild.core.control import Control
from stencild.core.neighbors import NeighborLists
from stencild.geometry.neighborhoods import shortest
from stencild.geometry.tree import Tree

_MARGIN = 1.5  # A kept list has this many times the sites that are needed.
_USED_UP = 0.6  # The share of a typical margin that the points may cross before lists are renewed.
_MOST = 100  # Lists are kept for one count of neighbours, up to this.
_WORTHWHILE = 3  # The fewest steps that new lists must promise to last.


@dataclass(eq=False)
class Track:
    """The points as they were when their tree was last built."""

    tree: Tree
    is_slow: bool = False  # Whether lists are worth keeping.
    bounds: Sequence[float] = (0.0,)  # Of some of the latest lists of nearest sites.
    steps: int = 0
    lists: dict[tuple[int, int, int], tuple[NeighborLists, Floats]] = field(default_factory=dict)
    """By the count and the span of the sites: their lists, and the distances that those reach."""


@dataclass(frozen=True, eq=False)
class Motion:
    """A cloud's place on its track."""

    track: Track
    tree: Tree
    drift: Floats | None = None  # How much nearer any site can have come to each, if they moved.

    def nearest(self, at: slice, count: int, control: Control) -> tuple[NeighborLists, Floats]:
        """`Tree.query` for a span of the tree's own points."""
        track, tree, centers = self.track, self.tree, self.tree.points[at]
        if (
            not track.is_slow
            or count > _MOST
            or next(iter(track.lists.copy()), [count])[0] != count
        ):
            lists, bounds = tree.query(centers, control, k=count)
        else:
            kept, reach = self._kept(at, count, control)
            lists, bounds = tree.among(kept, centers, count)
            safe = reach if self.drift is None else np.maximum(reach - self.drift[at], 0.0)
            unsure = np.flatnonzero(bounds >= safe * safe * (1 - 1e-9))
            found, bounds[unsure] = tree.query(centers[unsure], control, k=count)
            lists = lists.replaced(unsure, found)
        if at.start == 0:
            track.bounds = bounds[:: 1 + len(bounds) // 64].tolist()
        return lists, bounds

    def _kept(self, at: slice, count: int, control: Control) -> tuple[NeighborLists, Floats]:
        then, kept, key = self.track.tree, self.track.lists, (count, at.start, at.stop)
        if (found := kept.get(key)) is None:
            size = int(_MARGIN * count) + 2
            control.announce(4 * size * (at.stop - at.start))
            lists, bounds = then.query(then.points[at], control, k=size)
            found = kept[key] = lists, np.sqrt(bounds)
        return found


def followed(track: Track, now: Floats) -> tuple[Motion | None, bool]:
    """The motion to these places if the track still serves, and whether it is slow.

    They are wrapped, and in the order of its tree.
    """
    ways, squares = shortest(now - track.tree.points, track.tree.period), np.zeros(len(now))
    for way in ways.T:  # NumPy is slow along a short last axis.
        own = way - way[:: 1 + len(way) // 1024].mean()  # A common shift brings none nearer.
        squares += np.square(own, out=own)
    drift = np.sqrt(squares, out=squares)
    drift += drift.max()
    track.steps += 1
    margin = (_MARGIN ** (1 / now.shape[1]) - 1) * np.sqrt(np.median(track.bounds))
    typical, allowed = float(drift.mean()), _USED_UP * float(margin)
    is_slow = 0 < _WORTHWHILE * typical / track.steps < allowed
    if track.is_slow and typical < allowed:
        return Motion(track, track.tree.moved(now), drift), is_slow
    return None, is_slow
