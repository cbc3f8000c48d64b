"""A cloud in the unit box, and the places at which a fit on it is judged."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError
from scipy.stats import qmc

from stencild.core.arrays import coordinates, whole_number
from stencild.core.basis import Floats
from stencild.core.errors import DegenerateError, InputError

GAP = 3.0  # A simplex this many times longer than the median spans a hole or a bay.
_MOST_SIMPLICES = 20_000


@dataclass(frozen=True, eq=False)
class Domain:
    """Without `targets`, it is its `cells`, or else the Delaunay simplices less the gaps."""

    points: Floats  # Distinct, with their least corner at 0 and their greatest extent 1.
    targets: Floats | None
    unit: float  # That extent, in the caller's units.
    noise: float  # The rounding of a coordinate.
    is_grid: bool
    cells: Floats | None = None  # The corners of a mesh's simplices.

    @classmethod
    def of(
        cls, points: Any, dim: int | None, targets: Any, degree: int, cells: Any = None
    ) -> Domain:
        """Check the caller's arguments. No points means a grid with a step of 1."""
        if dim is not None:
            dim = whole_number(dim, "dim", 1, 3)
        is_grid = points is None
        if is_grid:
            points = list(product(range(max(5, degree + 3)), repeat=dim or 2))
        cloud = np.unique(coordinates(points, "points", dim), axis=0)
        if cloud.shape[1] > 3:
            raise InputError(f"Tuning needs points of dimension 1 to 3, not {cloud.shape[1]}.")
        if len(cloud) < 2:
            raise InputError(f"Tuning needs at least 2 distinct points, not {len(cloud)}.")
        corner, unit = cloud.min(axis=0), float(np.ptp(cloud, axis=0).max())
        if targets is not None:
            targets = (coordinates(targets, "targets", cloud.shape[1]) - corner) / unit
            if not len(targets):
                raise InputError("targets is empty. Give at least one, or leave it out.")
        noise = float(np.finfo(np.float64).eps * (1 + np.abs(cloud).max() / unit))
        cells = None if cells is None else (cells - corner) / unit
        return cls((cloud - corner) / unit, targets, unit, noise, is_grid, cells)

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return int(self.points.shape[1])

    @cached_property
    def tree(self) -> KDTree:
        """A tree of the points."""
        return KDTree(self.points)

    def mean_neighbors(self, radius: float) -> float:
        """About how many points lie within `radius` of a target, or else of a point."""
        spots = self.points if self.targets is None else self.targets
        sample = spots[:: 1 + len(spots) // 1000]
        return float(self.tree.query_ball_point(sample, radius, return_length=True).mean())

    def landmarks(self) -> Floats:
        """Where a fit is hardest to come by: the points, and the centres of edges and faces."""
        if self.targets is not None:
            return self.targets
        simplices = np.random.default_rng(0).permutation(self._simplices)[:_MOST_SIMPLICES]
        centres = [
            simplices[:, face].mean(axis=1)
            for size in range(2, self.dim + 2)
            for face in combinations(range(self.dim + 1), size)
        ]
        marks = np.vstack([self.points, *centres])
        if self.is_grid:  # Its reflections leave only a few that differ.
            marks = np.sort(np.minimum(marks, 1 - marks), axis=1).round(14)
        return np.unique(marks, axis=0)

    def quadrature(self, count: int) -> Floats:
        """At most `count` nodes of equal weight, spread evenly."""
        if self.targets is not None:
            return np.random.default_rng(0).permutation(self.targets)[:count]
        simplices = self._simplices
        volumes = np.cumsum(np.abs(np.linalg.det(simplices[:, 1:] - simplices[:, :1])))
        draws = qmc.Halton(self.dim + 1, seed=0).random(count)
        chosen = simplices[np.searchsorted(volumes, draws[:, 0] * volumes[-1])]
        shares = np.diff(np.sort(draws[:, 1:], axis=1), axis=1, prepend=0.0, append=1.0)
        return np.asarray(np.einsum("nv,nvd->nd", shares, chosen))

    @cached_property
    def _simplices(self) -> Floats:
        if self.cells is not None:
            return self.cells
        if self.dim == 1:
            simplices = np.stack([self.points[:-1], self.points[1:]], axis=1)
        else:
            try:
                simplices = self.points[Delaunay(self.points).simplices]
            except QhullError as error:
                raise DegenerateError(
                    f"The points do not fill {self.dim} dimensions: they are too few, collinear "
                    "or coplanar. Give their coordinates along the line or plane."
                ) from error
        edges = combinations(simplices.swapaxes(0, 1), 2)
        longest = np.max([np.linalg.norm(a - b, axis=1) for a, b in edges], axis=0)
        return np.asarray(simplices[longest <= GAP * np.median(longest)])
