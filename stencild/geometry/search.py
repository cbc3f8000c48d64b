"""Which points may a target use, nearest first? Selection, repair and halos all ask here."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stencild.core.basis import Floats
from stencild.core.control import Control
from stencild.core.neighbors import Ints, NeighborLists
from stencild.core.request import Request
from stencild.geometry.neighborhoods import source_points
from stencild.geometry.sites import Sites, find_sites, spatial_tree
from stencild.geometry.tree import Tree
from stencild.kernels.gather import Source


@dataclass(frozen=True, eq=False)
class Query:
    """Some targets, best in an order in which consecutive ones are close."""

    rows: Ints  # Their numbers in the request.
    centers: Floats  # Wrapped into the periodic box.

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, at: Ints | slice) -> Query:
        return Query(self.rows[at], np.ascontiguousarray(self.centers[at]))


class Found(NamedTuple):
    """The answer to a query."""

    lists: NeighborLists  # Of positions in `Search.source`.
    bounds: Floats  # The squared distance out to which each list is complete.


@dataclass(frozen=True, eq=False)
class Search:
    """A cloud's sites, indexed. Threads may share one, and its cloud keeps it for later calls."""

    sites: Sites
    source: Source

    @classmethod
    def of(cls, request: Request, control: Control) -> Search:
        """The search of a request's cloud."""
        period, kept = request.period, request.cloud.kept
        key = cls, None if period is None else period.tobytes()
        search: Search | None = kept.get(key) if request.samples is None else None
        if search is None:
            sites = find_sites(request.points, period, request.samples, control)
            search = cls(sites, source_points(sites.tree.points, period, sites.tree.order))
            if request.samples is None:  # They decide which points merge.
                kept[key] = search
        return search

    def target_tree(self, request: Request, control: Control) -> Tree:
        """A tree of the request's targets."""
        if request.where is request.cloud:
            return self.sites.everyone
        return spatial_tree(request.targets, request.period, control)

    def query(self, request: Request, control: Control) -> Query:
        """All of the request's targets."""
        tree = self.target_tree(request, control)
        return Query(tree.order, tree.points)

    def nearest(self, query: Query, count: int, control: Control) -> Found:
        """That many sites, and any tied with the last."""
        return Found(*self.sites.tree.query(query.centers, control, k=count))

    def within(self, query: Query, radii: Floats, control: Control) -> Found:
        """The sites strictly within each target's radius."""
        return Found(*self.sites.tree.query(query.centers, control, radii=radii))
