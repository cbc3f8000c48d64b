"""Flat walls that a cloud's points crowd towards, whether or not they form lines across them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stencild.core.basis import Floats

_SAMPLE = 2048
_BINS = 24
_GRADED = 6.0  # The least ratio of the coarsest spacing across a wall to the finest.
_STEP = 5.0  # The most that it changes from bin to bin. A track has a gap beside it instead.
_EVEN = 0.55  # A neighbourhood may span this change in the logarithm of the spacing.


class Layers(NamedTuple):
    """How the spacing changes across a wall."""

    normal: Floats
    heights: Floats  # Rising, along the normal.
    depths: Floats  # At each, how far across the wall a neighbourhood should reach.
    densities: Floats  # And the points in a unit of volume.

    def stretches(self, centers: Floats, count: int) -> Floats:
        """How much to stretch across the wall, for `count` points to reach no farther."""
        dim, heights = len(self.normal), centers @ self.normal
        depths = np.interp(heights, self.heights, self.depths)
        volumes = count * np.interp(heights, self.heights, 1 / self.densities)
        widths = (volumes / (depths * np.pi * (1 if dim == 2 else 4 / 3))) ** (1 / (dim - 1))
        return np.asarray(widths / depths)


def find_layers(points: Floats) -> Layers | None:
    """None unless the spacing across some plane is graded, and alike all along it."""
    picks = (np.arange(min(_SAMPLE, len(points))) * 0.6180339887 % 1 * len(points)).astype(int)
    sample = points[picks] if len(points) > _SAMPLE else points
    if len(sample) < 16 * _BINS:
        return None
    normal = _densest_plane(sample - sample.mean(axis=0))
    heights = np.sort(points[:: 1 + len(points) // (64 * _SAMPLE)] @ normal)
    means = np.array([part.mean() for part in np.array_split(heights, _BINS)])
    spacings, middles = np.diff(means), (means[1:] + means[:-1]) / 2
    if not spacings.min() > 0 or spacings.max() < _GRADED * spacings.min():
        return None
    logs = np.log(spacings)
    if np.abs(np.diff(logs)).max() > np.log(_STEP):
        return None
    along = (sample - sample.mean(axis=0)) @ np.linalg.svd(normal[None])[2][1:].T
    along = along @ np.linalg.eigh(along.T @ along)[1]
    finest = np.interp(sample @ normal, middles, logs) < np.median(logs)
    spreads = [
        np.ptp(np.quantile(along[part], [0.1, 0.9], axis=0), axis=0) for part in (finest, ~finest)
    ]
    if (spreads[0] < 0.7 * spreads[1]).any() or not spreads[0].all():
        return None
    slopes = np.abs(np.gradient(logs))
    slopes = np.maximum(np.convolve(np.pad(slopes, 2, "edge"), np.ones(5) / 5, "valid"), 1e-3)
    area = np.prod(spreads[0] / 0.8)
    return Layers(normal, middles, _EVEN * spacings / slopes, len(points) / _BINS / spacings / area)


def _densest_plane(points: Floats) -> Floats:
    """The normal of the thinnest slab that holds a tenth of the points: the best of some planes
    through a few of them, refined by the concentration steps of Rousseeuw and Van Driessen.
    """
    count, dim = points.shape
    corners = points[np.random.default_rng(0).integers(count, size=(40 * dim, dim))]
    origins, normals = corners[:, 0], np.linalg.svd(corners[:, 1:] - corners[:, :1])[2][:, -1]
    for kept in (8, 8, 8, 1, 1, 1, 1, 1):
        distances = np.abs(normals @ points.T - np.einsum("pd,pd->p", normals, origins)[:, None])
        nearest = np.argpartition(distances, count // 10, axis=1)[:, : count // 10 + 1]
        best = np.argsort(distances[np.arange(len(nearest)), nearest[:, -1]])[:kept]
        slabs = points[nearest[best]]
        origins = slabs.mean(axis=1)
        normals = np.linalg.svd(slabs - origins[:, None], full_matrices=False)[2][:, -1]
    return np.asarray(normals[0])
