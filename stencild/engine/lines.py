"""Repair where the nearest sites lie on a line or a plane: a few points of each one around."""

from __future__ import annotations

from functools import partial

import numpy as np

from stencild.core.neighbors import Ints, NeighborLists
from stencild.engine.growing import choose_from, choose_mapped, pool_sizes
from stencild.engine.trial import SETTLE, Mask, Trial, is_doubtful
from stencild.geometry.growth import Choice
from stencild.geometry.levels import Levels
from stencild.geometry.metric import unit_vectors
from stencild.kernels.enrich import Rule

_POOLS = 3  # How many pools with other lines in them a row tries level by level.


def along_lines(trial: Trial, at: Ints) -> Ints:
    """Give rows whose nearest sites lie on a line or a plane a few of each line or plane around.

    Returns those that found no site off it.
    """
    rule = _rule(trial)
    can_spare = not trial.job.request.surface  # There a misfit shows only among many points.
    centers, confined = np.empty_like(trial.query.centers), at
    if len(at):
        centers[at] = trial.anchors(at).centers
    for size, _ in pool_sizes(trial):
        if not len(at):
            break
        left, lonely = [], []
        for some, (pools, _) in trial.pools(at, size, plain=True):
            choose = partial(
                choose_from, trial, some, pools, centers[some], trial.first["lined"][some] ** 2
            )
            choice = choose(None, rule)
            _follow(trial, some, choice, choice.gridded, 0.5, True)
            too_few_lines = choice.gridded & trial.was_inexact[some]
            _follow(trial, some, choice, choice.rescaled & ~choice.gridded, 1.0, False)
            if len(again := np.flatnonzero(choice.gridded & ~trial.follows[some])):
                wider = choose(again, rule._replace(block=2 * rule.block))
                _follow(trial, some[again], wider, wider.gridded, 1.0, True)
            if len(again := np.flatnonzero(choice.rescaled & ~trial.follows[some])) and can_spare:
                fewer = choose(again, rule._replace(sparing=True))
                _follow(trial, some[again], fewer, fewer.rescaled, SETTLE, False)
            # One more pool may hold enough lines. Past that, only a grid is worth the trouble.
            hopeful = choice.confined | too_few_lines | choice.rescaled & np.isin(some, confined)
            left.append(some[hopeful & ~trial.follows[some]])
            lonely.append(some[choice.confined])
        at, confined = np.concatenate(left), np.concatenate(lonely)
    return np.intersect1d(at, confined)


def _follow(
    trial: Trial, at: Ints, choice: Choice, tried: Mask, slack: float, is_block: bool
) -> None:
    some = np.flatnonzero(tried)
    if len(some) and not is_block:  # A fair row is not traded for one that reaches much farther.
        lists = choice.lists.take(some)
        ways = trial.search.offsets(trial.query[at[some]], lists)
        squares = np.einsum("nd,nd->n", ways, ways)
        growth = np.maximum.reduceat(squares, lists.indptr[:-1]) / trial.first_bounds[at[some]]
        best = trial.best.take(at[some])
        allowed = 6 * np.maximum(best["amplification"] / trial.limit, 1)
        some = some[(growth < allowed) | (best["missing"] > 0) | is_doubtful(best)]
    taken = trial.attempt(at[some], choice.lists.take(some), trial.will_do(slack), is_block)
    trial.follows[taken] = True


def by_levels(trial: Trial, at: Ints, levels: Levels) -> None:
    """Take the same levels of the lines around, as the cells of a mesh would."""
    anchors = trial.search.positions[trial.anchors(at).rows]
    rule, tries = _rule(trial), np.zeros(len(trial.query), dtype=int)
    # Above degree 2, two more lines: the least block on a curved wall nearly lies on a conic.
    first = rule._replace(block=round(1.4 * rule.block)) if trial.job.request.degree > 2 else rule
    homes = np.zeros_like(tries)
    homes[at], at = anchors, at[levels.numbers[anchors] >= 0]
    for size, _ in pool_sizes(trial):
        for some, (pools, _) in trial.pools(at, size, plain=True):
            choose = _straightened(trial, homes[some], pools, levels)
            choice = choose(first)
            whole = choice.gridded & (choice.lists.lengths >= rule.block)
            _follow(trial, some, choice, whole, 0.5, True)
            tries[some] += ~choice.confined & ~(whole & trial.was_inexact[some])
            for multiple, slack in ((2, 1.0), (3, SETTLE)):
                if (left := whole & ~trial.follows[some]).any():
                    wider = choose(rule._replace(block=multiple * rule.block))
                    _follow(trial, some, wider, left, slack, True)
        if not len(at := at[~trial.follows[at] & (tries[at] < _POOLS)]):
            break


def _straightened(
    trial: Trial, homes: Ints, pools: NeighborLists, levels: Levels
) -> partial[Choice]:
    """A choice from the pools in which each site stands above its foot, as high as its level."""
    ups = unit_vectors(levels.steps[homes])
    owner = np.repeat(np.arange(len(homes)), pools.lengths)
    alike = np.einsum("nd,nd->n", unit_vectors(levels.steps[pools.indices]), ups[owner]) > 0.5
    kept = alike & (levels.numbers[pools.indices] >= 0)
    kept &= _on_whole_lines(levels, homes, owner, pools.indices, trial.job.request.degree)
    pools, owner = pools.where(kept), owner[kept]
    points = trial.search.source.points
    ways = trial.search.between(
        points[levels.feet[homes[owner]]], points[levels.feet[pools.indices]]
    )
    ways -= np.einsum("nd,nd->n", ways, ups[owner])[:, None] * ups[owner]
    climbs = levels.numbers[pools.indices] - levels.numbers[homes[owner]]
    ways += climbs[:, None] * levels.steps[homes[owner]]
    nearest = np.maximum(4 - levels.numbers[homes], 2.0)  # Four steps, as far as the wall allows.
    reaches = 1.01 * np.square(levels.steps[homes] * nearest[:, None]).sum(axis=1)
    return partial(choose_mapped, trial, pools, ways, reaches)


def _on_whole_lines(levels: Levels, homes: Ints, owner: Ints, sites: Ints, degree: int) -> Mask:
    """Which sites are on the target's line, or on one that has all the levels around the target's.

    A pool's rim cuts through a line, and with a part of one the errors no longer cancel by level.
    """
    half, feet = (degree + 1) // 2, levels.feet[sites]
    lines = owner * len(levels.feet) + feet
    around = abs(levels.numbers[sites] - np.maximum(levels.numbers[homes], half)[owner]) <= half
    found, counts = np.unique(lines[around], return_counts=True)
    return np.asarray(
        np.isin(lines, found[counts > 2 * half]) | (feet == levels.feet[homes][owner])
    )


def _rule(trial: Trial) -> Rule:
    """In a grid, start from the least block with the target in its middle."""
    degree, dim = trial.job.request.degree, trial.job.request.fit_dim
    block = min((2 * ((degree + 1) // 2) + 1) ** dim, max(trial.count, 3**dim))
    return Rule(least=trial.count, slab=max(0.35 * degree, 0.7), block=block)
