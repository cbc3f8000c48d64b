"""Repairing automatic neighbourhoods.

A row that is inexact, amplifies too much or extrapolates looks at ever larger pools of nearest
sites, and takes from each only those that help. It stops at the first sound stencil.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints, NeighborLists
from stencild.core.parallel import run_all, spans, thread_count
from stencild.engine.diagnosis import method_is_to_blame
from stencild.engine.job import Job
from stencild.engine.rows import EXTRAPOLATES_ABOVE, Patch, Rows, Verdicts
from stencild.engine.selection import Searched, part_size
from stencild.engine.sweep import Part, solve_part
from stencild.geometry.growth import Choice, better_neighbors, spanning_points
from stencild.kernels.enrich import Pools, Rule

LARGEST_POOL = 4096
_SMALL_POOL = 256  # Up to here, one large pool costs less than two rounds.
_SETTLE = 2.5  # Limits that a row settles for, once a pool has had sites off its line or plane.
_MANY = 256  # Failures that make it worth asking first whether any repair can succeed.


def growth_limit(job: Job) -> float:
    """The amplification past which a neighbourhood is grown: the worst 1% or so of random ones."""
    return 0.75 * max(job.request.fit_dim, 2)


def repair(job: Job, searched: Searched, first: Rows) -> tuple[list[Patch], Floats]:
    """Better rows, and in the query's order the squared distance out to which each looked."""
    rows, bounds = searched.query.rows, searched.bounds.copy()
    unsound = _unsound(first.verdicts, growth_limit(job)) & ~first.verdicts["empty"]
    pending = np.flatnonzero(unsound[rows])
    pending, probed = _worth_trying(job, searched, first, pending)
    bounds[probed] = np.inf
    verdicts = first.verdicts[rows[pending]]
    patches: list[Patch] = []
    pools = _pool_sizes(job, searched)
    for pool in pools:
        if not len(pending):
            break
        # One turn a thread, as each task makes a batch of its own for every size of stencil.
        chunks = spans(len(pending), part_size(job, len(pending), pool, turns=1))
        job.budget.scratch(thread_count(job.control) * 128 * pool * (job.basis_size + 4))
        attempt = _Round(job, searched, first, pool, pool == pools[-1])
        outcomes = run_all(attempt, [(pending[at], verdicts[at]) for at in chunks], job.control)
        patches += [patch for outcome in outcomes for patch in outcome.patches]
        bounds[pending] = np.concatenate([outcome.bounds for outcome in outcomes])
        unsettled = np.concatenate([outcome.unsettled for outcome in outcomes])
        verdicts = np.concatenate([outcome.verdicts for outcome in outcomes])[unsettled]
        pending = pending[unsettled]
    return patches, bounds


def _amplifies(verdicts: Verdicts, limit: float) -> NDArray[np.bool_]:
    outside = verdicts["gap"] > EXTRAPOLATES_ABOVE
    return np.asarray((verdicts["amplification"] > limit) | outside | verdicts["rough"])


def _unsound(verdicts: Verdicts, limit: float) -> NDArray[np.bool_]:
    return np.asarray((verdicts["missing"] > 0) | _amplifies(verdicts, limit))


def _pool_sizes(job: Job, searched: Searched) -> list[int]:
    by_choice, count = job.space.grows_by_choice, searched.count
    factor, cap = (4.0, LARGEST_POOL) if by_choice else (1.6, 0)
    cap = min(max(cap, 4 * count), len(searched.search.source.points))
    sizes = [count]
    if by_choice and 8 * count <= min(cap, _SMALL_POOL):
        sizes.append(8 * count)
    while sizes[-1] < cap:
        sizes.append(min(int(factor * sizes[-1]), cap))
    return sizes[1:]


class _Outcome(NamedTuple):
    patches: list[Patch]
    verdicts: Verdicts  # Of the best rows so far.
    unsettled: NDArray[np.bool_]  # A larger pool may yet help these.
    bounds: Floats


@dataclass(frozen=True, eq=False)
class _Round:
    """One size of pool."""

    job: Job
    searched: Searched
    first: Rows
    pool: int
    is_last: bool

    def __call__(self, task: tuple[Ints, Verdicts]) -> _Outcome:
        """Try the targets at some positions of the query, whose best rows have these verdicts."""
        job, search, limit = self.job, self.searched.search, growth_limit(self.job)
        query, reaches, best = (
            self.searched.query[task[0]],
            self.searched.bounds[task[0]],
            task[1].copy(),
        )
        pools, bounds = search.nearest(query, self.pool, job.control)
        most = self.first.indptr[query.rows + 1] - self.first.indptr[query.rows]
        patches = []

        def choose(at: Ints, sparing: bool = False, multiple: int = 1) -> Choice:
            lists, rule = (
                pools.take(at) if len(at) < len(query) else pools,
                Rule(sparing, multiple, self.is_last),
            )
            chosen = Pools(query.centers[at], reaches[at], lists.indptr, lists.indices)
            return better_neighbors(
                search.source, chosen, int(most[at].max()), job.request.degree, rule
            )

        def attempt(at: Ints, lists: NeighborLists) -> None:
            job.budget.use(lists)
            grown = solve_part(job, Part(search.source, query.rows[at], query.centers[at], lists))
            better = np.flatnonzero(_gains(best[at], grown.verdicts, limit))
            best[at[better]] = grown.verdicts[better]
            patches.append(Patch(query.rows[at[better]], grown, better))

        everyone = np.arange(len(query))
        if not job.space.grows_by_choice:
            attempt(everyone, pools)
            return _Outcome(patches, best, _unsound(best, limit), bounds)
        choice = choose(everyone)
        if len(at := np.flatnonzero(~choice.confined | self.is_last)):
            attempt(at, choice.lists.take(at))
        if len(
            at := np.flatnonzero(choice.rescaled & _unsound(best, limit) & (best["missing"] == 0))
        ):
            attempt(at, choose(at, sparing=True).lists)
        # The last resort: what the choice cannot foresee, sheer number may mend.
        if len(at := np.flatnonzero(_unsound(best, _SETTLE * limit) & self.is_last)):
            attempt(at, choose(at, multiple=3).lists)
        unsettled = _unsound(best, _SETTLE * limit) | (choice.confined & _unsound(best, limit))
        return _Outcome(patches, best, unsettled, bounds)


def _gains(old: Verdicts, new: Verdicts, limit: float) -> NDArray[np.bool_]:
    """Which new rows are better. A far target keeps its gap until neighbours surround it."""
    still_outside = (old["gap"] > EXTRAPOLATES_ABOVE) & (new["gap"] > 0)
    new["gap"][still_outside] = old["gap"][still_outside]
    steadier = (
        (new["amplification"] <= np.maximum(old["amplification"] / 2, limit))
        & _amplifies(old, limit)
        & (new["rough"] <= old["rough"])
        & ~((still_outside | new["rough"]) & (old["amplification"] <= limit))
    )
    fewer, as_many = new["missing"] < old["missing"], new["missing"] == old["missing"]
    return np.asarray(fewer | (as_many & steadier))


def _worth_trying(job: Job, searched: Searched, first: Rows, pending: Ints) -> tuple[Ints, Ints]:
    """Leave out the rows that fail because of the method, or of the shape of the whole cloud.

    Also returns those that were tried against the whole cloud.
    """
    request, source, query = job.request, searched.search.source, searched.query
    failed = pending[first.verdicts["missing"][query.rows[pending]] > 0]
    if len(failed) < _MANY:
        return pending, failed[:0]
    if 2 * len(failed) > len(query) and all(
        method_is_to_blame(job, first, int(row)) for row in query.rows[failed[:: len(failed) // 8]]
    ):
        return np.setdiff1d(pending, failed), failed[:0]
    plain = job.space.grows_by_choice and request.samples is None and request.period is None
    spanning = spanning_points(source.points, request.degree) if plain else None
    if spanning is None:
        return pending, failed[:0]

    def hopeless(at: Ints) -> Ints:
        lists = NeighborLists(np.arange(len(at) + 1) * len(spanning), np.tile(spanning, len(at)))
        probe = solve_part(job, Part(source, query.rows[at], query.centers[at], lists))
        now = first.verdicts[query.rows[at]]
        no_better = probe.verdicts["missing"] >= now["missing"]
        return at[no_better & ~_amplifies(now, growth_limit(job))]

    size = part_size(job, len(failed), len(spanning))
    given_up = run_all(hopeless, [failed[at] for at in spans(len(failed), size)], job.control)
    return np.setdiff1d(pending, np.concatenate(given_up)), failed
