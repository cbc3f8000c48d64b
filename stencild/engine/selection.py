"""Selecting each target's neighbours."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stencild.core.basis import Floats, basis_size
from stencild.core.neighbors import NeighborLists
from stencild.core.parallel import run_all, spans, thread_count
from stencild.engine.job import Job
from stencild.engine.sweep import Part
from stencild.geometry.neighborhoods import source_points
from stencild.geometry.query import Query
from stencild.geometry.search import Found, Search

_PART_ENTRIES = 1 << 19
_PROBES = 32


def default_count(dim: int, degree: int) -> int:
    """How many neighbours a target starts with.

    Twice the monomials fit well, but leave enough bad Laplacian rows on scattered points to spoil
    the convergence of a Poisson solve. Two and a half times do not.
    """
    size = basis_size(dim, degree)
    return size + 2 if dim == 1 else max(5 * size // 2, 2 * dim + 3)


@dataclass(frozen=True, eq=False)
class Searched:
    """How the neighbours were found."""

    search: Search
    query: Query
    count: int  # Of nearest neighbours; their mean number where a radius selects them.
    bounds: Floats  # In the query's order, the squared distance that each list reaches.

    @cached_property
    def row_bounds(self) -> Floats:
        """The same in the order of the request."""
        bounds = np.empty_like(self.bounds)
        bounds[self.query.rows] = self.bounds
        return bounds


def select(job: Job) -> tuple[list[Part], Searched | None]:
    """The lists that the caller gave, or else those of a search."""
    request, control = job.request, job.control
    targets = len(request.targets)
    if not targets:
        return [], None
    if isinstance(request.neighbors, NeighborLists):
        job.budget.use(request.neighbors)
        source = source_points(request.points, request.period)
        return [Part(source, np.arange(targets), request.targets, request.neighbors)], None

    by_radius = request.neighbors is None and request.radius is not None
    count = request.neighbors or default_count(request.fit_dim, request.degree)
    count = min(count, len(request.points))
    control.announce(targets * (16 * request.dim + 48))
    if not by_radius:
        job.budget.expect(targets * count, count)
    search = Search.of(request, control)
    query = search.query(request, control)

    def find(some: Query) -> Found:
        radii = job.radii(some.rows) if by_radius else None
        if radii is None:
            return search.nearest(some, count, control)
        return search.within(some, radii, control)

    if by_radius:  # A few targets tell whether the whole is affordable, before it is searched.
        lengths = find(query[:: 1 + targets // _PROBES]).lists.lengths
        count = int(lengths.mean()) + 1
        job.budget.expect(targets * count, int(lengths.max()))

    motion = search.sites.motion if request.at_points and not by_radius else None

    def part_of(at: slice) -> tuple[Part, Floats]:
        some = query[at]
        lists, bounds = find(some) if motion is None else motion.nearest(at, count, control)
        job.budget.use(lists)
        return Part(search.source, some.rows, some.centers, lists), bounds

    found = run_all(part_of, spans(targets, part_size(job, targets, count)), control)
    bounds = np.concatenate([bounds for _, bounds in found])
    return [part for part, _ in found], Searched(search, query, count, bounds)


def part_size(job: Job, targets: int, count: int, turns: int = 2) -> int:
    """Targets per task: enough to hide Python, and few enough to keep every thread busy."""
    tasks = turns * thread_count(job.control)
    entries = min(max(-(-targets // tasks) * count, _PART_ENTRIES // 16), _PART_ENTRIES)
    return max(entries // count, 1)
