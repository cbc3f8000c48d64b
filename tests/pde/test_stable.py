"""`stable=True` leaves no growing mode, and keeps the order of accuracy."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigs

import stencild
from stencild import D, Status
from tests.pde.clouds import LAPLACIAN, box, disc, growth_rates, sphere

pytestmark = pytest.mark.filterwarnings("error::stencild.WeakStencilWarning")
degrees = pytest.mark.parametrize("degree", [2, 4])
kinds = pytest.mark.parametrize("kind", ["even", "random"])


def stable(points, operator, **arguments):
    return stencild.stencils(points, {"L": operator}, stable=True, **arguments)["L"]


@degrees
@kinds
def test_a_disc_has_its_first_eigenvalue(kind, degree):
    points, inside = disc(400, kind, degree)
    top = growth_rates(stable(points, "laplacian", degree=degree), inside)[0]
    assert top == pytest.approx(-(2.404826**2), rel=0.03)  # The first zero of J₀.


@degrees
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("viscosity", [0, 1e-3, 10])
def test_no_mode_grows_in_a_periodic_box(dim, degree, viscosity):
    points = box(100 + 100 * dim, dim, "random", dim + degree)
    operator = viscosity * LAPLACIAN[dim] - D(1, *[0] * (dim - 1))
    matrix = stable(points, operator, degree=degree, period=1)
    assert growth_rates(matrix)[0] < 1e-10 * abs(matrix).max()


@degrees
def test_no_mode_grows_on_a_sphere(degree):
    points = sphere(400, degree)
    x, y, _ = points.T
    heat = growth_rates(stable(points, "laplacian", degree=degree, surface=True))
    assert heat[:4] == pytest.approx([0, -2, -2, -2], abs=0.06)
    turning = stable(points, y * D(1, 0, 0) - x * D(0, 1, 0), degree=degree, surface=True)
    assert growth_rates(turning)[0] < 1e-9


@degrees
def test_flow_along_a_wall_drifts_only_by_the_truncation_error(degree):
    points, _ = disc(400, "random", 1)
    x, y = points.T
    assert growth_rates(stable(points, y * D(1, 0) - x * D(0, 1), degree=degree))[0] < 3e-3


@degrees
def test_the_rows_stay_exact_on_polynomials(degree):
    points, _ = disc(300, "random", 2)
    x, y = points.T
    operator = (1 + x * x) * D(2, 0) + 0.3 * D(1, 1) + D(0, 2) - 40 * y * D(1, 0) + 2 * D(0, 0)
    s, n = 1 + x + 2 * y, degree
    exact = (5.6 + x * x) * n * (n - 1) * s ** (n - 2) - 40 * y * n * s ** (n - 1) + 2 * s**n
    assert stable(points, operator, degree=degree) @ s**n == pytest.approx(exact, abs=1e-6)


def test_a_wave_goes_round_a_periodic_box():
    points = box(4000, 2, "random", 0)
    matrix = stable(points, -D(1, 0) - 0.5 * D(0, 1), degree=4, period=1)
    u = start = np.sin(2 * np.pi * points.sum(axis=1))
    steps = 200  # A Courant number of 0.35.
    for _ in range(steps):
        stage = u
        for order in (4, 3, 2, 1):
            stage = u + 1 / steps / order * (matrix @ stage)
        u = stage
    assert abs(u + start).max() < 0.01 / 15


def test_minus_the_operator_gives_minus_the_rows():
    points, _ = disc(200, "random", 3)
    operator = 0.01 * LAPLACIAN[2] - D(1, 0)
    assert abs(stable(points, operator) + stable(points, -operator)).max() == 0


def test_the_targets_may_be_the_inner_nodes_and_nodes_may_repeat():
    points, inside = disc(300, "random", 4)
    points, inside = np.vstack([points, points[:20]]), np.append(inside, inside[:20])
    matrix = stable(points, 0.01 * LAPLACIAN[2] - D(1, 0), targets=points[inside])
    rates = growth_rates(matrix[:, inside])
    assert rates[:20] == pytest.approx(0, abs=1e-9)  # The differences between the repeats.
    assert rates[20] < -1


@degrees
def test_an_insulated_edge_given_by_samples_has_no_growing_mode(degree):
    points, inside = disc(400, "random", 5)
    normal = np.vstack([0 * points, points[~inside]])
    samples = ~normal.any(axis=1) * D(0, 0) + normal[:, 0] * D(1, 0) + normal[:, 1] * D(0, 1)
    data = np.vstack([points, points[~inside]])
    matrix = stable(data, "laplacian", targets=points, samples=samples, degree=degree)
    rates = growth_rates(matrix[:, : len(points)])
    assert abs(rates[0]) < 1e-8 and rates[1] < -1


def test_a_method_that_the_caller_chose_is_mended_where_a_mode_grows():
    points = box(400, 2, "random", 0)
    ask = {"period": 1, "method": "orthopoly", "neighbors": 9}
    with warnings.catch_warnings(action="ignore"):
        assert growth_rates(stencild.stencils(points, "laplacian", **ask)["laplacian"])[0] > 100
    with pytest.warns(stencild.WeakStencilWarning, match="lower degree"):
        assert growth_rates(stable(points, "laplacian", **ask))[0] < 1e-7


def test_rows_that_lose_their_degree_are_marked_and_told_of():
    points = sphere(800, 0)
    points = points[points[:, 2] > 0]  # The edge has no stable row that is exact.
    with pytest.warns(stencild.WeakStencilWarning, match="only at a lower degree") as told:
        st = stencild.stencils(points, "laplacian", surface=True, stable=True)
    assert growth_rates(st["laplacian"])[0] < 1e-9
    reduced = st.status == Status.REDUCED
    assert told[0].message.rows == np.flatnonzero(reduced).tolist()
    assert (st.degree[reduced] < 2).all() and (points[reduced, 2] < 0.25).all()


def test_dissipation_steadies_the_wave_equation():
    points = box(200, 2, "random", 1)
    st = stencild.stencils(points, ["laplacian", "dissipation"], period=1, stable=True)
    blocks = [[None, sparse.eye_array(200)], [st["laplacian"], st["dissipation"]]]
    assert growth_rates(sparse.block_array(blocks))[0] < 1e-2
    blocks[1][1] = None
    assert growth_rates(sparse.block_array(blocks))[0] > 0.1


def test_dissipation_leaves_polynomials_alone_and_damps_noise():
    points, _ = disc(400, "random", 6)
    matrix = stencild.stencils(points, "dissipation", degree=3)["dissipation"]
    assert matrix @ (1 + points @ [1, 2]) ** 3 == pytest.approx(0, abs=1e-9)
    noise = np.random.default_rng(0).normal(size=len(points))
    assert noise @ matrix @ noise < -np.sqrt(400 / np.pi) * (noise @ noise)


@pytest.mark.parametrize(
    ("operator", "arguments", "cause"),
    [
        (D(2, 0) - D(0, 2), {}, "diffuses backwards"),
        (np.linspace(-1, 1, 50) * D(2, 0), {}, "diffuses backwards"),
        (D(3, 0), {"degree": 3}, "order 3"),
        (D(1, 0), {"targets": [[0.5, 0.5]]}, "target 0 is not one of"),
    ],
)
def test_what_has_no_stable_form_is_refused(operator, arguments, cause):
    with pytest.raises(stencild.InputError, match=cause):
        stable(box(50, 2, "random", 0), operator, **arguments)


def test_rows_that_fail_do_so_as_without_stable():
    line = np.outer(np.arange(30.0), [1, 2])
    with pytest.raises(stencild.DegenerateError, match="'L' is undetermined"):
        stable(line, "laplacian")
    st = stencild.stencils(line, "laplacian", stable=True, on_failure="nan")
    assert st.counts() == {Status.FAILED: 30} and np.isnan(st["laplacian"] @ np.ones(30)).all()


@degrees
@pytest.mark.parametrize("kind", ["walls", "regions", "scale"])
def test_it_obeys_a_cloud(kind, degree):
    points, inside = disc(500, "even", 0)
    x = points[:, 0]
    if kind == "scale":  # A disc that is 1,000 times as wide as it is high, and conducts to suit.
        cloud, first = stencild.Cloud(points * [1, 1e-3], scale=[1, 1e-3]), 2.404826
        matrix = stable(cloud, D(2, 0) + 1e-6 * D(0, 2), degree=degree)
    else:  # Two half discs, with nodes on both sides of the cut. J₁ has its first zero at 3.83.
        cut = np.column_stack([np.full(25, 1e-3), np.linspace(-0.96, 0.96, 25)])
        kept = (abs(x) > 0.04) | ~inside
        points, inside = np.vstack([points[kept], cut, -cut]), np.append(inside[kept], [False] * 50)
        right, first = points[:, 0] > 1e-9, 3.831706
        body = {"regions": right} if kind == "regions" else {"walls": [[(1e-9, -2), (1e-9, 2)]]}
        matrix = stable(stencild.Cloud(points, **body), "laplacian", degree=degree)
        assert not matrix[right][:, ~right].nnz
    assert growth_rates(matrix, inside)[0] == pytest.approx(-(first**2), rel=0.03)


@degrees
def test_no_mode_grows_on_a_turbine_blade(real_data, degree):
    with np.load(real_data / "turbine_3458.npz") as mesh:
        blade = stencild.Cloud(mesh["points"], mesh=mesh["triangles"])
    with pytest.warns(stencild.WeakStencilWarning):  # At its sharp trailing edge.
        matrix = stable(blade, "laplacian", surface=True, degree=degree)
    nearest = eigs(matrix.tocsc(), 4, sigma=1.0, v0=blade.points[:, 0], return_eigenvectors=False)
    # From the cotangent formula on the same mesh.
    assert np.sort(nearest.real) == pytest.approx([-82.37, -40.30, -11.96, 0], rel=0.06, abs=1e-6)
    if degree == 2:
        assert (matrix - sparse.diags_array(matrix.diagonal())).min() >= 0
