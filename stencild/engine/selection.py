"""Selecting each target's neighbours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stencild.core.basis import Floats, basis_size
from stencild.core.neighbors import Ints, NeighborLists
from stencild.core.parallel import run_all, spans, thread_count
from stencild.engine.job import Job
from stencild.engine.sweep import Part
from stencild.geometry.neighborhoods import Cloud
from stencild.geometry.sites import Sites, find_sites, spatial_tree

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
class Search:
    """The sites, and the targets in an order in which consecutive ones are close."""

    sites: Sites
    cloud: Cloud
    rows: Ints
    centers: Floats
    count: int  # Of nearest neighbours; unused where a radius selects them.
    bounds: Floats  # In that order, the squared distance that each list reaches.


def select(job: Job) -> tuple[list[Part], Search | None]:
    """The lists that the caller gave, or else those of a search."""
    request, control = job.request, job.control
    targets = len(request.targets)
    if isinstance(request.neighbors, NeighborLists):
        lists = request.neighbors
        job.allowance.use(len(lists.indices), lists.longest)
        cloud = Cloud.of(request.points, request.period)
        return [Part(cloud, np.arange(targets), request.targets, lists)], None

    by_radius = request.neighbors is None and request.radius is not None
    count = request.neighbors or default_count(request.fit_dim, request.degree)
    count = min(count, len(request.points))
    control.announce((len(request.points) + targets) * (16 * request.dim + 48))
    if not by_radius:
        job.allowance.expect(targets * count, count)
    sites = find_sites(request.points, request.period, request.samples, control)
    ordered = sites.everyone
    if request.targets is not request.points:
        ordered = spatial_tree(request.targets, request.period, control)
    cloud = Cloud.of(sites.tree.points, request.period, sites.tree.order)
    search = Search(sites, cloud, ordered.order, ordered.points, count, np.empty(targets))

    def query(at: slice) -> tuple[NeighborLists, Floats]:
        radii = job.radii(search.rows[at]) if by_radius else None
        centers = np.ascontiguousarray(search.centers[at])
        return sites.tree.query(centers, control, k=1 if by_radius else count, radii=radii)

    if by_radius:  # A few targets tell whether the whole is affordable, before it is searched.
        lengths = query(slice(None, None, 1 + targets // _PROBES))[0].lengths
        count = int(lengths.mean()) + 1
        job.allowance.expect(targets * count, int(lengths.max()))

    def find(at: slice) -> Part:
        lists, search.bounds[at] = query(at)
        job.allowance.use(len(lists.indices), lists.longest)
        return Part(cloud, search.rows[at], search.centers[at], lists)

    size = part_size(job, targets, count)
    parts = run_all(find, spans(targets, size), control)
    if control.reach is not None:
        control.reach[search.rows] = np.sqrt(search.bounds)
    return parts, search


def part_size(job: Job, targets: int, count: int, turns: int = 2) -> int:
    """Targets per task: enough to hide Python, and few enough to keep every thread busy."""
    tasks = turns * thread_count(job.control)
    entries = min(max(-(-targets // tasks) * count, _PART_ENTRIES // 16), _PART_ENTRIES)
    return max(entries // count, 1)
