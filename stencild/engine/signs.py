"""Repair's last step: interior rows of an elliptic operator whose own weight has the wrong sign.

Such a row is exact, yet makes a growing mode. On the boundary that sign is natural.
"""

from __future__ import annotations

import numpy as np

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints, NeighborLists
from stencild.engine.doubts import DOMINANT, Doubt
from stencild.engine.rows import Verdicts
from stencild.engine.trial import SETTLE, Mask, Trial, is_doubtful, strain
from stencild.geometry.metric import principal_directions, unit_vectors

_SURROUNDED = 0.3  # Inside, a site lies at this cosine or more towards the emptiest side,
_INSIDE, _DEEP = 0.1, 0.6  # and one this share of the first neighbours' reach that way.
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
        for some, (lists, _) in trial.pools(at, round(growth * trial.count)):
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
    ways = np.ascontiguousarray(ways.swapaxes(1, 2))  # The sums run far faster along the sites.
    lengths = np.sqrt(np.einsum("ndk,ndk->nk", ways, ways)) + 1e-300
    side, depths = -unit_vectors(ways.sum(axis=2)), np.full(len(at), np.inf)
    for _ in range(4):  # Turn square to the site that lies most that way.
        along = np.einsum("ndk,nd->nk", ways, side)
        nearest = np.arange(len(at)), (along / lengths).argmax(axis=1)
        cosines = along[nearest] / lengths[nearest]
        depths = np.minimum(depths, np.where(cosines > _SURROUNDED, along.max(axis=1), 0.0))
        side = unit_vectors(
            side - (cosines / lengths[nearest])[:, None] * ways[nearest[0], :, nearest[1]]
        )
    return np.asarray(depths / lengths.max(axis=1) * 2 ** (1 / request.fit_dim))
