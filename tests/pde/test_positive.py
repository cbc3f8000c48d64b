"""`method="positive"` and `diffusion(k)`."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

import stencild
from stencild import D, Status
from stencild.conformance import assert_conforms
from tests.pde.clouds import LAPLACIAN, box, disc, least_neighbor_weight, sphere

pytestmark = pytest.mark.filterwarnings("ignore:.*negative weights")
kinds = pytest.mark.parametrize("kind", ["even", "random"])


def solved(matrix, inside, values, source=0.0):
    rows, u = matrix[inside], np.array(values, dtype=float)
    u[inside] = spsolve(rows[:, inside].tocsc(), source - rows[:, ~inside] @ u[~inside])
    return u


def test_it_conforms():
    assert_conforms("positive")


def test_three_points_give_the_second_difference():
    st = stencild.stencils([0, 1, 3], "dxx", targets=[1], method="positive")
    assert st["dxx"].toarray()[0] == pytest.approx([2 / 3, -1, 1 / 3])


def test_a_row_is_positive_whenever_its_points_allow_it():
    points = box(60, 2, "random", 0)
    lists = np.argsort(np.linalg.norm(points - points[:, None], axis=2), axis=1)[:, :11]
    st = stencild.stencils(points, "laplacian", method="positive", neighbors=lists)
    possible = []
    for row in lists:
        x, y = (points[row[1:]] - points[row[0]]).T
        moments = np.array([x, y, x * x, x * y, y * y])
        possible.append(linprog(np.ones(10), A_eq=moments, b_eq=[0, 0, 2, 0, 2]).success)
    assert 10 < sum(possible) < 50
    assert (least_neighbor_weight(st["laplacian"]) >= 0).tolist() == possible
    assert (st.status == Status.OK).tolist() == possible


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_neighbourhoods_grow_until_every_row_is_positive(dim):
    st = stencild.stencils(box(500, dim, "random", dim), "laplacian", method="positive", period=1)
    assert st.counts().keys() == {Status.OK, Status.GROWN}
    assert least_neighbor_weight(st["laplacian"]).min() >= 0


def test_rows_on_a_surface_are_positive_too():
    points = sphere(1000, 0)
    matrix = stencild.stencils(points, "laplacian", method="positive", surface=True)["laplacian"]
    assert least_neighbor_weight(matrix).min() >= 0
    assert matrix @ points[:, 2] == pytest.approx(-2 * points[:, 2], abs=0.1)


def test_the_edge_has_exact_rows_and_a_warning():
    points, inside = disc(300, "random", 0)
    with pytest.warns(stencild.WeakStencilWarning, match="negative weights"):
        st = stencild.stencils(points, "laplacian", method="positive")
    assert ((st.status == Status.WEAK) == ~inside).all()
    assert st["laplacian"] @ points[:, 0] ** 2 == pytest.approx(2)


@kinds
@pytest.mark.parametrize("sign", [1, -1])
def test_a_front_does_not_overshoot_at_a_peclet_number_of_a_million(kind, sign):
    points, inside = disc(1000, kind, 1)
    operator = sign * (1e-6 * LAPLACIAN[2] - D(1, 0) - 0.5 * D(0, 1))
    st = stencild.stencils(points, {"L": operator}, method="positive")
    across = points @ [-0.5, 1]
    u = solved(st["L"], inside, across > 0)
    assert u.min() > -1e-12 and u.max() < 1 + 1e-12
    assert u[across > 0.6].min() > 0.95 and u[across < -0.6].max() < 0.05
    assert (st.status[inside] == Status.REDUCED).all() and (st.degree[inside] == 1).all()


def test_values_between_nodes_stay_within_the_range_of_the_data():
    points, _ = disc(300, "random", 2)
    targets = box(100, 2, "random", 3) - 0.5
    matrix = stencild.stencils(points, "value", targets=targets, method="positive")["value"]
    assert matrix.min() >= 0 and matrix @ points == pytest.approx(targets)


@pytest.mark.parametrize(("degree", "order"), [(2, 1.6), (4, 3.4)])
def test_a_smooth_coefficient_keeps_the_order(degree, order):
    errors = []
    for count in (500, 4500):
        points, inside = disc(count, "even", 0)
        x, y = points.T
        k, u = np.exp(x + y), np.sin(2 * x) * np.cos(y)
        source = k * (2 * np.cos(2 * x) * np.cos(y) - np.sin(2 * x) * np.sin(y) - 5 * u)
        st = stencild.stencils(points, {"L": stencild.diffusion(k)}, degree=degree)
        assert (st.degree == degree).all()
        errors.append(abs(solved(st["L"], inside, u, source[inside]) - u).max())
    assert errors[0] / errors[1] > 3**order


@kinds
def test_a_disc_of_a_hundred_times_the_conductivity_converges(kind):
    errors = []
    for count in (500, 8000):
        points, inside = disc(count, kind, 0)
        squares = np.square(points).sum(axis=1)
        k = np.where(squares < 0.25, 100.0, 1.0)
        exact = points[:, 0] * (1 - 99 / 101 * 0.25 / np.maximum(squares, 0.25))
        matrix = stencild.stencils(points, {"L": stencild.diffusion(k)}, stable=True)["L"]
        errors.append(np.std(solved(matrix, inside, exact) - exact))
    assert errors[1] < min(errors[0] / 2, 0.004)


def test_diffusion_adds_and_scales_like_any_operator():
    points, _ = disc(200, "even", 0)
    x = points[:, 0]
    operator = (
        x * stencild.diffusion(np.full(len(x), 3.0)) - D(1, 0) + stencild.diffusion(1 + 0 * x)
    )
    matrix = stencild.stencils(points, {"L": operator})["L"]
    assert matrix @ x**2 == pytest.approx(6 * x - 2 * x + 2)


@pytest.mark.parametrize(
    ("k", "cause"), [([1, 0, 1], "0.0 at point 1"), ([1, 1], "2 values of k"), (2, "each point")]
)
def test_a_bad_coefficient_is_refused(k, cause):
    with pytest.raises(stencild.InputError, match=cause):
        stencild.stencils([0, 1, 2], {"L": stencild.diffusion(k)})
