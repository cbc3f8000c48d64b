"""Repair's last step: interior rows of an elliptic operator whose own weight has the wrong sign.

Such a row is exact, yet makes a growing mode. On the boundary that sign is natural.
"""

from __future__ import annotations

import numpy as np

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints, NeighborLists
from stencild.engine.doubts import Doubt
from stencild.engine.rows import Verdicts
from stencild.engine.sums import DOMINANT
from stencild.engine.trial import SETTLE, Mask, Trial, is_doubtful, strain
from stencild.geometry.metric import principal_directions
from stencild.kernels.ways import fill_depths

_INSIDE, _DEEP = 0.1, 0.6  # The `_depths` from which a row is repaired, and is doubted.
_GROWTH = (1.5, 2.25, 3.4, 0.7, 5.0)


def mend_signs(trial: Trial, at: Ints) -> None:
    """Try other numbers of neighbours for the interior rows, and mark those that stay wrong."""

    def is_mended(old: Verdicts, new: Verdicts) -> Mask:
        steady = strain(new, trial.limit) <= np.maximum(strain(old, trial.limit), SETTLE)
        exact = new["missing"] <= old["missing"]
        # A wrong sign is worth trading for any right one, and a right one only for a dominant one.
        firm = new["looseness"] <= DOMINANT * (old["looseness"] > DOMINANT)
        return np.asarray(exact & steady & firm & ~is_doubtful(new))

    depths = np.zeros(len(trial.query))
    for some, (lists, _) in trial.pools(at, 2 * trial.count):
        depths[some] = _depths(trial, some, lists)
    at = at[depths[at] > _INSIDE]
    for growth in _GROWTH:
        if not len(at):
            return
        # Near the boundary, a wide stencil mends a wrong sign but never firms up a right one.
        worth = (trial.best["looseness"][at] > DOMINANT) | (depths[at] > _DEEP) | (growth < 3)
        for some, (lists, _) in trial.pools(at[worth], round(growth * trial.count)):
            trial.attempt(some, lists, is_mended)
        at = at[trial.best["looseness"][at] > 0]
    if trial.job.request.samples is None:  # Beside a flux, either sign can be right.
        wrong = at[(depths[at] > _DEEP) & (trial.best["looseness"][at] > DOMINANT)]
        trial.best["doubt"][wrong] = np.maximum(trial.best["doubt"][wrong], Doubt.SIGN)


def _depths(trial: Trial, at: Ints, lists: NeighborLists) -> Floats:
    """How far the sites go on towards each target's emptiest side, over the reach of half of them.

    It is 0 on the boundary.
    """
    ways = trial.search.table(trial.query[at], lists)
    if trial.metrics is not None:
        ways = ways @ trial.metrics[at].swapaxes(1, 2)
    request = trial.job.request
    if request.fit_dim < request.dim:
        ways = ways @ principal_directions(ways)[:, : request.fit_dim].swapaxes(1, 2)
    depths = np.empty(len(at))
    fill_depths(ways, np.empty(ways.shape[1]), np.empty(ways.shape[2]), depths)
    return np.asarray(depths * 2 ** (1 / request.fit_dim))
