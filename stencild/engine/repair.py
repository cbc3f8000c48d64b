"""Repairing automatic neighbourhoods.

A row that is inexact, amplifies too much or extrapolates looks at ever larger pools of nearest
sites, and takes from each only those that help. It stops at the first sound stencil.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stencild.core.neighbors import Ints, NeighborLists
from stencild.core.parallel import run_all, spans, thread_count
from stencild.engine.diagnosis import method_is_to_blame
from stencild.engine.job import Job
from stencild.engine.selection import Search, part_size
from stencild.engine.sweep import Part, solve_part
from stencild.engine.table import EXTRAPOLATES_ABOVE, Patch, Table
from stencild.geometry.growth import Choice, better_neighbors, spanning_points

LARGEST_POOL = 4096
_SMALL_POOL = 256  # Up to here, one large pool costs less than two rounds.
_SETTLE = 2.5  # Limits that a row settles for, once a pool has had sites off its line or plane.
_MANY = 256  # Failures that make it worth asking first whether any repair can succeed.


def growth_limit(job: Job) -> float:
    """The amplification past which a neighbourhood is grown: the worst 1% or so of random ones."""
    return 0.75 * max(job.request.fit_dim, 2)


def repair(job: Job, search: Search, table: Table) -> Ints:
    """Replace what rows can be bettered, and return their numbers."""
    pending = np.flatnonzero(_unsound(table, slice(None), growth_limit(job))[search.rows])
    pending = _worth_trying(job, search, table, pending)
    attempts: list[Patch] = []
    latest = np.full(len(table.gap), -1, dtype=np.int32)
    pools = _pool_sizes(job, search)
    for pool in pools:
        if not len(pending):
            break
        # One turn a thread, as each task makes a batch of its own for every size of stencil.
        size = part_size(job, len(pending), pool, turns=1)
        chunks = [pending[at] for at in spans(len(pending), size)]
        job.need_scratch(thread_count(job.control) * 128 * pool * (job.basis_size + 4))
        outcomes = run_all(_Round(job, search, table, pool, pool == pools[-1]), chunks, job.control)
        for patch in (patch for patches, _ in outcomes for patch in patches):
            latest[patch.rows] = len(attempts)
            attempts.append(patch)
        pending = np.concatenate([unsettled for _, unsettled in outcomes])
    patches = [
        Patch(patch.rows[last], patch.table, patch.others[last])
        for number, patch in enumerate(attempts)
        if (last := latest[patch.rows] == number).any()
    ]
    if patches:
        table.splice(patches, job.control)
    return np.flatnonzero(latest >= 0)


def _amplifies(table: Table, rows: Ints | slice, limit: float) -> NDArray[np.bool_]:
    return (
        (table.amplification[rows] > limit)
        | (table.gap[rows] > EXTRAPOLATES_ABOVE)
        | table.rough[rows]
    )


def _unsound(table: Table, rows: Ints | slice, limit: float) -> NDArray[np.bool_]:
    return (table.missing[rows] > 0) | _amplifies(table, rows, limit)


def _pool_sizes(job: Job, search: Search) -> list[int]:
    # On a surface a far point may lie on another sheet, so growth stays near and takes all.
    factor, cap = (1.6, 0) if job.request.surface else (4.0, LARGEST_POOL)
    cap = min(max(cap, 4 * search.count), len(search.cloud.points))
    sizes = [search.count]
    if not job.request.surface and 8 * search.count <= min(cap, _SMALL_POOL):
        sizes.append(8 * search.count)
    while sizes[-1] < cap:
        sizes.append(min(int(factor * sizes[-1]), cap))
    return sizes[1:]


@dataclass(frozen=True, eq=False)
class _Round:
    """One size of pool. `at` is always positions in the search's order of the targets."""

    job: Job
    search: Search
    table: Table
    pool: int
    is_last: bool

    def __call__(self, at: Ints) -> tuple[list[Patch], Ints]:
        """The rows that gained, and those that a larger pool may yet help."""
        job, table, rows = self.job, self.table, self.search.rows[at]
        limit = growth_limit(job)
        pools, bounds = self.search.sites.tree.query(
            self.search.centers[at], job.control, k=self.pool
        )
        if job.control.reach is not None:
            job.control.reach[rows] = np.sqrt(bounds)
        if job.request.surface:
            return [self._attempt(at, pools)], at[_unsound(table, rows, limit)]
        choice = self._choose(at, pools)
        usable = np.flatnonzero(~choice.confined | self.is_last)
        patches = [self._attempt(at[usable], choice.lists.take(usable))] if len(usable) else []
        again = np.flatnonzero(
            choice.squeezed & _unsound(table, rows, limit) & (table.missing[rows] == 0)
        )
        if len(again):
            lists = self._choose(at[again], pools.take(again), sparing=True).lists
            patches.append(self._attempt(at[again], lists))
        again = np.flatnonzero(_unsound(table, rows, _SETTLE * limit) & self.is_last)
        if len(again):  # The last resort: what the choice cannot foresee, sheer number may mend.
            lists = self._choose(at[again], pools.take(again), multiple=3).lists
            patches.append(self._attempt(at[again], lists))
        unsettled = _unsound(table, rows, _SETTLE * limit) | (
            choice.confined & _unsound(table, rows, limit)
        )
        return patches, at[unsettled]

    def _choose(
        self, at: Ints, pools: NeighborLists, sparing: bool = False, multiple: int = 1
    ) -> Choice:
        search, indptr, rows = self.search, self.table.indptr, self.search.rows[at]
        most = int((indptr[rows + 1] - indptr[rows]).max())
        return better_neighbors(
            search.cloud, search.centers[at], search.bounds[at], most, pools,
            self.job.request.degree, sparing=sparing, multiple=multiple, insist=self.is_last,
        )  # fmt: skip

    def _attempt(self, at: Ints, lists: NeighborLists) -> Patch:
        """Solve on new lists, and take over the verdicts of the rows that gain."""
        table, rows, limit = self.table, self.search.rows[at], growth_limit(self.job)
        self.job.allowance.use(len(lists.indices), lists.longest)
        grown = solve_part(self.job, Part(self.search.cloud, rows, self.search.centers[at], lists))
        # A target that lay far outside its neighbours extrapolates until they surround it.
        still_outside = (table.gap[rows] > EXTRAPOLATES_ABOVE) & (grown.gap > 0)
        grown.gap[still_outside] = table.gap[rows[still_outside]]
        steadier = (
            (grown.amplification <= np.maximum(table.amplification[rows] / 2, limit))
            & _amplifies(table, rows, limit)
            & (grown.rough <= table.rough[rows])
            & ~((still_outside | grown.rough) & (table.amplification[rows] <= limit))
        )
        missed = table.missing[rows]
        better = np.flatnonzero((grown.missing < missed) | ((grown.missing == missed) & steadier))
        table.adopt_verdicts(rows[better], grown, better)
        return Patch(rows[better], grown, better)


def _worth_trying(job: Job, search: Search, table: Table, pending: Ints) -> Ints:
    """Leave out the rows that fail because of the method, or of the shape of the whole cloud."""
    request = job.request
    failed = pending[table.missing[search.rows[pending]] > 0]
    if len(failed) < _MANY:
        return pending
    if 2 * len(failed) > len(search.rows) and all(
        method_is_to_blame(job, table, int(row)) for row in search.rows[failed[:: len(failed) // 8]]
    ):
        return np.setdiff1d(pending, failed)
    if request.surface or request.samples is not None or request.period is not None:
        return pending
    spanning = spanning_points(search.cloud.points, request.degree)
    if spanning is None:
        return pending
    if job.control.reach is not None:
        job.control.reach[search.rows[failed]] = np.inf

    def hopeless(at: Ints) -> Ints:
        rows = search.rows[at]
        lists = NeighborLists(np.arange(len(at) + 1) * len(spanning), np.tile(spanning, len(at)))
        probe = solve_part(job, Part(search.cloud, rows, search.centers[at], lists))
        return at[
            (probe.missing >= table.missing[rows]) & ~_amplifies(table, rows, growth_limit(job))
        ]

    size = part_size(job, len(failed), len(spanning))
    given_up = run_all(hopeless, [failed[at] for at in spans(len(failed), size)], job.control)
    return np.setdiff1d(pending, np.concatenate(given_up))
