"""Two clouds that do not match, and a field on them."""

import numpy as np

FLUID = np.random.default_rng(1).random((900, 2))
SOLID = np.random.default_rng(2).random((700, 2))


def quadratic(points):
    x, y = points.T[:2]
    return 1 + 2 * x - y + 3 * x * x - x * y + 0.5 * y * y


def assert_close(actual, expected, tolerance=1e-9):
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)
