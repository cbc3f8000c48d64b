"""`basis="divergence_free"`."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import null_space

import stencild
from tests.fields import cases

FREE = {"basis": "divergence_free"}


def flow(points):
    """Taylor and Green's vortex, and the derivative of its components along x."""
    x, y, z = np.column_stack([3 * points, np.zeros(len(points))]).T[:3]
    vector = np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y), 0 * x
    slopes = 3 * np.cos(x) * np.cos(y), 3 * np.sin(x) * np.sin(y), 0 * x
    return (np.stack(each[: points.shape[1]], 1) * np.cos(z)[:, None] for each in (vector, slopes))


def fitted_slopes(offsets, vectors, weights, degree):
    """d/dx at the origin, by dense least squares on an explicit basis with no divergence."""
    dim = offsets.shape[1]
    powers = [p for p in product(range(degree + 1), repeat=dim) if sum(p) <= degree]
    divergence = np.zeros((len(powers), dim, len(powers)))
    for (column, power), axis in product(enumerate(powers), range(dim)):
        if power[axis]:
            lowered = tuple(np.subtract(power, np.eye(dim, dtype=int)[axis]))
            divergence[powers.index(lowered), axis, column] = power[axis]
    basis, root = null_space(divergence.reshape(len(powers), -1)), np.sqrt(weights)[:, None]
    design = np.kron(np.eye(dim), root * np.prod(offsets[:, None] ** np.array(powers), axis=2))
    solution = basis @ np.linalg.lstsq(design @ basis, (root * vectors).T.ravel())[0]
    return solution.reshape(dim, -1)[:, powers.index((1,) + (0,) * (dim - 1))]


@pytest.mark.parametrize(("kind", "degree"), [("random", 1), ("random", 3), ("solid", 2)])
def test_it_is_least_squares_on_the_basis(kind, degree):
    points = cases.cloud(kind, 600)
    vectors = np.sin(5 * points[:, ::-1] + points)  # This has a divergence.
    result = stencild.derive(
        points, vectors, "dx", degree=degree, radius=0.4, weight="power", **FREE
    )
    for row in range(5):
        offsets = (points - points[row]) / 0.4
        weights = np.maximum(1 - np.linalg.norm(offsets, axis=1), 0) ** 4
        assert np.allclose(
            result["dx"][row], fitted_slopes(offsets, vectors, weights, degree) / 0.4
        )


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("kind", ["random", "solid"])
def test_noisy_flow_has_no_divergence_and_the_plain_fit_is_beaten(kind, smooth):
    points = cases.cloud(kind, 1200)
    vectors, slopes = flow(points)
    vectors = vectors + 0.01 * np.random.default_rng(1).normal(size=vectors.shape)
    vectors[::50, 0] = np.nan
    free = stencild.derive(points, vectors, ["grad", "div"], smooth=smooth, **FREE)
    plain = stencild.derive(points, vectors, "grad", smooth=smooth)
    assert np.abs(free["div"]).max() < 1e-11
    assert cases.rms(free["dx"] - slopes) < (1.1 if smooth else 0.9) * cases.rms(
        plain["dx"] - slopes
    )
    assert cases.coverage(free, "dx", slopes) >= 0.95


@pytest.mark.parametrize(("kind", "degree"), [("random", 2), ("random", 4), ("solid", 2)])
def test_it_converges_at_its_order(kind, degree):
    errors, targets = [], 0.3 + 0.4 * cases.cloud(kind, 300, seed=9)
    for count in (1000, 1000 * 3 ** targets.shape[1]):
        points = cases.cloud(kind, count)
        result = stencild.derive(
            points, next(flow(points)), "dx", targets=targets, degree=degree, **FREE
        )
        errors.append(cases.rms(result["dx"] - list(flow(targets))[1]))
    assert np.log(errors[0] / errors[1]) / np.log(3) > degree - 0.3
