"""The levels of a grid that is clustered at a wall, recovered from its bare points.

On a line whose spacing grows away from the wall, each point's nearest neighbour is the one below
it. Counting those steps gives its level. Points of one level lie equally deep in a boundary layer,
however the wall bends.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stencild.core.basis import Floats
from stencild.core.control import Control
from stencild.core.neighbors import Ints, NeighborLists, offsets_of
from stencild.core.parallel import run_all, spans
from stencild.geometry.metric import unit_vectors
from stencild.geometry.search import Search
from stencild.geometry.tree import Tree

_TALL = 7  # Scattered points hardly ever form a straight chain of so many growing steps.
_FEW = 0.02  # Of the sites.
_STRAIGHT = 0.95  # The least cosine between one step and the next.


class Levels(NamedTuple):
    """The lines that rise from a wall. They are numbered as `feet` orders them."""

    numbers: Ints  # Each site's level: 0 on the wall, and -1 if it is on no such line.
    lines: Ints  # And its line.
    feet: Tree  # Where each line meets the wall,
    ups: Floats  # its direction there,
    heights: Ints  # and how many levels it has.
    firsts: Ints  # The row of `sites` for its lowest level. The others follow.
    sites: NeighborLists  # Mostly one a level, but a line can branch.


def find_levels(search: Search, control: Control) -> Levels | None:
    """None if hardly any site is on such a line."""
    sites = np.arange(len(search.source.points))

    def nearest(at: slice) -> tuple[Ints, Floats]:
        query = search.at_sites(sites[at])
        found, ways = search.in_order(query, search.nearest(query, 2, control).lists, 2)
        return found[:, 1], -np.nan_to_num(ways[:, 1])

    below, steps = map(
        np.concatenate, zip(*run_all(nearest, spans(len(sites), 1 << 14), control), strict=True)
    )
    # Of the two lowest points, which are each other's nearest, nothing else points at the wall's.
    on_wall = (below[below] == sites) & (np.bincount(below, minlength=len(sites)) == 1)
    steps[on_wall] *= -1
    units = unit_vectors(steps)
    ends = on_wall | (np.einsum("nd,nd->n", units, units[below]) < _STRAIGHT)
    below, numbers = np.where(ends, sites, below), np.where(ends, 0, 1)
    for _ in range(12):  # Each turn doubles how far down a site looks.
        if not (more := numbers[below]).any():
            break
        below, numbers = below[below], numbers + more
    tallest = np.zeros(len(sites), dtype=numbers.dtype)
    np.maximum.at(tallest, below, numbers)
    on_line = np.flatnonzero(on_wall[below] & (tallest[below] >= _TALL))
    if len(on_line) <= _FEW * len(sites):
        return None
    roots = np.flatnonzero(on_wall & (tallest >= _TALL)).astype(np.int32)
    feet = Tree.build(search.source.points[roots], roots, search.sites.tree.period, control)
    lines, heights = np.full(len(sites), -1), tallest[feet.order] + 1
    lines[feet.order] = np.arange(len(roots))
    lines, firsts = lines[below], offsets_of(heights)
    places = firsts[lines[on_line]] + numbers[on_line]
    members = NeighborLists(
        offsets_of(np.bincount(places, minlength=firsts[-1])),
        on_line[np.argsort(places, kind="stable")].astype(np.int32),
    )
    numbers = np.where(lines >= 0, numbers, -1)
    return Levels(numbers, lines, feet, units[feet.order], heights, firsts, members)
