"""Repairing automatic neighbourhoods: which rows need it, and the order of the remedies."""

from __future__ import annotations

from math import ceil
from typing import NamedTuple

import numpy as np

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints, NeighborLists
from stencild.core.parallel import run_all, spans, thread_count
from stencild.engine.diagnosis import method_is_to_blame
from stencild.engine.doubts import LOOSE, Doubt
from stencild.engine.following import follow_spacing
from stencild.engine.growing import grow
from stencild.engine.job import Job
from stencild.engine.review import on_one_sheet
from stencild.engine.rows import Patch, Rows, Verdicts
from stencild.engine.selection import Searched, part_size
from stencild.engine.signs import mend_signs
from stencild.engine.smoothing import average_noise, keep_to_one_side
from stencild.engine.sweep import Part, solve_part
from stencild.engine.trial import Mask, Trial, growth_limit, is_doubtful, is_unsound, strain
from stencild.geometry import creases, survey
from stencild.geometry.growth import spanning_points
from stencild.geometry.metric import WORTHWHILE

_RUN, _TASK = 512, 1 << 15  # The fewest and the most rows of a task.
_MANY = 256  # Failures that make it worth asking first whether any repair can succeed.


class Repaired(NamedTuple):
    """What repair made of the first rows."""

    patches: list[Patch]
    rows: Ints  # The rows that it looked at,
    verdicts: Verdicts  # and their verdicts now.
    bounds: Floats  # In the query's order, the squared distance out to which sites were looked at.


def repair(job: Job, searched: Searched, first: Rows) -> Repaired:
    """Better rows for those that need them."""
    request, rows, verdicts = job.request, searched.query.rows, first.verdicts
    unsound = is_unsound(verdicts, growth_limit(job)) | (verdicts["looseness"] > LOOSE)
    uneven = verdicts["lined"] > 0
    if request.order and (layers := survey.layers(request)) is not None:
        uneven[rows] |= layers.stretches(searched.query.centers, searched.count) > WORTHWHILE
    # A sheet has no next plane to find. Nor does a value need one, which may be another face.
    if (not request.order and request.fit_dim > 2) or on_one_sheet(job, verdicts):
        uneven[:] = False
    needy = (unsound | uneven | _may_be_creased(job, verdicts)) & ~verdicts["empty"]
    # A list that reaches without end has every site that its target may use.
    pending = np.flatnonzero(needy[rows] & (searched.bounds < np.inf))
    pending, probed = _worth_trying(job, searched, first, pending)
    bounds = searched.bounds.copy()
    bounds[probed] = np.inf
    if not len(pending):
        return Repaired([], pending, verdicts[:0], bounds)

    def mend(at: Ints) -> Trial:
        own = rows[at]
        sizes = first.indptr[own + 1] - first.indptr[own]
        trial = Trial(job, searched, at, verdicts.take(own), sizes)
        _mend(trial, np.flatnonzero(uneven[own]))
        return trial

    # Few tasks, as each makes a batch of its own for every size of stencil. They take runs of rows
    # in turn, since some parts of a cloud are far more work than others.
    threads, size = thread_count(job.control), len(pending)
    count = min(threads * ceil(size / (threads * _TASK)), ceil(size / _RUN))
    runs = np.arange(size) // max(ceil(size / (4 * count)), _RUN)
    tasks = np.split(
        np.argsort(runs % count, kind="stable"), np.bincount(runs % count).cumsum()[:-1]
    )
    trials = run_all(mend, [pending[at] for at in tasks], job.control)
    best = np.empty(len(pending), verdicts.dtype)
    for at, trial in zip(tasks, trials, strict=True):
        bounds[pending[at]] = np.maximum(bounds[pending[at]], trial.reach)
        best.put(at, trial.best)
    patches = [patch for trial in trials for patch in trial.patches]
    return Repaired(patches, rows[pending], best, bounds)


def _mend(trial: Trial, uneven: Ints) -> None:
    """Each remedy in turn, for the rows that the earlier ones left."""
    best, request = trial.best, trial.job.request
    confined = follow_spacing(trial, uneven)
    left = ~trial.follows & (best["doubt"] != Doubt.FAR)
    if request.order:
        left[confined] &= best["missing"][confined] > 0
    if (suspect := _may_be_creased(trial.job, best) & ~trial.follows).any():
        left[keep_to_one_side(trial, np.flatnonzero(suspect))] = False
    if (noisy := (best["doubt"] == Doubt.ROUGH) & (left | trial.follows)).any():
        average_noise(trial, np.flatnonzero(noisy))
    left &= (best["doubt"] != Doubt.ROUGH) | (best["missing"] > 0)
    grow(trial, np.flatnonzero(left & trial.unsound()))
    mend_signs(trial, np.flatnonzero((best["looseness"] > LOOSE) & (best["missing"] == 0)))
    lost = trial.lost & ~trial.follows & (best["doubt"] == Doubt.NONE)
    best["doubt"][lost] = Doubt.ROUGH if request.surface else Doubt.LAYER
    if request.order and request.fit_dim == request.dim:
        best["confined"][confined] = True
    # The review goes by what the nearest sites showed.
    for name in ("lined", "stretched", "hollow"):
        best[name] = trial.first[name]
    best["follows"] = trial.follows


def _may_be_creased(job: Job, verdicts: Verdicts) -> Mask:
    """Which rows of a surface miss a smooth sheet by more than is usual there."""
    request = job.request
    suspect = verdicts["relative_misfit"] > creases.SMOOTH
    if request.fit_dim != request.dim - 1 or request.fit_dim > 2 or not suspect.any():
        return np.zeros_like(suspect)
    return np.asarray(
        suspect & (verdicts["relative_misfit"] > 2 * survey.roughness(request).relative)
    )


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
    if request.fit_dim < request.dim or request.samples is not None or request.period is not None:
        return pending, failed[:0]
    key, kept = (spanning_points, request.degree), request.cloud.kept
    if key not in kept:
        kept[key] = spanning_points(source.points, request.degree)
    if (spanning := kept[key]) is None:
        return pending, failed[:0]

    def hopeless(at: Ints) -> Ints:
        lists = NeighborLists(np.arange(len(at) + 1) * len(spanning), np.tile(spanning, len(at)))
        probe = solve_part(job, Part(source, query.rows[at], query.centers[at], lists))
        now = first.verdicts.take(query.rows[at])
        no_better = probe.verdicts["missing"] >= now["missing"]
        return at[no_better & (strain(now, growth_limit(job)) <= 1) & ~is_doubtful(now)]

    size = part_size(job, len(failed), len(spanning))
    given_up = run_all(hopeless, [failed[at] for at in spans(len(failed), size)], job.control)
    return np.setdiff1d(pending, np.concatenate(given_up)), failed
