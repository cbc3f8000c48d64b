"""Repairing automatic neighbourhoods by adding the neighbours that help.

A row that is inexact, amplifies too much or extrapolates looks at ever larger pools of nearest
sites, and takes from each only the few that it lacks. It stops at the first sound stencil.
"""

from __future__ import annotations

import os
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from stencild.core.neighbors import Ints, NeighborLists
from stencild.core.parallel import run_all, spans, thread_count
from stencild.engine.diagnosis import method_is_to_blame
from stencild.engine.job import Job
from stencild.engine.selection import Search, part_size
from stencild.engine.sweep import Part, solve_part
from stencild.engine.table import EXTRAPOLATES_ABOVE, WEAK_ABOVE, Patch, Table
from stencild.geometry.growth import spanning_points, with_helpers

GROW_ABOVE = float(os.environ.get("GROW", 10.0))
"""The amplification past which an automatic neighbourhood is grown."""
LARGEST_POOL = 4096
_MANY = 256  # Failures that make it worth asking first whether any repair can succeed.


def repair(job: Job, search: Search, table: Table) -> Ints:
    """Replace what rows can be bettered, and return their numbers."""
    pending = np.flatnonzero(_unsound(table, slice(None))[search.rows])
    pending = _worth_trying(job, search, table, pending)
    attempts: list[Patch] = []
    latest = np.full(len(table.gap), -1, dtype=np.int32)
    for pool in _pool_sizes(job, search):
        if not len(pending):
            break
        chunks = [pending[at] for at in spans(len(pending), part_size(job, len(pending), pool))]
        job.need_scratch(thread_count(job.control) * 128 * pool * (job.basis_size + 4))
        for patch in run_all(
            lambda at, pool=pool: _attempt(job, search, table, at, pool),  # type: ignore[misc]
            chunks,
            job.control,
        ):
            latest[patch.rows] = len(attempts)
            attempts.append(patch)
        pending = pending[_unsound(table, search.rows[pending])]
    patches = [
        Patch(patch.rows[last], patch.table, patch.others[last])
        for number, patch in enumerate(attempts)
        if (last := latest[patch.rows] == number).any()
    ]
    if patches:
        table.splice(patches, job.control)
    return np.flatnonzero(latest >= 0)


def _unsound(table: Table, rows: Ints | slice) -> NDArray[np.bool_]:
    return (
        (table.missing[rows] > 0)
        | (table.amplification[rows] > GROW_ABOVE)
        | (table.gap[rows] > EXTRAPOLATES_ABOVE)
    )


def _pool_sizes(job: Job, search: Search) -> Iterator[int]:
    # On a surface a far point may lie on another sheet, so growth stays near and takes all.
    factor, cap = (
        (1.6, 4 * search.count)
        if job.request.surface
        else (float(os.environ.get("PF", 4.0)), LARGEST_POOL)
    )
    cap = min(max(cap, 4 * search.count), len(search.cloud.points))
    pool = search.count
    while pool < cap:
        pool = min(int(factor * pool), cap)
        yield pool


def _attempt(job: Job, search: Search, table: Table, at: Ints, pool: int) -> Patch:
    """Grow some rows from pools of one size, and keep the verdicts of those that gain."""
    rows, centers = search.rows[at], search.centers[at]
    lists, bounds = search.sites.tree.query(centers, job.control, k=pool)
    if job.control.reach is not None:
        job.control.reach[rows] = np.sqrt(bounds)
    if not job.request.surface:
        lists = with_helpers(search.cloud, centers, search.bounds[at], lists, job.request.degree)
    job.allowance.use(len(lists.indices), int(np.diff(lists.indptr).max()))
    grown = solve_part(job, Part(search.cloud, rows, centers, lists))

    # A target that lay far outside its neighbours extrapolates until they are on both sides.
    still_outside = (table.gap[rows] > EXTRAPOLATES_ABOVE) & (grown.gap > 0)
    grown.gap[still_outside] = table.gap[rows][still_outside]
    longer = np.diff(grown.indptr) > table.indptr[rows + 1] - table.indptr[rows]
    old, new = table.amplification[rows], grown.amplification
    sound = (
        (new <= GROW_ABOVE) & (grown.gap <= EXTRAPOLATES_ABOVE) & (grown.rough <= table.rough[rows])
    )
    gains = sound | ((old > WEAK_ABOVE) & (new < old / 2))
    missed, misses = table.missing[rows], grown.missing
    better = np.flatnonzero(
        longer & ((misses < missed) | ((misses == missed) & gains & (_needs(table, rows))))
    )
    table.adopt_verdicts(rows[better], grown, better)
    return Patch(rows[better], grown, better)


def _needs(table: Table, rows: Ints) -> NDArray[np.bool_]:
    """Whether the exact operators of these rows could gain from more neighbours."""
    return (table.amplification[rows] > GROW_ABOVE) | (table.gap[rows] > EXTRAPOLATES_ABOVE)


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
        return at[(probe.missing >= table.missing[rows]) & ~_needs(table, rows)]

    size = part_size(job, len(failed), len(spanning))
    given_up = run_all(hopeless, [failed[at] for at in spans(len(failed), size)], job.control)
    return np.setdiff1d(pending, np.concatenate(given_up))
