"""Even and random nodes, made without the code under test."""

import numpy as np
from scipy.spatial import cKDTree

from stencild import D

LAPLACIAN = {1: D(2), 2: D(2, 0) + D(0, 2), 3: D(2, 0, 0) + D(0, 2, 0) + D(0, 0, 2)}


def box(count, dim, kind, seed):
    """About `count` nodes in the periodic unit box: uniform, or by throwing darts."""
    random = np.random.default_rng(seed)
    if kind == "random":
        return random.random((count, dim))
    darts = random.random((12 * count, dim))
    tree, alive = cKDTree(darts, boxsize=1), np.ones(len(darts), dtype=bool)
    for dart in range(len(darts)):
        if alive[dart]:
            alive[tree.query_ball_point(darts[dart], 0.75 * count ** (-1 / dim))] = False
            alive[dart] = True
    return darts[alive]


def disc(count, kind, seed):
    """Nodes in the unit disc and on its edge, and which are inside."""
    h = np.sqrt(np.pi / count)
    inside = 2 * box(int(4 * count / np.pi), 2, kind, seed) - 1
    inside = inside[np.hypot(*inside.T) < 1 - h / 2]
    angles = np.linspace(0, 2 * np.pi, int(2 * np.pi / h), endpoint=False)
    points = np.vstack([inside, np.column_stack([np.cos(angles), np.sin(angles)])])
    return points, np.arange(len(points)) < len(inside)


def sphere(count, seed):
    points = np.random.default_rng(seed).normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def growth_rates(matrix, free=slice(None)):
    """The real parts of the eigenvalues, falling."""
    return np.sort(np.linalg.eigvals(matrix.toarray()[free][:, free]).real)[::-1]


def least_neighbor_weight(matrix):
    dense = matrix.toarray()
    np.fill_diagonal(dense, 0)
    return dense.min(axis=1)
