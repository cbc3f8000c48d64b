"""Repair on a surface: keeping to one side of a crease, and averaging out noise."""

from __future__ import annotations

import numpy as np

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints, NeighborLists, offsets_of
from stencild.engine.doubts import Doubt
from stencild.engine.rows import Verdicts
from stencild.engine.trial import SETTLE, Mask, Trial, strain
from stencild.geometry import creases, survey


def keep_to_one_side(trial: Trial, at: Ints) -> Ints:
    """Give the rows that span a crease the sites of their own face. Returns all such rows."""
    request, found = trial.job.request, [at[:0]]
    size = max(creases.pool_size(request.dim), 4 * trial.count)
    for some, (lists, _) in trial.pools(at, size):
        full = np.flatnonzero(lists.lengths >= size)
        some, lists = some[full], lists.take(full)
        if not len(some):
            continue
        sites, ways = trial.search.in_order(trial.measured(some), lists, size)
        creased, inliers = creases.own_side(ways, trial.count, request.degree)
        some, sites, inliers = some[creased], sites[creased], inliers[creased]
        chosen = inliers & (np.cumsum(inliers, axis=1) <= trial.count)
        trial.best["doubt"][some] = np.maximum(trial.best["doubt"][some], Doubt.ROUGH)
        for kept in (chosen, inliers):
            left = trial.best["doubt"][some] == Doubt.ROUGH
            lists = NeighborLists(offsets_of(kept[left].sum(axis=1)), sites[left][kept[left]])
            trial.attempt(some[left], lists, lambda old, new: _is_clean(trial, new))
        found.append(some)
    return np.concatenate(found)


def _is_clean(trial: Trial, new: Verdicts) -> Mask:
    steady = strain(new, trial.limit) <= 2 * SETTLE
    return np.asarray((new["missing"] == 0) & (new["doubt"] == Doubt.NONE) & steady)


def average_noise(trial: Trial, at: Ints) -> None:
    """Take more neighbours where that steadies the normal, and does not reach round a corner."""
    usual = survey.roughness(trial.job.request).misfit
    most = 1.5 * np.maximum(trial.best["misfit"], usual)
    for size in trial.count * np.array([2, 4, 8][: 3 if trial.job.request.degree < 3 else 2]):
        at = at[trial.best["doubt"][at] == Doubt.ROUGH]
        if trial.metrics is not None:  # More of each line of a scan, and not more lines.
            trial.metrics[at] = (trial.metrics[at] + np.eye(trial.metrics.shape[1])) / 2
        for some, (lists, _) in trial.pools(at, int(size)):

            def is_steadier(old: Verdicts, new: Verdicts, most: Floats = most[some]) -> Mask:
                is_noise = new["misfit"] <= most
                new["doubt"][~is_noise] = Doubt.ROUGH
                return np.asarray(
                    is_noise
                    & (new["missing"] <= old["missing"])
                    & (strain(new, trial.limit) <= SETTLE)
                )

            trial.attempt(some, lists, is_steadier)
