"""What a picture shows: points or triangles with their values, and slices through them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stencild.core.basis import Floats
from stencild.io.mesh import Indices, Mesh

# For each way that a plane parts a tetrahedron's sorted corners, the triangles that it cuts from
# it. A triangle's corners are on three edges, each from a corner below to one above.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True)
class Scene:
    """The points to draw, in 1 to 3 dimensions, and their captions."""

    points: Floats
    labels: Sequence[str]
    title: str
    window: Sequence[tuple[float, float]] = ()
    view: tuple[float, float] | None = None
    """The elevation and the azimuth of a 3-D picture, in degrees."""


@dataclass(frozen=True)
class Patches:
    """Triangles that are filled with colour."""

    corners: Floats
    triangles: Indices
    values: Floats
    """One for each corner, or if they are `flat` one for each triangle."""
    flat: bool = False

    def whole(self) -> Patches:
        """Without the triangles that lack a value or a position."""
        placed, known = np.isfinite(self.corners.sum(axis=1)), np.isfinite(self.values)
        if self.flat:
            kept = placed[self.triangles].all(axis=1) & known
            return Patches(
                np.nan_to_num(self.corners), self.triangles[kept], self.values[kept], True
            )
        kept = (placed & known)[self.triangles].all(axis=1)
        used, triangles = np.unique(self.triangles[kept], return_inverse=True)
        return Patches(self.corners[used], triangles.reshape(-1, 3), self.values[used])


def surface(mesh: Mesh, points: Floats, values: Floats, flat: bool) -> Patches:
    """The 2-D cells of a mesh. `flat` values are the cells', and others are the nodes'."""
    cells, triangles = mesh.simplices(2)
    return Patches(points, triangles, values[cells] if flat else values, flat).whole()


def section(
    mesh: Mesh, points: Floats, values: Floats, flat: bool, axis: int, level: float
) -> Patches:
    """Where a plane across an axis cuts the solid cells, with values interpolated along edges."""
    heights = points[:, axis] - level
    above = heights > 0 if (heights > 0).any() else heights >= 0
    count = np.bincount(mesh.cells.owners(), above[mesh.cells.nodes], len(mesh))
    cells, solids = mesh.simplices(3, (count > 0) & (count < mesh.cells.sizes))
    solids = np.take_along_axis(solids, np.argsort(above[solids], axis=1), axis=1)
    below = 4 - above[solids].sum(axis=1)
    ends = np.concatenate([solids[below == n][:, cut].reshape(-1, 2) for n, cut in _CUTS.items()])
    owners = np.concatenate([np.repeat(cells[below == n], len(cut)) for n, cut in _CUTS.items()])
    edges, triangles = np.unique(ends, axis=0, return_inverse=True)
    low, high = edges.T
    share = heights[low] / (heights[low] - heights[high])
    corners = points[low] + share[:, None] * (points[high] - points[low])
    found = Patches(np.delete(corners, axis, axis=1), triangles.reshape(-1, 3), share, flat)
    between = values[owners] if flat else values[low] + share * (values[high] - values[low])
    return replace(found, values=between).whole()


def slab(points: Floats, axis: int, level: float) -> Indices:
    """The points nearest to a plane: its layer of a grid, or as many as such a layer would have."""
    distances = np.abs(points[:, axis] - level)
    layer = np.flatnonzero(points[:, axis] == points[distances.argmin(), axis])
    usual = int(len(points) ** (2 / 3))
    return layer if len(layer) > usual / 8 + 2 else np.sort(np.argsort(distances)[:usual])
