"""Samples, coefficients, periodic boxes, vector fields and cells: exactness and order."""

from math import factorial

import numpy as np
import pytest

from stencild import D, average, integral, stencils
from tests.engine.support import (
    assert_same_matrix,
    halton,
    lattice,
    order_of,
    random_cloud,
    rotation,
    sound,
)

COUNTS = [400, 1600, 6400]


def rms(error):
    return np.sqrt(np.mean(np.square(error)))


def cubic(x, y):
    """A cubic, its gradient and its Laplacian."""
    return x**3 + x * y * y + y, 3 * x * x + y * y, 2 * x * y + 1, 8 * x


def wave(x, y):
    phase = 2 * x + 3 * y
    return np.sin(phase), 2 * np.cos(phase), 3 * np.cos(phase), -13 * np.sin(phase)


def robin_error(points, field):
    """Half of the data are values, a quarter fluxes, and a quarter combinations."""
    kind, angle = np.arange(len(points)) % 4, np.arange(len(points))
    a, nx, ny = kind != 1, kind % 2 * np.cos(angle), kind % 2 * np.sin(angle)
    samples = a * D(0, 0) + nx * D(1, 0) + ny * D(0, 1)
    st = stencils(points, "laplacian", degree=3, samples=samples)
    u, ux, uy, laplacian = field(*points.T)
    assert sound(st).all()
    return rms(st["laplacian"] @ (a * u + nx * ux + ny * uy) - laplacian)


def coefficient_error(points, field):
    diffusivity, speed = 1 + points[:, 0], np.where(points[:, 1] > 0.5, 0, 5)
    operator = diffusivity * (D(2, 0) + D(0, 2)) - speed * D(1, 0) + 2 * D(0, 0)
    u, ux, _, laplacian = field(*points.T)
    result = stencils(points, {"L": operator}, degree=3)["L"] @ u
    return rms(result - (diffusivity * laplacian - speed * ux + 2 * u))


def vector_error(points, field):
    st = stencils(points, ["div", "curl", "vector_laplacian"], degree=3)
    (u, ux, uy, lu), (v, vy, vx, lv) = field(*points.T), field(*points.T[::-1])
    both = np.concatenate([u, v])
    return max(
        rms(st["div"] @ both - (ux + vy)),
        rms(st["curl"] @ both - (vx - uy)),
        rms(st["vector_laplacian"] @ both - np.concatenate([lu, lv])),
    )


@pytest.mark.parametrize("error", [robin_error, coefficient_error, vector_error])
def test_exact_on_cubics_and_of_second_order_on_second_derivatives(error):
    assert error(halton(400), cubic) < 1e-9
    assert order_of(COUNTS, [error(halton(count), wave) for count in COUNTS]) > 1.8


def test_a_location_may_carry_a_value_and_a_slope():
    is_value = np.array([1, 1, 0, 0])
    samples = is_value * D(0) + (1 - is_value) * D(1)
    st = stencils([0, 2, 0, 2], "value", targets=[1], degree=3, samples=samples)
    np.testing.assert_allclose(st["value"].toarray()[0], [0.5, 0.5, 0.25, -0.25])  # Hermite's cubic


def test_fluxes_work_on_a_rotated_stretched_grid():
    points = lattice(12, 12, step=(0.1, 0.001)) @ rotation(30)
    flux, (nx, ny) = np.arange(144) % 12 == 0, rotation(30)[1]
    samples = ~flux * D(0, 0) + flux * (nx * D(1, 0) + ny * D(0, 1))
    u, ux, uy, _ = cubic(*points.T)
    st = stencils(points, "dy", degree=3, samples=samples)
    np.testing.assert_allclose(st["dy"] @ np.where(flux, nx * ux + ny * uy, u), uy, atol=1e-8)


def test_the_curl_in_3d():
    points = random_cloud(300, 3)
    x, y, z = points.T
    curl = stencils(points, "curl")["curl"] @ np.concatenate([y * z, x * x, 3 * y])
    np.testing.assert_allclose(curl, np.concatenate([3 + 0 * x, y, 2 * x - z]), atol=1e-9)


@pytest.mark.parametrize("period", [(1, 1), (1, None)])
def test_a_periodic_box_equals_the_middle_of_its_copies(period):
    points = random_cloud(300) - 0.3
    shifts = [(i, j) for i in (-1, 0, 1) for j in ((-1, 0, 1) if period[1] else (0,))]
    copies = stencils(np.vstack([points + shift for shift in shifts]), "laplacian", targets=points)
    folded = copies["laplacian"].toarray().reshape(300, -1, 300).sum(axis=1)
    assert_same_matrix(stencils(points, "laplacian", period=period)["laplacian"].toarray(), folded)


def test_both_ends_of_a_periodic_axis_are_one_site():
    st = stencils(np.linspace(0, 1, 11), "dx", period=1, neighbors=3)
    np.testing.assert_allclose(st["dx"].toarray()[1, [0, 2, 10]], [-2.5, 5, -2.5])


def test_periodic_derivatives_converge_at_the_degree():
    counts, errors = [1600, 6400, 25600], []  # Fewer do not resolve the wave.
    for count in counts:
        points = halton(count)
        phase = 2 * np.pi * points.sum(axis=1)
        st = stencils(points, "dx", degree=4, period=(1, 1))
        errors.append(abs(st["dx"] @ np.sin(phase) - 2 * np.pi * np.cos(phase)).max())
    assert order_of(counts, errors) > 3.7


@pytest.mark.parametrize(("dim", "corners"), [(1, 2), (2, 2), (2, 3), (3, 3), (3, 4)])
def test_integrals_over_simplices_are_exact(dim, corners):
    points = random_cloud(400, dim)
    size = 0.01 if dim == 1 else 0.1
    cells = (
        0.2
        + 0.6 * points[:20, None]
        + size * random_cloud(20 * corners, dim, 1).reshape(20, corners, dim)
    )
    st = stencils(points, {"mean": average(cells), "total": integral(cells)})
    x, y = cells[:, :, 0], cells[:, :, -1]
    mean = ((x * y).sum(axis=1) + x.sum(axis=1) * y.sum(axis=1)) / (corners * (corners + 1))
    edges = cells[:, 1:] - cells[:, :1]
    measure = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / factorial(corners - 1)
    values = points[:, 0] * points[:, -1]
    np.testing.assert_allclose(st["mean"] @ values, mean, rtol=1e-10)
    np.testing.assert_allclose(st["total"] @ values, mean * measure, rtol=1e-9)


def test_averages_over_boxes_are_exact_and_converge_one_above_the_degree():
    errors = []
    for count in COUNTS:
        points, side = halton(count), int(count**0.5) // 2
        low = lattice(side, side, step=1 / side)
        high = low + 1 / side
        boxes = np.stack([low, high], axis=1)
        st = stencils(points, {"mean": average(boxes, "box"), "total": integral(boxes, "box")})
        assert (st["total"] @ points[:, 0] ** 2).sum() == pytest.approx(1 / 3, rel=1e-12)
        expected = (side * (np.exp(high) - np.exp(low))).prod(axis=1)
        errors.append(rms(st["mean"] @ np.exp(points.sum(axis=1)) - expected))
    assert order_of(COUNTS, errors) > 2.7
