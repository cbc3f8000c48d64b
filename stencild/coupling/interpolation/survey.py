"""What kind of body a cloud is: a volume, a surface or a line, and whether it is flat."""

from __future__ import annotations

from dataclasses import dataclass
from math import gamma, pi

import numpy as np
from scipy import sparse

from stencild.core.basis import Floats
from stencild.core.cloud import Cloud
from stencild.core.neighbors import Ints
from stencild.engine.selection import default_count
from stencild.geometry.precision import Precision

_SAMPLE = 128


@dataclass(frozen=True)
class Kind:
    """What most neighbourhoods are like."""

    dim: int
    spanned: int  # The directions in which they extend. A thin shell's two sides count as one more.
    is_volume: bool  # Whether they extend about equally in all.

    @classmethod
    def of(cls, points: Floats, rows: sparse.csr_array) -> Kind:
        """Judged from the pattern of a sample of rows."""
        starts, sizes = rows.indptr[:-1], np.diff(rows.indptr)
        owners = np.repeat(np.arange(len(sizes)), sizes)
        offsets = points[rows.indices] - points[rows.indices[starts]][owners]
        offsets -= (np.add.reduceat(offsets, starts) / sizes[:, None])[owners]
        moments = np.linalg.eigvalsh(np.add.reduceat(offsets[..., None] * offsets[:, None], starts))
        spanned = np.quantile((moments > 0.05 * moments[:, -1:]).sum(axis=1), 0.75)
        is_volume = np.mean(moments[:, 0] > 0.15 * moments[:, -1]) > 0.8
        return cls(points.shape[1], max(int(spanned), 1), bool(is_volume))

    @property
    def count(self) -> int:
        """Neighbours to start with: the engine's number, and a few for each curved direction."""
        return default_count(self.spanned, 2) + 3 * (self.dim - self.spanned)

    def spacing(self, spread: Floats, points: int) -> Floats:
        """The step of a lattice in which the first neighbours, of so many, have this spread."""
        dim, count = self.spanned, min(self.count, points)
        radius = (count * gamma(dim / 2 + 1) / pi ** (dim / 2)) ** (1 / dim)
        return np.asarray(spread / (radius * np.sqrt(dim / (dim + 2))))


def sample(points: Floats, rows: Ints) -> Ints:
    """A few of the rows, chosen by their places so that their order does not matter."""
    if len(rows) <= _SAMPLE:
        return rows
    scrambled = np.zeros(len(rows))
    for axis, column in enumerate(points[rows].T):
        scrambled += np.sin(column / (np.ptp(column) or 1.0) * 1e3 * np.sqrt(axis + 2))
    return np.sort(rows[np.argpartition(np.sin(1e3 * scrambled), _SAMPLE)[:_SAMPLE]])


@dataclass(frozen=True, eq=False)
class Hull:
    """The smallest line, plane or space that holds all the points, as far as rounding can tell."""

    origin: Floats
    across: Floats  # (d, flat directions), orthonormal
    thickness: float  # The extent in those directions, which is rounding.

    @classmethod
    def of(cls, cloud: Cloud) -> Hull:
        """The hull of a cloud."""
        points = cloud.points
        origin = points.mean(axis=0)
        offsets = points - origin
        axes = np.linalg.eigh(offsets.T @ offsets)[1]
        extents = np.ptp(offsets @ axes, axis=0)
        corner = np.abs(points).max(axis=0)
        rounding = np.full(len(axes), 1e-13 * corner.max())
        if (precision := Precision.of(cloud)) is not None:
            # Points of a plane that follows the axes are all rounded alike, and stay in a plane.
            tilted = np.abs(axes).max(axis=0) < 1 - 1e-9
            rounding += 2 * tilted * (precision.steps(corner[None])[0] @ np.abs(axes))
        flat = extents <= np.minimum(rounding, 1e-3 * extents.max())
        return cls(origin, axes[:, flat], float(extents[flat].max(initial=0.0)))

    @property
    def dim(self) -> int:
        """0 for a point, 1 for a line, and so on."""
        return int(self.across.shape[0] - self.across.shape[1])

    def projected(self, targets: Floats) -> Floats:
        """The targets moved into it; the same array if none has to move."""
        gaps = (targets - self.origin) @ self.across
        gaps[np.abs(gaps) <= self.thickness] = 0.0
        return targets - gaps @ self.across.T if gaps.any() else targets
