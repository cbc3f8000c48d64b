"""Repair's second step, for rows that are inexact, amplify too much or extrapolate.

Each looks at ever larger pools of nearest sites, and takes from each only those that help. It stops
at the first sound stencil, or when a larger pool brings a round, exact row no gain.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints, NeighborLists
from stencild.core.parallel import thread_count
from stencild.engine.trial import SETTLE, Trial, is_doubtful
from stencild.geometry.growth import Choice, better_neighbors
from stencild.geometry.metric import principal_directions
from stencild.geometry.neighborhoods import source_points
from stencild.geometry.query import Query
from stencild.kernels.enrich import Pools, Rule

LARGEST_POOL = 4096
_UPRIGHT = 0.6  # The least squared cosine between a site and the tangent plane.
_SMALL_POOL = 256  # Up to here, one large pool costs less than two rounds.


def grow(trial: Trial, at: Ints) -> None:
    """Grow some unsound rows, given in rising order."""
    for turn, (size, is_last) in enumerate(pool_sizes(trial)):
        if not len(at):
            break
        unsettled = []
        for some, (pools, _) in trial.pools(at, size, plain=True):
            choose = partial(
                choose_from, trial, some, pools, trial.query.centers[some], trial.first_bounds[some]
            )
            choice = choose(None, Rule(insist=is_last))
            usable = np.flatnonzero(~choice.confined | is_last)
            taken = trial.attempt(some[usable], choice.lists.take(usable))
            exact = trial.best["missing"][some] == 0
            if len(again := np.flatnonzero(choice.rescaled & trial.unsound(some) & exact)):
                trial.attempt(some[again], choose(again, Rule(True, insist=is_last)).lists)
            # The last resort: what the choice cannot foresee, sheer number may mend.
            on_line = choice.confined | choice.rescaled  # It may need the next line but one.
            stalled = exact & ~on_line & ~is_doubtful(trial.best.take(some)) & (turn > 0)
            stalled[np.searchsorted(some, taken)] = False
            if len(again := np.flatnonzero(trial.unsound(some, SETTLE) & (stalled | is_last))):
                trial.attempt(some[again], choose(again, Rule(multiple=3, insist=True)).lists)
            left = trial.unsound(some, SETTLE) & ~stalled | choice.confined & trial.unsound(some)
            unsettled.append(some[left])
        at = np.concatenate(unsettled)


def choose_in_metric(trial: Trial, at: Ints, pools: NeighborLists) -> NeighborLists:
    """The nearest in each target's metric, and those that help."""
    assert trial.metrics is not None
    query = trial.measured(at)
    ways = trial.search.offsets(query, pools)
    mapped = np.einsum("nab,nb->na", np.repeat(trial.metrics[at], pools.lengths, axis=0), ways)
    reaches = trial.search.nearest(query, trial.count, trial.job.control).bounds
    return choose_mapped(trial, pools, mapped, reaches, Rule(insist=True)).lists


def pool_sizes(trial: Trial) -> Iterator[tuple[int, bool]]:
    """Each size of pool, and whether it is the last."""
    job, count, available = trial.job, trial.count, len(trial.search.source.points)
    cap = min(max(LARGEST_POOL, 4 * count), available)
    size = 2 * count if 8 * count <= min(cap, _SMALL_POOL) else count
    while size < cap:
        size = min(4 * size, cap)
        job.budget.scratch(thread_count(job.control) * 128 * size * (job.basis_size + 4))
        yield size, size == cap


def choose_from(
    trial: Trial,
    at: Ints,
    pools: NeighborLists,
    centers: Floats,
    reaches: Floats,
    some: Ints | None,
    rule: Rule,
) -> Choice:
    """Choose for `some` of the targets `at`, or all. Their first sites reach √`reaches`."""
    request = trial.job.request
    if some is not None:
        at, pools, centers, reaches = at[some], pools.take(some), centers[some], reaches[some]
    if request.fit_dim == request.dim:
        chosen, most = (
            Pools(centers, reaches, pools.indptr, pools.indices),
            trial.first_sizes[at].max(),
        )
        return better_neighbors(trial.search.source, chosen, int(most), request.degree, rule)
    # On a surface the choice is made in the tangent plane.
    around = Query(at, centers)
    ways = trial.search.offsets(around, pools)
    tangents = principal_directions(trial.search.table(around, pools))[:, : request.fit_dim]
    mapped = np.einsum("nab,nb->na", np.repeat(tangents, pools.lengths, axis=0), ways)
    # It would fold sites that lie far round the bend back onto the target.
    near = np.einsum("na,na->n", mapped, mapped) >= _UPRIGHT * np.einsum("na,na->n", ways, ways)
    near |= np.einsum("na,na->n", ways, ways) <= np.repeat(reaches, pools.lengths)
    return choose_mapped(trial, pools.where(near), mapped[near], reaches, rule)


def choose_mapped(
    trial: Trial, pools: NeighborLists, mapped: Floats, reaches: Floats, rule: Rule
) -> Choice:
    """Choose by other coordinates, one row of them for each entry of the pools."""
    within = np.einsum("na,na->n", mapped, mapped) <= np.repeat(reaches, pools.lengths)
    entries = np.arange(len(mapped), dtype=np.int32)
    own = Pools(np.zeros((len(reaches), mapped.shape[1])), reaches, pools.indptr, entries)
    source, degree = source_points(mapped, None), trial.job.request.degree
    choice = better_neighbors(source, own, max(pools.where(within).longest, 1), degree, rule)
    lists = NeighborLists(choice.lists.indptr, pools.indices[choice.lists.indices])
    return replace(choice, lists=lists)
