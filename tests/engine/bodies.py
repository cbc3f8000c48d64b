"""Clouds with walls, thin parts and layers."""

import numpy as np
from scipy.spatial import Delaunay

from stencild import Cloud
from tests.engine.support import random_cloud


def grid_cells(*counts):
    """The quadrilaterals or hexahedra of a grid whose last index runs fastest."""
    numbers = np.arange(np.prod(counts)).reshape(counts)
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    if len(counts) == 3:
        corners = [(*corner, z) for z in (0, 1) for corner in corners]
    at = [tuple(slice(c, n - 1 + c) for c, n in zip(each, counts, strict=True)) for each in corners]
    return np.column_stack([numbers[each].ravel() for each in at])


def halves(kind, count=900):
    """A unit square that is cut at y = 0.5 in one of four ways, and 200 targets in it."""
    points, targets = random_cloud(count), 0.1 + 0.8 * random_cloud(200, seed=1)
    targets[:, 1] += 0.02 * np.sign(targets[:, 1] - 0.5)
    upper, above = points[:, 1] > 0.5, targets[:, 1] > 0.5
    if kind == "regions":
        return Cloud(points, regions=upper), Cloud(targets, regions=above)
    if kind == "normals":
        normals = [np.column_stack([0 * side, 1 - 2 * side]) for side in (upper, above)]
        return Cloud(points, normals=normals[0]), Cloud(targets, normals=normals[1])
    if kind == "walls":
        return Cloud(points, walls=[[[-1, 0.5], [0.4, 0.5]], [[0.4, 0.5], [2, 0.5]]]), targets
    sides = np.flatnonzero(upper), np.flatnonzero(~upper)
    return Cloud(points, mesh=[side[Delaunay(points[side]).simplices] for side in sides]), targets


def levels(first, ratio, top=1.0):
    """The heights of a grid that is clustered at a wall."""
    heights = np.append(0, np.cumsum(first * ratio ** np.arange(200)))
    return heights[heights < top]


def any_rotation(dim, seed):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
