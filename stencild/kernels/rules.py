"""What a search obeys besides plain distance. An empty array is a rule that is not in force."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stencild.kernels.gather import shortest_way
from stencild.kernels.jit import step
from stencild.kernels.kdtree import FACING, Axes
from stencild.kernels.nearest import TIED
from stencild.kernels.simd import Array
from stencild.kernels.walls import Walls, meets


class Rules(NamedTuple):
    """The sites, and what keeps them apart."""

    points: Array
    period: Array
    regions: Array
    normals: Array
    shifts: Array  # From each site to where it is seen: a hair off the wall that it lies on.
    walls: Walls


class Seekers(NamedTuple):
    """The targets."""

    centers: Array
    regions: Array
    normals: Array
    shifts: Array
    metrics: Array  # (t, d, d): distance is |metric @ offset|, which is never less than |offset|.
    radii: Array  # Take all sites strictly within these, instead of the nearest.


@step
def mapped_square(matrices: Array, row: int, vector: Array, axes: Axes) -> float:
    """|matrices[row] @ vector|², or |vector|² if there are no matrices."""
    total = 0.0
    for a in range(len(axes)):
        along = vector[a]
        if len(matrices):
            along = 0.0
            for b in range(len(axes)):
                along += matrices[row, a, b] * vector[b]
        total += along * along
    return total


@step
def fill_offset(rules: Rules, site: int, origin: Array, offset: Array, axes: Axes) -> None:
    """The shortest way from `origin` to a site."""
    for axis in range(len(axes)):
        offset[axis] = shortest_way(rules.points[site, axis] - origin[axis], rules.period[axis])


@step
def admits(rules: Rules, seekers: Seekers, row: int, site: int, work: Array, axes: Axes) -> bool:
    """Whether a target may use a site. `work` is `(3, d)`, and starts with the site's offset."""
    if len(rules.regions) and rules.regions[site] != seekers.regions[row]:
        return False
    if len(seekers.normals):
        cosine = 0.0
        for axis in range(len(axes)):
            cosine += rules.normals[site, axis] * seekers.normals[row, axis]
        if cosine < FACING:
            return False
    if len(rules.walls.planes) == 0:
        return True
    for axis in range(len(axes)):
        work[1, axis] = seekers.centers[row, axis] + seekers.shifts[row, axis]
        work[2, axis] = seekers.centers[row, axis] + work[0, axis] + rules.shifts[site, axis]
    return not meets(rules.walls, work[1], work[2], 0.0, False)


@step
def widened(square: float, seekers: Seekers, row: int, typical: float, axes: Axes) -> float:
    """A squared distance, widened to take in those that differ from it by rounding.

    A target's metric magnifies rounding, and is itself rounded.
    """
    magnitude, stretch = typical, 1.0
    for a in range(len(axes)):
        magnitude = max(magnitude, abs(seekers.centers[row, a]))
        for b in range(len(axes) if len(seekers.metrics) else 0):
            stretch = max(stretch, abs(seekers.metrics[row, a, b]))
    distance = np.sqrt(square * (1.0 + 1e-6 * (stretch > 1.0)))
    return (distance + TIED * (distance + magnitude * stretch)) ** 2  # type: ignore[no-any-return]


@step
def first_bound(seekers: Seekers, row: int, typical: float, axes: Axes) -> float:
    """The squared distance just short of a target's radius; infinite if it has none."""
    if len(seekers.radii) == 0:
        return np.inf
    radius = seekers.radii[row]
    return max(2.0 * radius - np.sqrt(widened(radius**2, seekers, row, typical, axes)), 0.0) ** 2
