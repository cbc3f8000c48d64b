"""The shape tier's way through a batch: look up, solve each new shape once, verify, keep."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from stencild.cache.disk import Disk
from stencild.cache.keys import family_key
from stencild.cache.records import Longs, Records, fingerprints
from stencild.cache.shapes import ShapeStore
from stencild.core.basis import Floats
from stencild.core.control import Control
from stencild.kernels.simd import LANES
from stencild.kernels.tiles import untile
from stencild.kernels.verify import EXACT
from stencild.plugin import Batch

SMALL_REQUEST = 4096
"""Up to this many targets, shapes are kept whatever they cost to solve."""
COSTLY_BASIS = 28
"""From this many monomials on, even a cheap method's solve costs many times a lookup."""
_PROBED_TILES = 16

Solver = Callable[[Batch], Floats]
Judge = Callable[[Floats, float], Floats]


class ShapeMemo:
    """Stands between the engine and the method for one request, on any number of threads.

    Without a store it finds the repeats within each batch, so no result depends on timing.
    """

    def __init__(
        self,
        solver_key: str,
        cheap: bool,
        targets: int,
        control: Control,
        store: ShapeStore | None = None,
        disk: Disk | None = None,
        allowance: int = 0,
    ) -> None:
        self._solver_key, self._cheap, self._control = solver_key, cheap, control
        self._store, self._disk = store, disk
        self._small, self._rows_left = targets <= SMALL_REQUEST, targets
        self._allowance = allowance  # Bytes; past them the request would evict its own shapes.
        self._loaded: set[int] = set()

    def solve(
        self, batch: Batch, solver: Solver, judge: Judge
    ) -> tuple[Floats, Floats, NDArray[np.bool_] | None]:
        """Tiled weights, their amplification by `judge`, and which rows were reused."""
        family = family_key(self._solver_key, batch)
        if not self._pays(batch, family):
            weights = solver(batch)
            return weights, judge(weights, EXACT), None

        records = Records(batch, family)
        weights, leaders = self._solve_new_shapes(batch, records, solver)
        amplification = judge(weights, EXACT)
        if np.isnan(amplification).any():
            exact = ~np.isnan(amplification).any(axis=1).ravel()[: batch.size]
            leaders, doubtful = leaders[exact[leaders]], np.flatnonzero(records.reused & ~exact)
            if len(doubtful):
                records.reused[doubtful] = False
                _solve_rows(batch, doubtful, solver, weights)
                amplification = judge(weights, EXACT)
        self._keep(records, leaders)
        return weights, amplification, records.reused

    def _pays(self, batch: Batch, family: Floats) -> bool:
        """The skip rule."""
        light = self._cheap and len(batch.recipe) < COSTLY_BASIS
        if self._store is not None and (self._small or not light):
            return True
        if batch.size < 2:
            return False
        keys, _ = fingerprints(batch, family, min(len(batch.tiles.points), _PROBED_TILES))
        distinct = len(set(keys.tolist()))
        return 2 * distinct <= len(keys) if light else distinct < len(keys)

    def _solve_new_shapes(
        self, batch: Batch, records: Records, solver: Solver
    ) -> tuple[Floats, Longs]:
        """All weights, and the rows that were solved as the first of their shape."""
        weights = None
        if self._store is not None:
            self._store.look_for_blocks()
            for found in self._store.candidates(records.keys, self._loaded, self._control):
                weights = _blank_weights(batch) if weights is None else weights
                records.reuse(*found, weights)
        pending = (~records.reused).nonzero()[0]
        leaders, leader_of = _first_of_each(records.keys, pending)
        if len(leaders) == batch.size:
            weights = solver(batch)
            records.attach(weights, leaders)
            return weights, leaders

        weights = _blank_weights(batch) if weights is None else weights
        _solve_rows(batch, leaders, solver, weights)
        records.attach(weights, leaders)
        follows = leader_of != pending
        followers, starts = pending[follows], leader_of[follows] * records.values.shape[1]
        records.reuse(followers, records.values.reshape(-1), starts, weights)
        _solve_rows(batch, followers[~records.reused[followers]], solver, weights)
        return weights, leaders

    def _keep(self, records: Records, rows: Longs) -> None:
        if self._store is not None and len(rows) and self._allowance > 0:
            self._allowance -= len(rows) * records.values[0].nbytes
            self._store.add(records, rows, self._rows_left * len(rows) // len(records.keys))
            if self._disk is not None:
                self._disk.throttle()
        self._rows_left -= len(records.keys)


def _first_of_each(keys: Longs, rows: Longs) -> tuple[Longs, Longs]:
    """The first of the rows with each key, rising; and that one for each row."""
    if len(rows) < 2:
        return rows, rows
    _, firsts, which = np.unique(keys[rows], return_index=True, return_inverse=True)
    return rows[np.sort(firsts)], rows[firsts[which]]


def _blank_weights(batch: Batch) -> Floats:
    weights = batch.scratch("cache weights", len(batch.tiles.points), *batch.shape[1:])
    weights[-1] = 0.0  # For the spare lanes.
    return weights


def _solve_rows(batch: Batch, rows: Longs, solver: Solver, weights: Floats) -> None:
    if len(rows):
        weights[rows // LANES, :, :, rows % LANES] = untile(solver(batch.take(rows)), len(rows))
