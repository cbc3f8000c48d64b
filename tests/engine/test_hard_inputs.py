"""Inputs that break other tools, each with its right outcome."""

import numpy as np
import pytest

from stencild import DegenerateError, InputError, Status, WeakStencilWarning, stencils
from tests.engine.support import (
    assert_exact,
    assert_same_matrix,
    gradient,
    lattice,
    random_cloud,
    rotation,
    sound,
    wave_error,
)

pytestmark = pytest.mark.filterwarnings("error::stencild.WeakStencilWarning")
EVERYTHING = ["value", "grad", "hessian"]


def test_six_neighbours_on_a_lattice_edge_are_exact_or_refused():
    points = lattice(8, 8)
    st = stencils(points, EVERYTHING, neighbors=6, on_failure="nan")
    for name in st:
        constant = st[name] @ np.ones(64)
        assert np.all(np.isnan(constant) | (abs(constant - (name == "value")) < 1e-12))
    with pytest.raises(DegenerateError) as caught:
        stencils(points, "dxx", targets=[[0, 3]], neighbors=6)
    assert caught.value.rows == [0]
    assert_exact(stencils(points, EVERYTHING), points)


def test_two_rows_cannot_give_a_quadratic_value_outside_them():
    points, target = lattice(10, 2), [[4.3, 2.5]]
    with pytest.raises(DegenerateError, match="conic"):
        stencils(points, "value", targets=target)
    st = stencils(points, "value", targets=target, on_failure="reduce")
    assert (st.status[0], st.degree[0]) == (Status.REDUCED, 1)
    assert st["value"] @ np.full(20, 10.0) == pytest.approx(10)
    assert_exact(st, points, 1, target)


def test_a_cubes_corners_give_the_gradient_but_no_laplacian():
    corners, centre = lattice(2, 2, 2), [[0.5, 0.5, 0.5]]
    with pytest.raises(DegenerateError, match=r"too few.*'laplacian' is undetermined"):
        stencils(corners, ["grad", "laplacian"], targets=centre)
    st = stencils(corners, "grad", targets=centre)
    np.testing.assert_allclose(st["dx"].toarray()[0], (corners[:, 0] - 0.5) / 2)


@pytest.mark.parametrize("angle", [0, 30])
def test_the_five_point_cross_gives_the_laplacian_but_no_mixed_derivative(angle):
    cross = 0.1 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1], [0, 0]]) @ rotation(angle) + 0.7
    st = stencils(cross, "laplacian", targets=cross[4:])
    np.testing.assert_allclose(st["laplacian"].toarray()[0], [100, 100, 100, 100, -400])
    with pytest.raises(DegenerateError, match="'dxy'"):
        stencils(cross, "dxy", targets=cross[4:])


def test_coplanar_points_give_the_derivatives_in_their_plane_only():
    flat = np.column_stack([random_cloud(600), np.zeros(600)])
    assert_exact(stencils(flat, ["dx", "dy"]), flat)
    tilted = flat @ np.linalg.qr(random_cloud(3, 3))[0] + 5
    for points, name in [(flat, "dz"), (flat, "laplacian"), (tilted, "dx")]:
        with pytest.raises(DegenerateError, match=r"600 of 600.*coplanar.*surface=True"):
            stencils(points, name)


def test_collinear_points_are_named():
    with pytest.raises(DegenerateError, match=r"target 0 at \(0, 0\).*collinear"):
        stencils(np.outer(np.arange(30.0), [1, 2]), "grad")


@pytest.mark.parametrize("ulps", [0, 1])
def test_repeated_points_act_as_one_with_the_mean_value(ulps):
    single, rng = random_cloud(300), np.random.default_rng(1)
    points, values = np.tile(single, (4, 1)), rng.random((4, 300))
    points += ulps * np.spacing(points) * rng.integers(-1, 2, points.shape)
    merged, plain = stencils(points, "grad"), stencils(single, "grad")
    expected = np.tile(gradient(plain, values.mean(axis=0)), (4, 1))
    np.testing.assert_allclose(gradient(merged, values.ravel()), expected, atol=1e-9)


def test_a_lattice_with_most_points_deleted_is_repaired():
    points = lattice(50, 50)[np.random.default_rng(0).random(2500) > 0.6]
    st = stencils(points, ["grad", "laplacian"])
    assert_exact(st, points)
    assert set(st.counts()) == {Status.OK, Status.GROWN}


def test_three_far_apart_lines_give_the_derivative_across_them():
    points = lattice(101, 3, step=(0.01, 0.1))
    st = stencils(points, "grad")
    assert sound(st).all()
    assert wave_error(st, points).max() < 0.005


@pytest.mark.parametrize("angle", [0, 30])
def test_a_stretched_lattice_is_right_along_both_axes(angle):
    unit = lattice(40, 40, step=1 / 39)
    points = unit * [1, 1e-3] @ rotation(angle)
    st = stencils(points, "grad")
    assert sound(st).all()
    assert wave_error(st, points).max() < 0.001
    phase = 3 * unit.sum(axis=1)  # It varies as fast across the thin axis as along the long one.
    along_axes = gradient(st, np.sin(phase)) @ rotation(angle).T * [1, 1e-3] / 3
    assert abs(along_axes - np.cos(phase)[:, None]).max() < 0.03


def test_map_coordinates_give_the_weights_of_the_origin():
    near = 100 * random_cloud(400)
    far, here = stencils(near + np.array([5e5, 5.8e6]), "hessian"), stencils(near, "hessian")
    assert_same_matrix(far["dxx"], here["dxx"], 1e-8)


def test_seven_close_points_give_fornbergs_third_derivative():
    st = stencils(1e-4 * np.arange(7), "dxxx", degree=6)
    central, edge = [1, -8, 13, 0, -13, 8, -1], [-49, 232, -461, 496, -307, 104, -15]
    np.testing.assert_allclose(st["dxxx"].toarray()[[3, 0]] * 8e-12, [central, edge], atol=1e-7)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_weights_scale_with_the_cloud(scale):
    points = random_cloud(300)
    scaled, plain = stencils(scale * points, "laplacian"), stencils(points, "laplacian")
    assert_same_matrix(scaled["laplacian"] * scale**2, plain["laplacian"])


def test_ties_do_not_depend_on_the_order_of_the_points():
    points, order = lattice(12, 12, step=0.1), np.random.default_rng(0).permutation(144)
    plain = stencils(points, "grad", neighbors=7, degree=1)
    shuffled = stencils(points[order], "grad", neighbors=7, degree=1)
    assert_same_matrix(shuffled["dx"], plain["dx"][order][:, order])
    assert plain["dx"][[5 * 12 + 5]].nnz == 9


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_coordinate_that_is_not_finite_is_named(bad):
    points = random_cloud(50)
    points[17, 1] = bad
    with pytest.raises(InputError, match="row 17"):
        stencils(points, "grad")


def test_missing_points_are_named_with_their_counts():
    with pytest.raises(InputError, match="0 points"):
        stencils(np.empty((0, 2)), "grad")
    with pytest.raises(DegenerateError, match="4 distinct for the 6 monomials"):
        stencils(random_cloud(4), "grad")
    with pytest.raises(InputError, match="index 50 in row 1"):
        stencils(random_cloud(50), "value", targets=random_cloud(2), neighbors=[[0], [3, 50]])


def test_no_targets_give_an_empty_result():
    st = stencils(random_cloud(50), "grad", targets=np.empty((0, 2)))
    assert st["dx"].shape == (0, 50)
    assert st.status.shape == (0,)


def test_a_dense_cluster_costs_only_its_own_entries():
    points = np.vstack([lattice(40, 40), 20.3 + 0.1 * random_cloud(500)])
    st = stencils(points, "grad", radius=2.5)
    inside = np.linalg.norm(points[:, None] - points, axis=2) < 2.5
    np.testing.assert_array_equal(np.diff(st["dx"].indptr), inside.sum(axis=1))
    assert_exact(st, points)


def test_points_moved_in_place_get_new_weights(tmp_path):
    points = random_cloud(200)
    stencils(points, "grad", cache=tmp_path)
    points[:, 0] *= 1.5
    assert_exact(stencils(points, "grad", cache=tmp_path), points)


def test_the_seam_of_a_periodic_lattice_is_like_the_inside():
    points = lattice(32, 32, step=1 / 32)
    st = stencils(points, "dx", period=(1, 1))
    wave = np.exp(2j * np.pi * points[:, 0])
    error = abs(st["dx"] @ wave - 2j * np.pi * wave)
    assert error.max() < 0.1
    assert np.ptp(error) < 1e-10


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("distance", [2, 10, 1000])
def test_a_far_target_is_never_ok(degree, distance):
    with pytest.raises((DegenerateError, WeakStencilWarning), match="extrapolating"):
        stencils(random_cloud(400), "value", targets=[[distance, 0.5]], degree=degree)
