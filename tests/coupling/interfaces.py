"""Interfaces to map between, and fields on them."""

import numpy as np

import stencild

TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]


def grid(n, m=None):
    """Points of the unit square in 3-D, x varying fastest, and its triangles."""
    m = m or n
    x, y = np.meshgrid(np.linspace(0, 1, n), np.linspace(0, 1, m))
    corner = np.arange(n * m).reshape(m, n)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack([corner + np.array([0, 1, n + 1]), corner + np.array([0, n + 1, n])])
    return np.column_stack([x.ravel(), y.ravel(), np.zeros(n * m)]), triangles


def plate(n, m=None):
    return grid(n, m)[0]


def plate_areas(n, m=None):
    along = [np.r_[0.5, np.ones(k - 2), 0.5] / (k - 1) for k in (m or n, n)]
    return np.outer(*along).ravel()


def cylinder(n, m, radius=1.0):
    x, y, _ = plate(n, m).T
    return np.column_stack([radius * np.cos(2 * x), radius * np.sin(2 * x), y])


def wing(n, m, shift):
    """Chord 1, span 2, and 8% thick."""
    angle, z = np.meshgrid((np.arange(n) + shift) * 2 * np.pi / n, np.linspace(0, 2, m))
    return np.column_stack([0.5 * np.cos(angle.ravel()), 0.04 * np.sin(angle.ravel()), z.ravel()])


def scattered_blade(count, seed):
    """Twisted and tapered."""
    turn, z = np.random.default_rng(seed).random((2, count))
    cos, sin = np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)
    section = (cos + 0.15j * sin * (1 + 0.5 * cos)) * 0.1 * (1 - 0.8 * z) * np.exp(0.5j * z)
    return np.column_stack([section.real, section.imag, z])


def turbine(folder, count):
    with np.load(folder / f"turbine_{count}.npz") as file:
        return stencild.Cloud(file["points"], mesh=file["triangles"])


def wave(points):
    return np.cos(3 * np.asarray(points, float).sum(axis=1))


def franke(points):
    """Franke's function, extended to three dimensions."""
    x, y, z = 9 * np.asarray(points).T
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2 + (z - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10 - (z + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2 + (z - 5) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2 - (z - 5) ** 2)
    )


def rigid(points):
    """The displacement by a large rotation and a shift."""
    return np.asarray(points) @ (TURN - np.eye(3)) + [0.3, -0.2, 0.1]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
