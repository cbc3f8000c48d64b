"""Repair on a grid that rises from a wall: the same levels of the lines around, as in a mesh.

The lines are chosen once for all the rows of a line, by where their feet lie on the wall.
"""

from __future__ import annotations

import numpy as np

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints, NeighborLists, offsets_of
from stencild.core.parallel import spans
from stencild.engine.growing import choose_mapped
from stencild.engine.trial import SETTLE, Trial
from stencild.geometry.levels import Levels
from stencild.geometry.neighborhoods import offsets, source_points
from stencild.geometry.surfaces import completed
from stencild.kernels.enrich import Rule

_ALIKE = 0.5  # The least cosine between lines that rise from one side of a wall.
_INNER = 0.8  # Of the squared reach of a pool.
_ENTRIES = 1 << 17  # Of the pools that are held at a time.
_CHECKED = 1024  # Rows at a time, whose lists are held against a body's rules.


def by_levels(trial: Trial, at: Ints, levels: Levels) -> None:
    """Give rows blocks of the grid, wider ones in turn."""
    degree, homes = trial.job.request.degree, trial.search.positions[trial.anchors(at).rows]
    at, homes = at[levels.numbers[homes] >= 0], homes[levels.numbers[homes] >= 0]
    depth = 2 * ((max(degree, 1) + 1) // 2) + 1
    block = depth**trial.job.request.dim
    # Above degree 3, two more lines: the least block on a curved wall nearly lies on a conic.
    for multiple, slack in ((1.4 if degree > 3 else 1, 0.5), (1.7, 1.0), (2.3, 1.0), (3, SETTLE)):
        if not len(at):
            break
        lines, which = np.unique(levels.lines[homes], return_inverse=True)
        around = _lines_around(trial, levels, lines, round(multiple * block / depth))
        lists = _blocks(levels, homes, around.take(which), depth)
        whole = np.flatnonzero(lists.lengths >= block)
        lists = _admitted(trial, at[whole], lists.take(whole))
        trial.follows[trial.attempt(at[whole], lists, trial.will_do(slack), True)] = True
        left = whole[~trial.follows[at[whole]]]
        at, homes = at[left], homes[left]


def _lines_around(trial: Trial, levels: Levels, lines: Ints, count: int) -> NeighborLists:
    """For each line, `count` near ones and any that are needed."""
    feet, control, left = levels.feet, trial.job.control, np.arange(len(lines))
    source, dim = source_points(feet.points, feet.period), feet.points.shape[1] - 1
    rule = Rule(least=count, slab=np.sqrt(count) / 4, block=count, bare=True)
    around = NeighborLists(np.zeros(len(lines) + 1, np.int64), np.empty(0, np.int32))
    sizes = count * 4 ** np.arange(1, 2 * dim + 1)  # Only a plane can have far finer directions.
    for size in sizes.tolist():
        enough = np.zeros(len(left), dtype=bool)
        for span in spans(len(left), max(_ENTRIES // size, 1)):
            own = lines[left[span]]
            centers, ups = feet.points[own], levels.ups[own]
            pools, bounds = feet.query(centers, control, k=size)
            theirs = levels.ups.take(pools.indices, axis=0)
            pools = pools.where(_dots(theirs, np.repeat(ups, pools.lengths, axis=0)) > _ALIKE)
            ways = offsets(source, centers, pools)
            tangents = completed(ups)[:, :-1].swapaxes(0, 1)
            along = np.column_stack([_dots(np.repeat(t, pools.lengths, 0), ways) for t in tangents])
            first = feet.query(centers, control, k=2 * dim + 1)[1]
            chosen = choose_mapped(trial, pools, along, first, rule).lists
            around = around.replaced(left[span], chosen)
            # The pool must hold more than it gives, or its rim decides.
            ways = offsets(source, centers, chosen)
            at_rim = _dots(ways, ways) > _INNER * np.repeat(bounds, chosen.lengths)
            enough[span] = (chosen.lengths >= count) & (chosen.where(at_rim).lengths == 0)
        if not len(left := left[~enough]) or size >= len(feet.points):
            break
    return around


def _dots(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("nd,nd->n", one, other))


def _blocks(levels: Levels, homes: Ints, around: NeighborLists, depth: int) -> NeighborLists:
    """The sites at `depth` levels about each home's, on those of its lines that have them all."""
    highest = levels.heights[levels.lines[homes]] - depth
    lowest = np.repeat((levels.numbers[homes] - depth // 2).clip(0, highest), around.lengths)
    whole = levels.heights[around.indices] >= lowest + depth
    firsts = (levels.firsts[around.indices] + lowest)[whole]
    starts = levels.sites.indptr[firsts]
    lengths = levels.sites.indptr[firsts + depth] - starts
    ends = offsets_of(lengths)
    entries = np.repeat(starts - ends[:-1], lengths) + np.arange(ends[-1])
    return NeighborLists(ends[around.where(whole).indptr], levels.sites.indices[entries])


def _admitted(trial: Trial, at: Ints, lists: NeighborLists) -> NeighborLists:
    """The sites of the lists that their targets may use."""
    if not len(at):
        return lists
    bounds = trial.farthest(at, lists)
    trial.looked(at, 4 * bounds)
    if not trial.search.is_ruled:
        return lists
    kept, sites = [], len(trial.search.source.points)
    for span in spans(len(at), _CHECKED):
        some = lists.take(np.arange(span.start, span.stop))
        radii = 1.001 * np.sqrt(bounds[span])
        seen = trial.search.within(trial.query[at[span]], radii, trial.job.control).lists
        keys = [
            np.repeat(np.arange(len(radii)), e.lengths) * sites + e.indices for e in (some, seen)
        ]
        kept.append(np.isin(keys[0], keys[1]))
    return lists.where(np.concatenate(kept))
