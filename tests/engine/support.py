"""Clouds and closed-form checks that share no code with the engine."""

from itertools import product
from math import factorial, prod

import numpy as np

from stencild import Status

AXES = "xyzuvw"


def lattice(*counts, step=1.0):
    axes = [
        np.arange(count) * s
        for count, s in zip(counts, np.broadcast_to(step, len(counts)), strict=True)
    ]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(counts))


def halton(count, dim=2):
    from scipy.stats import qmc

    return qmc.Halton(dim, scramble=False).random(count + 1)[1:]


def random_cloud(count, dim=2, seed=0):
    return np.random.default_rng(seed).random((count, dim))


def rotation(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, sin], [-sin, cos]])


def fibonacci_sphere(count):
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack(
        [np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z]
    )


def all_powers(dim, degree):
    return [p for p in product(range(degree + 1), repeat=dim) if sum(p) <= degree]


def terms_of(name, dim):
    if name == "laplacian":
        return [tuple(2 * (i == axis) for i in range(dim)) for axis in range(dim)]
    return [tuple(0 if name == "value" else name[1:].count(axis) for axis in AXES[:dim])]


def inexactness(st, name, points, degree, targets=None):
    """Per row, the largest error on a monomial of the offsets, in the neighbourhood's own size."""
    points = np.reshape(points, (len(points), -1))
    targets = points if targets is None else np.reshape(targets, (-1, points.shape[1]))
    matrix, terms = st[name], terms_of(name, points.shape[1])
    starts = matrix.indptr[:-1]
    rows = np.repeat(np.arange(len(targets)), np.diff(matrix.indptr))
    offsets = points[matrix.indices] - targets[rows]
    size = np.maximum.reduceat(np.linalg.norm(offsets, axis=1), starts)
    size[size == 0] = 1
    weights, offsets = matrix.data * size[rows] ** sum(terms[0]), offsets / size[rows, None]
    errors = []
    for powers in all_powers(points.shape[1], degree):
        expected = prod(map(factorial, powers)) * (powers in terms)
        errors.append(
            np.add.reduceat(weights * np.prod(offsets**powers, axis=1), starts) - expected
        )
    # Rounding the weights to float64 alone costs this much.
    rounding = 1e-13 * np.add.reduceat(np.abs(weights), starts)
    return np.maximum(np.abs(errors).max(axis=0) - rounding, 0) / prod(map(factorial, terms[0]))


def assert_exact(st, points, degree=2, targets=None):
    for name in st:
        assert inexactness(st, name, points, degree, targets).max() < 1e-8, name


def gradient(st, values):
    return np.column_stack([st[f"d{axis}"] @ values for axis in AXES[: st.dim]])


def wave_error(st, points, length=1.0, origin=0.0):
    """The relative error of the gradient of sin((x + 0.7 y + 0.4 z) / length + 0.3)."""
    direction = np.array([1, 0.7, 0.4])[: points.shape[1]] / length
    phase = (points - origin) @ direction + 0.3
    error = gradient(st, np.sin(phase)) - np.cos(phase)[:, None] * direction
    return np.linalg.norm(error, axis=1) / np.linalg.norm(direction)


def sound(st):
    return st.status <= Status.GROWN


def order_of(counts, errors, dim=2):
    """The slope of the error against the spacing."""
    return -dim * np.polyfit(np.log(counts), np.log(errors), 1)[0]


def assert_same_matrix(actual, expected, tolerance=1e-9):
    assert abs(actual - expected).max() <= tolerance * abs(expected).max()
