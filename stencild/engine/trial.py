"""Trying other neighbourhoods for some targets, and keeping the best of each."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints, NeighborLists
from stencild.core.parallel import spans
from stencild.engine.doubts import Doubt
from stencild.engine.job import Job
from stencild.engine.rows import EXTRAPOLATES_ABOVE, Patch, Verdicts
from stencild.engine.selection import Searched
from stencild.engine.sweep import Part, solve_part
from stencild.geometry import metric
from stencild.geometry.query import Query
from stencild.geometry.search import Found

Mask = NDArray[np.bool_]
Judge = Callable[[Verdicts, Verdicts], Mask]
"""From the best verdicts so far and new ones, which new rows to take."""

SETTLE = 2.5  # How many times the limit a row settles for, once cheap remedies are used up.
_ENTRIES = 1 << 19  # Of the pools that are held at a time, where their offsets are too.
_OVERSHOOT = 4.0  # The Σ|w| of a value past which a neighbourhood is grown.


def growth_limit(job: Job) -> float:
    """The amplification past which a neighbourhood is grown: the worst 1% or so of random ones."""
    return 0.75 * max(job.request.fit_dim, 2) * job.solver.method.amplifies


def strain(verdicts: Verdicts, limit: float) -> Floats:
    """How many times its limit a row amplifies or overshoots."""
    return np.asarray(
        np.maximum(verdicts["amplification"] / limit, verdicts["overshoot"] / _OVERSHOOT)
    )


def is_doubtful(verdicts: Verdicts) -> Mask:
    """Which rows extrapolate, or have a doubt that other neighbours could remove."""
    return np.asarray((verdicts["gap"] > EXTRAPOLATES_ABOVE) | (verdicts["doubt"] > 0))


def is_unsound(verdicts: Verdicts, limit: float, slack: float = 1.0) -> Mask:
    """Which rows are inexact or doubtful, or are strained beyond `slack`."""
    strained = strain(verdicts, limit) > slack
    return np.asarray((verdicts["missing"] > 0) | is_doubtful(verdicts) | strained)


class Trial:
    """One thread's work on some targets. `at` is always positions in its `query`."""

    def __init__(
        self, job: Job, searched: Searched, at: Ints, first: Verdicts, sizes: Ints
    ) -> None:
        self.job, self.search, self.count = job, searched.search, searched.count
        self.query, self.limit = searched.query[at], growth_limit(job)
        self.first_bounds, self.first_sizes = searched.bounds[at], sizes
        self.first, self.best = first, first.take(np.arange(len(first)))
        self.reach = self.first_bounds.copy()  # Squared: how far sites have been looked at.
        self.metrics: Floats | None = None  # Once some differ from the identity.
        self.follows = np.zeros(len(at), dtype=bool)  # Whose best rows follow the spacing.
        self.lost = np.zeros(len(at), dtype=bool)  # Who lie in a layer that they could not follow.
        self.was_inexact = np.zeros(len(at), dtype=bool)  # Whose latest attempt was.
        self.patches: list[Patch] = []

    def unsound(self, at: Ints | None = None, slack: float = 1.0) -> Mask:
        """`is_unsound` for the best rows so far."""
        return is_unsound(self.best if at is None else self.best.take(at), self.limit, slack)

    def set_metrics(self, at: Ints, metrics: Floats) -> None:
        """Give some targets metrics of their own."""
        if self.metrics is None and len(at):
            self.metrics = np.tile(np.eye(metrics.shape[1]), (len(self.query), 1, 1))
        if self.metrics is not None:
            self.metrics[at] = metrics

    def measured(self, at: Ints) -> Query:
        """Some targets, each with its own metric."""
        query = self.query[at]
        if self.metrics is None:
            return query
        return replace(query, metrics=self.metrics[at])

    def anchors(self, at: Ints) -> Query:
        """The sites nearest to some targets. It is they that have a spacing."""
        if self.job.request.at_points and self.job.request.cloud.body.usable is None:
            return self.query[at]
        return self.search.anchors(self.query[at], self.job.control)

    def pools(self, at: Ints, size: int, plain: bool = False) -> Iterator[tuple[Ints, Found]]:
        """The nearest sites, by `plain` distance or each target's metric, for some at a time."""
        return self.pools_in(None if plain else self.metrics, at, size)

    def pools_in(self, metrics: Floats | None, at: Ints, size: int) -> Iterator[tuple[Ints, Found]]:
        """The same in other metrics, of which there is one for every target."""
        request = self.job.request
        entries = _ENTRIES * (4 if metrics is None and request.fit_dim == request.dim else 1)
        for span in spans(len(at), max(entries // size, 1)):
            some = at[span]
            found = self._nearest(
                self.query[some], None if metrics is None else metrics[some], size
            )
            self.looked(some, found.bounds)
            yield some, found

    def _nearest(self, query: Query, metrics: Floats | None, size: int) -> Found:
        search, control = self.search, self.job.control
        if metrics is None:
            return search.nearest(query, size, control)
        own = np.flatnonzero((metrics != np.eye(metrics.shape[1])).any(axis=(1, 2)))
        if 2 * len(own) > len(query):
            return search.nearest(replace(query, metrics=metrics), size, control)
        lists, bounds = search.nearest(query, size, control)  # It is far quicker.
        if len(own):
            theirs, bounds[own] = self._nearest(query[own], metrics[own], size)
            lists = lists.replaced(own, theirs)
        return Found(lists, bounds)

    def stretch(self, at: Ints, highest: int) -> metric.Stretch:
        """`metric.along_lines` at the sites nearest to some targets."""
        found = metric.along_lines(self.search, self.anchors(at), highest, self.job.control)
        self.looked(at, (np.sqrt(found.reach) + np.sqrt(self.first_bounds[at])) ** 2)
        return found

    def farthest(self, at: Ints, lists: NeighborLists) -> Floats:
        """The squared distance that each list reaches. None may be empty."""
        ways = self.search.offsets(self.query[at], lists)
        return np.asarray(np.maximum.reduceat(np.einsum("nd,nd->n", ways, ways), lists.indptr[:-1]))

    def looked(self, at: Ints, bounds: Floats) -> None:
        """Note how far sites have been looked at."""
        self.reach[at] = np.maximum(self.reach[at], np.minimum(bounds, 1e300))

    def attempt(
        self, at: Ints, lists: NeighborLists, judge: Judge | None = None, structured: bool = False
    ) -> Ints:
        """Solve on other lists, and return the positions whose rows were taken."""
        if not len(at):
            return at
        rows, centers = self.query.rows.take(at), self.query.centers.take(at, axis=0)
        self.job.budget.use(lists)
        solved = solve_part(self.job, Part(self.search.source, rows, centers, lists, structured))
        old, new = self.best.take(at), solved.verdicts
        self.was_inexact[at] = new["missing"] > 0
        # A target that lay far outside its neighbours extrapolates until they surround it.
        still_outside = (old["gap"] > EXTRAPOLATES_ABOVE) & (new["gap"] > 0)
        new["gap"][still_outside] = old["gap"][still_outside]
        better = np.flatnonzero((judge or self.gains)(old, new) & ~new["empty"])
        self.best.put(at[better], new.take(better))
        self.patches.append(Patch(rows[better], solved, better))
        return at[better]

    def will_do(self, slack: float) -> Judge:
        """A row that follows the spacing need only be sound, and not better by the numbers."""

        def judge(old: Verdicts, new: Verdicts) -> Mask:
            # Noise is seen to later.
            trusted = (new["doubt"] == Doubt.NONE.value) | (new["doubt"] == Doubt.ROUGH.value)
            trusted &= (new["gap"] <= EXTRAPOLATES_ABOVE) & (new["missing"] == 0)
            return np.asarray(trusted & (strain(new, self.limit) <= slack))

        return judge

    def gains(self, old: Verdicts, new: Verdicts) -> Mask:
        """The usual judge: more operators are exact, or as many and the row is clearly sounder."""
        before, after = strain(old, self.limit), strain(new, self.limit)
        doubted, doubts = is_doubtful(old), is_doubtful(new)
        steadier = (
            (after <= np.maximum(before / 2, 1)) & (before > 1) & (new["doubt"] <= old["doubt"])
        )
        steadier |= doubted & ~doubts & (after <= np.maximum(before, SETTLE))
        return np.asarray(
            (new["missing"] < old["missing"]) | (new["missing"] == old["missing"]) & steadier
        )
