"""Repair's last step: interior rows of an elliptic operator whose own weight has the wrong sign.

Such a row is exact, yet makes a growing mode. On the boundary that sign is natural.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints
from stencild.engine.doubts import DOMINANT, Doubt
from stencild.engine.rows import Verdicts
from stencild.engine.trial import SETTLE, Mask, Trial, is_doubtful, strain
from stencild.geometry.metric import principal_directions, unit_vectors

_SURROUNDED = 0.3  # Inside, every direction has a neighbour at no less than this cosine,
_DEEP = 0.6  # and one this share of the first neighbours' reach along it.
_GROWTH = (1.5, 2.25, 3.4, 0.7, 5.0)


def mend_signs(trial: Trial, at: Ints) -> None:
    """Try other numbers of neighbours for the interior rows, and mark those that stay wrong."""

    def is_mended(old: Verdicts, new: Verdicts) -> Mask:
        steady = strain(new, trial.limit) <= np.maximum(strain(old, trial.limit), SETTLE)
        exact = new["missing"] <= old["missing"]
        # A wrong sign is worth trading for any right one, and a right one only for a dominant one.
        firm = new["looseness"] <= DOMINANT * (old["looseness"] > DOMINANT)
        return np.asarray(exact & steady & firm & ~is_doubtful(new))

    deep = np.zeros(len(trial.query), dtype=bool)
    for some, (lists, _) in trial.pools(at, 3 * trial.count):
        size = int(lists.lengths.min())
        _, ways = trial.search.in_order(trial.measured(some), lists, max(size, trial.count))
        inside, deep[some] = _depths(trial, some, ways)
        some = some[inside]
        for growth in _GROWTH:
            for those, found in trial.pools(
                some[trial.best["looseness"][some] > 0], round(growth * trial.count)
            ):
                trial.attempt(those, found.lists, is_mended)
    if trial.job.request.samples is not None:  # Beside a flux, either sign can be right.
        return
    wrong = deep & (trial.best["looseness"] > DOMINANT) & (trial.best["doubt"] == Doubt.NONE)
    trial.best["doubt"][wrong] = Doubt.SIGN


def _depths(trial: Trial, at: Ints, ways: Floats) -> tuple[Mask, Mask]:
    """Which targets have neighbours all round them, and which have those well away."""
    request = trial.job.request
    if trial.metrics is not None:
        ways = ways @ trial.metrics[at].swapaxes(1, 2)
    ways = ways @ principal_directions(ways)[:, : request.fit_dim].swapaxes(1, 2)
    directions = _directions(request.fit_dim).T
    inside = (unit_vectors(ways) @ directions).max(axis=1).min(axis=1) > _SURROUNDED
    reach = np.linalg.norm(ways[:, trial.count - 1], axis=1)
    return inside, inside & (
        (ways[:, : 2 * trial.count] @ directions).max(axis=1).min(axis=1) > _DEEP * reach
    )


@cache
def _directions(dim: int) -> Floats:
    """Evenly spread unit vectors, with the axes and their opposites."""
    steps = np.indices([7 if dim < 4 else 3] * dim).reshape(dim, -1).T - (3 if dim < 4 else 1)
    return unit_vectors(steps[abs(steps).max(axis=1) == abs(steps).max()].astype(float))
