"""Seeded properties of the whole engine."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import cKDTree

from stencild import D, Status, WeakStencilWarning, stencils
from tests.engine.support import (
    all_powers,
    assert_exact,
    assert_same_matrix,
    inexactness,
    lattice,
    random_cloud,
    sound,
)

pytestmark = pytest.mark.filterwarnings("ignore::stencild.WeakStencilWarning")
KINDS = ["random", "lattice", "stretched", "clustered", "tracks", "degenerate"]


def cloud_of(kind, dim, seed):
    rng = np.random.default_rng(seed)
    side = 18 if dim == 2 else 7
    grid, scattered = lattice(*[side] * dim, step=0.1), rng.random((side**dim, dim))
    turn = np.linalg.qr(rng.standard_normal((dim, dim)))[0]
    if kind == "stretched":
        return grid * 10.0 ** -(rng.uniform(1, 3) * np.arange(dim) / (dim - 1)) @ turn
    if kind == "clustered":
        return np.vstack([scattered, scattered[0] + 1e-4 * scattered[:80], scattered[:9]])
    if kind == "tracks":
        along = np.linspace(0, 1, 50)[:, None]
        return np.vstack([a + along * (b - a) for a, b in rng.random((8, 2, dim))])
    if kind == "degenerate":  # A circle or a sphere, with one point off it.
        shell = scattered - 0.5
        return np.vstack([shell / np.linalg.norm(shell, axis=1, keepdims=True), scattered[:1]])
    return grid if kind == "lattice" else scattered


@pytest.mark.parametrize("neighbors", [None, 14])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_a_row_is_exact_or_nan_and_its_status_says_which(kind, dim, neighbors):
    for seed, degree in enumerate([2, 2, 3]):
        points = cloud_of(kind, dim, seed)
        st = stencils(
            points, ["grad", "laplacian"], degree=degree, neighbors=neighbors, on_failure="nan"
        )
        errors = np.array([inexactness(st, name, points, degree) for name in st])
        np.testing.assert_array_equal(np.isnan(errors).any(axis=0), st.status == Status.FAILED)
        assert np.nan_to_num(errors).max() < 1e-8
        np.testing.assert_array_equal(st.degree, np.where(st.status == Status.FAILED, -1, degree))
        assert (st.amplification[sound(st)] <= 100).all()
        if neighbors is None and kind != "degenerate":
            assert sound(st).mean() > 0.95


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_results_follow_translation_scaling_and_permutation(kind, dim):
    points = cloud_of(kind, dim, 5)
    order = np.random.default_rng(5).permutation(len(points))
    plain = stencils(points, "grad", on_failure="nan")
    moved = stencils(3.7 * points[order] + 2.5, "grad", on_failure="nan")
    np.testing.assert_array_equal(moved.status, plain.status[order])
    kept = np.flatnonzero(sound(moved))
    assert_same_matrix(3.7 * moved["dy"][kept], plain["dy"][order[kept]][:, order], 1e-6)


@pytest.mark.parametrize(
    ("dim", "degree"), [(1, 0), (1, 8), (2, 0), (2, 1), (2, 8), (3, 5), (4, 3), (5, 1), (6, 2)]
)
def test_every_derivative_up_to_the_degree_is_exact(dim, degree):
    points, targets = random_cloud(400, dim), random_cloud(11, dim, seed=1)
    powers = all_powers(dim, degree)[::3]
    names = ["d" + "".join(a * n for a, n in zip("xyzuvw", p, strict=False)) for p in powers[1:]]
    # Lists, so that no search is compiled for each dimension.
    neighbors = cKDTree(points).query(targets, 3 * len(all_powers(dim, degree)))[1]
    st = stencils(points, ["value", *names], targets=targets, degree=degree, neighbors=neighbors)
    assert_exact(st, points, degree, targets)


WEIGHTS = {
    "uniform": lambda r: 1 + 0 * r,
    "wendland_c2": lambda r: (1 - r) ** 4 * (4 * r + 1),
    "wendland_c4": lambda r: (1 - r) ** 6 * (35 * r**2 + 18 * r + 3),
    "quartic_spline": lambda r: 1 - 6 * r**2 + 8 * r**3 - 3 * r**4,
    "power": lambda r: (1 - r) ** 4,
    "peaked": lambda r: ((1 - r**2) / (1 + 400 * r**2)) ** 2,
    "gaussian": lambda r: np.exp(-((r / 0.4) ** 2)),
}


@pytest.mark.parametrize("squash", [1, 0.01])
@pytest.mark.parametrize("weight", WEIGHTS)
def test_weights_are_the_weighted_least_squares_solution(weight, squash):
    points = (random_cloud(40) - 0.5) * [1, squash]
    st = stencils(points, {"mixed": D(2, 0) + 3 * D(0, 1)}, targets=[[0, 0]], radius=0.45,
                  neighbors=[range(40)], weight=weight)  # fmt: skip
    x, y = points.T
    r = np.hypot(x, y) / 0.45
    root = np.sqrt(np.where(r < 1, WEIGHTS[weight](r), 0))
    fit = np.linalg.pinv(root[:, None] * np.column_stack([x**0, x, y, x * x, x * y, y * y])) * root
    assert_same_matrix(st["mixed"].toarray()[0], 2 * fit[3] + 3 * fit[2])


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_the_search_finds_what_scipy_finds(dim):
    points, targets = random_cloud(9000, dim) ** 3, random_cloud(700, dim, seed=1)
    tree = cKDTree(points)
    nearest = stencils(points, "value", targets=targets, degree=0, neighbors=9)["value"]
    np.testing.assert_array_equal(nearest.indices, np.sort(tree.query(targets, 9)[1]).ravel())
    radii = 1.01 * tree.query(targets, 40)[0][:, -1]
    within = stencils(points, "value", targets=targets, degree=0, radius=radii)["value"]
    expected = tree.query_ball_point(targets, radii, return_sorted=True)
    np.testing.assert_array_equal(within.indices, np.concatenate(expected))


def test_any_number_of_ties_is_kept():
    angles = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    st = stencils(ring, "value", targets=[[0, 0]], degree=1, neighbors=3)
    np.testing.assert_allclose(st["value"].toarray(), 0.001)


def test_every_form_of_neighbour_list_gives_the_same_weights():
    points = random_cloud(100)
    lists = cKDTree(points).query(points, 12)[1]
    pattern = sparse.coo_array((np.ones(1200), (np.arange(1200) // 12, lists.ravel())))
    expected = stencils(points, "dx", neighbors=12)["dx"]
    for form in (lists, lists.astype(np.uint16), np.asfortranarray(lists), lists.tolist(), pattern):
        assert_same_matrix(stencils(points, "dx", neighbors=form)["dx"], expected)


def test_given_lists_may_be_ragged_empty_or_repeat_a_point():
    lists = [[2, 0], [], [1, 2, 2, 3], [3]]
    st = stencils(
        [0.0, 1, 2, 3], "dx", degree=1, neighbors=lists, weight="uniform", on_failure="nan"
    )
    np.testing.assert_allclose(st["dx"] @ [0, 1, 4, 9], [2, np.nan, 4, np.nan])
    assert st["dx"][[2]].indices.tolist() == [1, 2, 3]


def test_reduction_lowers_only_the_operators_that_need_it():
    points = lattice(9, 2)
    st = stencils(points, ["dx", "dy", "dyy"], on_failure="reduce")
    x, y = points.T
    np.testing.assert_allclose(st["dx"] @ x**2, 2 * x, atol=1e-10)
    np.testing.assert_allclose(st["dy"] @ (x + 3 * y), 3)
    assert np.isnan(st["dyy"] @ x).all()
    assert (st.status == Status.FAILED).all()


def test_weak_rows_give_one_warning_at_the_callers_line():
    points = random_cloud(60) * [1, 1e-5]
    with pytest.warns(WeakStencilWarning, match="nearly collinear") as caught:
        st = stencils(points, "dy", neighbors=12)
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_array_equal(st.status == Status.WEAK, st.amplification > 100)


def test_threads_and_concurrent_callers_change_nothing():
    points = np.vstack([random_cloud(12_000), 1 + cloud_of("tracks", 2, 0)])
    expected = stencils(points, "laplacian", threads=1)["laplacian"]
    with ThreadPoolExecutor(4) as pool:
        for st in pool.map(lambda n: stencils(points, "laplacian", threads=n), [2, 3, 4, 5]):
            assert_same_matrix(st["laplacian"], expected, 1e-12)
