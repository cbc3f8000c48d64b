"""Repair where the nearest sites lie on a line or a plane: a few points of each one around."""

from __future__ import annotations

from functools import partial

import numpy as np

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints
from stencild.engine.growing import choose_from, pool_sizes
from stencild.engine.trial import SETTLE, Mask, Trial, is_doubtful
from stencild.geometry.growth import Choice
from stencild.geometry.survey import STEEP
from stencild.kernels.enrich import Rule

_BEYOND = 2.0  # A line is far at this many times the reach of the first pool.
_NEXT_LINE = 2.5  # A grid's next line is within this many times the reach of those so far.


def along_lines(trial: Trial, at: Ints) -> Ints:
    """Give rows whose nearest sites lie on a line or a plane a few of each line or plane around.

    Returns those that found no site off it.
    """
    if not len(at):
        return at
    request, sizes = trial.job.request, [size for size, _ in pool_sizes(trial)]
    rounds = _Rounds(trial, at)
    at = rounds.run(at, sizes[:1])
    if not len(at) or trial.search.links is not None:
        rounds.run(at, sizes[1:])
        return at[:0]
    reach, found = rounds.bounds[at], trial.stretch(at, request.fit_dim - 1)
    flat = request.fit_dim == request.dim
    alone = (found.rank > 0) & (found.distance == np.inf) & flat
    # A pool in the metric of the spacing reaches a far line with as few sites as a near one.
    far = found.changed & (found.steepness >= STEEP) & (found.reach > _BEYOND**2 * reach) & flat
    metrics = np.empty((len(trial.query), *found.metrics.shape[1:]))
    metrics[at] = found.metrics
    rounds.run(at[far], sizes[:2], metrics)
    rounds.run(at[~far & ~alone], sizes[1:])
    lonely = rounds.confined[at] & (found.rank > 0) & (found.distance >= rounds.bounds[at])
    return at[lonely & ~trial.follows[at]]


class _Rounds:
    """Choices from ever larger pools."""

    def __init__(self, trial: Trial, at: Ints) -> None:
        self._trial, self._rule = trial, _rule(trial)
        self._centers = np.empty_like(trial.query.centers)
        self._centers[at] = trial.anchors(at).centers
        self.confined = np.ones(len(trial.query), dtype=bool)  # As far as each last pool showed,
        self.bounds = trial.first_bounds.copy()  # and that pool's squared reach.

    def run(self, at: Ints, sizes: list[int], metrics: Floats | None = None) -> Ints:
        """Returns the rows that a still larger pool might help."""
        trial, rule = self._trial, self._rule
        can_spare = not trial.job.request.surface  # There a misfit shows only among many points.
        for size in sizes:
            left = [at[:0]]
            for some, (pools, bounds) in trial.pools_in(metrics, at, size):
                reaches = trial.first["lined"][some] ** 2
                choose = partial(choose_from, trial, some, pools, self._centers[some], reaches)
                choice = choose(None, rule)
                _follow(trial, some, choice, choice.gridded, 0.5, True)
                too_few = choice.gridded & trial.was_inexact[some]
                if len(few := np.flatnonzero(too_few)):
                    reached = trial.farthest(some[few], choice.lists.take(few))
                    too_few[few] = bounds[few] < _NEXT_LINE**2 * reached
                _follow(trial, some, choice, choice.rescaled & ~choice.gridded, 1.0, False)
                if len(again := np.flatnonzero(choice.gridded & ~trial.follows[some])):
                    wider = choose(again, rule._replace(block=2 * rule.block))
                    new = wider.lists.lengths != choice.lists.lengths[again]
                    new |= ~trial.was_inexact[some[again]]
                    _follow(trial, some[again], wider, wider.gridded & new, 1.0, True)
                again = np.flatnonzero(choice.rescaled & ~trial.follows[some])
                if len(again) and can_spare:
                    fewer = choose(again, rule._replace(sparing=True))
                    _follow(trial, some[again], fewer, fewer.rescaled, SETTLE, False)
                # One more pool may hold enough lines. Past that, only a grid is worth the trouble.
                hopeful = choice.confined | too_few | choice.rescaled & self.confined[some]
                left.append(some[hopeful & ~trial.follows[some]])
                self.confined[some], self.bounds[some] = choice.confined, bounds
            at = np.concatenate(left)
        return at


def _follow(
    trial: Trial, at: Ints, choice: Choice, tried: Mask, slack: float, is_block: bool
) -> None:
    if not len(some := np.flatnonzero(tried)):
        return
    at, lists = at[some], choice.lists.take(some)
    if not is_block:  # A fair row is not traded for one that reaches much farther.
        growth, best = trial.farthest(at, lists) / trial.first_bounds[at], trial.best.take(at)
        allowed = 6 * np.maximum(best["amplification"] / trial.limit, 1)
        some = np.flatnonzero((growth < allowed) | (best["missing"] > 0) | is_doubtful(best))
        at, lists = at[some], lists.take(some)
    trial.follows[trial.attempt(at, lists, trial.will_do(slack), is_block)] = True


def _rule(trial: Trial) -> Rule:
    """In a grid, start from the least block with the target in its middle."""
    degree, dim = trial.job.request.degree, trial.job.request.fit_dim
    block = min((2 * ((degree + 1) // 2) + 1) ** dim, max(trial.count, 3**dim))
    return Rule(least=trial.count, slab=max(0.35 * degree, 0.7), block=block)
