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
from stencild.core.neighbors import Ints
from stencild.core.parallel import run_all, spans
from stencild.geometry.metric import unit_vectors
from stencild.geometry.search import Search

_TALL = 7  # Scattered points hardly ever form a straight chain of so many growing steps.
_STRAIGHT = 0.95  # The least cosine between one step and the next.


class Levels(NamedTuple):
    """For each site."""

    numbers: Ints  # 0 on the wall; -1 for a site that is on no such line.
    steps: Floats  # The way up from the site below it, or on the wall to the site above.
    feet: Ints  # The site at which its line meets the wall.


def find_levels(search: Search, control: Control) -> Levels:
    """The levels of all sites."""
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
        below, numbers = below[below], numbers + numbers[below]
    tallest = np.zeros(len(sites), dtype=numbers.dtype)
    np.maximum.at(tallest, below, numbers)
    return Levels(np.where(on_wall[below] & (tallest[below] >= _TALL), numbers, -1), steps, below)
