import numpy as np
import pytest

import stencild
from tests.methods import reference
from tests.methods.helpers import assert_close, rotated, row, scattered

pytestmark = pytest.mark.filterwarnings("ignore::stencild.WeakStencilWarning")


def full_and_expected(points, target, orders, weight, radius, degree=2):
    return (
        row(points, target, orders, degree=degree, weight=weight, radius=radius, derivative="full"),
        reference.moving_least_squares(
            points, target, degree, reference.compact(weight, radius), orders, "full"
        ),
    )


@pytest.mark.parametrize("weight", reference.WEIGHTS)
@pytest.mark.parametrize("orders", [(0, 1), (2, 0), (1, 1)])
def test_full_derivative_is_that_of_the_shape_functions(weight, orders):
    points = scattered(16, 2)
    assert (np.linalg.norm(points - [0.1, -0.2], axis=1) > 1.2).any()
    assert_close(*full_and_expected(points, [0.1, -0.2], orders, weight, 1.2), 1e-9)


@pytest.mark.parametrize("weight", ["wendland_c2", "wendland_c4", "quartic_spline", "gaussian"])
def test_full_derivative_on_a_node(weight):
    points = scattered(12, 2)
    assert_close(*full_and_expected(points, points[3], (0, 2), weight, 2.5), 1e-9)


def test_full_gradient_on_the_cusp_of_power_is_the_mean_of_both_sides():
    points = scattered(12, 2)
    assert_close(*full_and_expected(points, points[3], (1, 0), "power", 2.5), 1e-9)


@pytest.mark.parametrize("orders", [(1, 0), (0, 2), (1, 1)])
def test_full_derivative_uses_true_distances_in_a_stretched_neighbourhood(orders):
    points = rotated(scattered(14, 2) * [1, 1e-3], 30)
    assert_close(*full_and_expected(points, [0, 0], orders, "wendland_c4", 1.5), 1e-8)


@pytest.mark.parametrize(("count", "orders"), [(6, (2,)), (16, (0, 1, 1))])
def test_full_derivative_in_other_dimensions(count, orders):
    points, target = scattered(count, len(orders)), np.zeros(len(orders))
    assert_close(*full_and_expected(points, target, orders, "wendland_c2", 2.0), 1e-9)


def test_full_derivative_refuses_what_it_cannot_do():
    points = np.linspace(0, 1, 9)
    cells = np.array([[[0.2], [0.3]]])
    for operators, arguments, cause in [
        ("dxxx", {"degree": 3}, "up to order 2"),
        ("dx", {"samples": stencild.D(0) + stencild.D(1)}, "samples"),
        ({"mean": stencild.average(cells)}, {}, "averages"),
    ]:
        with pytest.raises(stencild.InputError, match=f"'gmls'.*{cause}.*derivative='direct'"):
            stencild.stencils(points, operators, derivative="full", **arguments)
