"""The sphere of `Cloud.lonlat`, whose shape is known exactly.

Each target has a map of its own, on which distances and bearings from it are true. On that map x is
east and y north, and the metric is flat to first order. So plain derivatives there are the sphere's
covariant ones, at a pole or the date line as anywhere else.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stencild.core.basis import Floats
from stencild.core.sphere import frames
from stencild.geometry.neighborhoods import Neighborhoods
from stencild.kernels.tiles import tile


def mapped(neighborhoods: Neighborhoods, degrees: Floats, radius: float) -> Neighborhoods:
    """Neighbourhoods in space, on the maps of their targets at these longitudes and latitudes."""
    local = np.einsum("tadl,tdkl->takl", tile(frames(degrees)), neighborhoods.offsets)
    along = np.hypot(local[:, 0], local[:, 1])
    arcs = radius * np.arctan2(along, radius + local[:, 2])
    offsets = local[:, :2] * (arcs / np.where(along > 0, along, 1.0))[:, None]
    offsets[:, 0] += np.where(along > 0, 0.0, arcs)  # The antipode lies in every direction.
    return replace(neighborhoods, offsets=np.ascontiguousarray(offsets))
