"""Whether a result that the first release stored is still right.

That release chose some neighbourhoods worse, and had fewer doubts. Each kind of fault shows either
in the stored weights, or in a few rows that are solved again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints
from stencild.core.request import Request
from stencild.core.result import Stencils
from stencild.core.status import Status
from stencild.engine.doubts import MOST_OVERSHOOT

_SPREAD, _EXTREME = 512, 64


def is_still_right(
    request: Request, stored: Stencils, solve: Callable[[Request], tuple[Stencils, Floats]]
) -> bool:
    """`solve` is given a request for a few of the targets."""
    starts, sound = stored.indptr[:-1], stored.status <= Status.GROWN
    ways = np.linalg.norm(request.points[stored.indices[starts]] - request.targets, axis=1)
    suspects = [ways, *([] if stored.curvatures is None else [abs(stored.curvatures).sum(axis=1)])]
    for name, operator in request.operators.items():
        total = np.add.reduceat(np.abs(stored.weights[name]), starts)
        if operator.order == 0 and not operator.averages and request.samples is None:
            net = np.abs(np.add.reduceat(stored.weights[name], starts))
            if (sound & (total > MOST_OVERSHOOT * net)).any():
                return False
        elif operator.order == 2 and request.is_automatic:
            suspects += [
                _own_weights(request, stored, name) / (total + 1e-300) * s for s in (1, -1)
            ]
    spread = _spread(np.arange(len(starts)), _SPREAD)
    grown = _spread(np.flatnonzero(stored.status == Status.GROWN), _EXTREME)
    rows = np.unique(
        np.concatenate([spread, grown, *(np.argsort(s)[-_EXTREME:] for s in suspects)])
    )
    if len(suspects) > 2:  # Rows of the boundary have the most extreme signs, and are right.
        rows = np.union1d(
            rows, _spread(np.flatnonzero(suspects[-2] * np.median(suspects[-2]) < 0), _SPREAD)
        )
    on_failure = "reduce" if request.on_failure == "reduce" else "nan"
    fresh, _ = solve(replace(request.take(rows), on_failure=on_failure))
    if ((fresh.status <= Status.GROWN) != sound[rows]).any():
        return False
    if stored.normals is not None and abs(fresh.normals - stored.normals[rows]).max() > 1e-6:
        return False
    differs = np.zeros(len(rows), dtype=bool)
    for name, matrix in fresh.items():
        change = abs(matrix - stored[name][rows]).sum(axis=1)
        differs |= change > 1e-6 * abs(matrix).sum(axis=1)
    if request.is_automatic and request.order < 2 and not request.surface:
        # One sound choice of neighbours is as right as another, where they are scattered.
        differs &= (fresh.status > Status.OK) | (stored.amplification[rows] > fresh.amplification)
        return bool(differs[np.isin(rows, spread)].mean() < 0.02 and differs.mean() < 0.05)
    return not differs.any()


def _spread(rows: Ints, count: int) -> Ints:
    """Some of the rows, in steps that fit no lattice."""
    return (
        rows
        if len(rows) <= count
        else rows[(np.arange(count) * 0.6180339887 % 1 * len(rows)).astype(int)]
    )


def _own_weights(request: Request, stored: Stencils, name: str) -> Floats:
    owners = np.repeat(np.arange(len(request.targets)), np.diff(stored.indptr))
    own = np.ones(len(owners), dtype=bool)
    for points, targets in zip(request.points.T, request.targets.T, strict=True):
        own &= points[stored.indices] == targets[owners]
    return np.asarray(
        np.bincount(owners[own], stored.weights[name][own], len(request.targets)), float
    )
