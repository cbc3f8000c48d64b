"""Exact rows that would still give a wrong answer are mended, or marked with the remedy."""

import numpy as np
import pytest

from stencild import Cloud, D, InputError, Status, WeakStencilWarning, stencils
from tests.engine.bodies import any_rotation, levels, unit
from tests.engine.support import gradient, lattice, random_cloud, rotation, sound, wave_error

pytestmark = pytest.mark.filterwarnings("error::stencild.WeakStencilWarning")


@pytest.mark.parametrize("arguments", [{}, {"neighbors": 15}, {"degree": 1}])
@pytest.mark.parametrize("kind", ["decimals", "float32", "integers", "digits"])
def test_rounding_does_not_hide_that_points_lie_on_a_line(kind, arguments):
    line = np.outer(np.arange(400) * 10.0, [0.8137, 0.5813])
    points = {
        "decimals": lambda: line.round(1),
        "float32": lambda: (line + 1e6).astype(np.float32),
        "integers": lambda: np.rint(7.7 * line).astype(int),
        "digits": lambda: np.char.mod("%.5g", line + 2000).astype(float),
    }[kind]()
    with pytest.warns(WeakStencilWarning, match="surface=True"):
        st = stencils(points, "grad", on_failure="nan", **arguments)
    assert not sound(st).any()


def test_rounding_is_seen_in_given_neighbourhoods_too():
    points = np.outer(np.arange(40) * 10.0, [0.8137, 0.5813]).round(1)
    lists = np.arange(25)[:, None] + np.arange(15)
    with pytest.warns(WeakStencilWarning, match="25 of 25.*rounding"):
        stencils(points, "grad", targets=points[7:32], neighbors=lists, degree=1)


@pytest.mark.parametrize("seed", range(4))
def test_rounded_clouds_that_fill_their_space_raise_no_alarm(seed):
    stretched = lattice(25, 25, step=(1, 0.02)) @ any_rotation(2, seed)
    for points in (
        random_cloud(800, seed=seed).round(3),
        stretched.round(4),
        stretched.astype("f4"),
    ):
        st = stencils(points, "grad")
        assert wave_error(st, points.astype(float), np.ptp(points)).max() < 0.05


@pytest.mark.parametrize("noise", [0, 0.3])
def test_a_terrain_has_no_gradient_in_space(noise):
    rng = np.random.default_rng(2)
    x, y = rng.random((2, 1500)) * 1000
    z = 30 * np.sin(x / 300) * np.cos(y / 400) + noise * rng.normal(size=1500)
    with pytest.warns(WeakStencilWarning, match="1,500 of 1,500.*surface=True.*drop z"):
        stencils(np.column_stack([x, y, z]), "grad")


def test_a_closed_surface_has_none_either():
    points = unit(np.random.default_rng(0).normal(size=(1500, 3)))
    points *= 1 + 0.2 * np.sin(3 * points[:, :1]) * np.cos(2 * points[:, 1:2])
    with pytest.warns(WeakStencilWarning, match="1,500 of 1,500.*surface=True"):
        stencils(points, "grad")


@pytest.mark.parametrize("arguments", [{}, {"neighbors": 30}])
def test_a_target_between_two_surveys_is_weak(arguments):
    patch = random_cloud(600)
    targets = [[0.5, 0.5], [10.5, 0.5], [20.5, 0.5]]
    with pytest.warns(WeakStencilWarning, match="far from all points") as warned:
        stencils(
            np.vstack([patch, patch + np.array([20, 0])]), "value", targets=targets, **arguments
        )
    assert warned[0].message.rows == [1]


def test_a_target_between_survey_lines_is_not():
    points, targets = lattice(300, 5, step=(0.01, 0.5)), random_cloud(50) * 2
    st = stencils(points, "value", targets=targets)
    np.testing.assert_allclose(st["value"] @ points[:, 1] ** 2, targets[:, 1] ** 2, atol=1e-9)


def test_a_target_far_above_a_surface_is_weak():
    sheet = np.column_stack([random_cloud(600), np.zeros(600)])
    with pytest.warns(WeakStencilWarning, match="far from all points") as warned:
        stencils(sheet, "value", targets=[[0.5, 0.5, 1e-3], [0.5, 0.5, 50]], surface=True)
    assert warned[0].message.rows == [1]


@pytest.mark.parametrize("kind", ["float32", "decimals"])
def test_copies_that_differ_by_rounding_are_merged(kind):
    nodes = lattice(20, 20, step=0.05) @ rotation(37) + 3
    copies = np.tile(nodes, (4, 1)) + 2e-7 * np.random.default_rng(0).normal(size=(1600, 2))
    points = copies.astype(np.float32) if kind == "float32" else copies.round(6)
    st = stencils(points, "grad")
    expected = np.tile(gradient(stencils(nodes, "grad"), np.sin(nodes[:, 0])), (4, 1))
    noise = np.repeat([1, -1, 2, -2], 400)  # It cancels only if the copies are merged.
    np.testing.assert_allclose(
        gradient(st, np.tile(np.sin(nodes[:, 0]), 4) + noise), expected, atol=2e-3
    )


def test_the_fine_levels_of_a_float32_grid_are_not_merged():
    points = np.array([(x, y) for x in np.linspace(1, 2, 9) for y in levels(1e-8, 1.3)], "f4")
    wall = points[:, 1] == 0
    slope = stencils(points, "dy")["dy"] @ np.tanh(points[:, 1].astype(float) / 1e-6)
    np.testing.assert_allclose(slope[wall], 1e6, rtol=0.01)


def test_times_in_nanoseconds_are_exact():
    ticks = np.arange(200)
    times = 1_700_000_000_000_000_000 + 1000 * ticks
    np.testing.assert_allclose(stencils(times, "dx")["dx"] @ ticks, 1e-3, rtol=1e-12)
    between = stencils(times, "value", targets=times[:-1] + 1)["value"] @ ticks
    np.testing.assert_allclose(between, ticks[:-1] + 1e-3, rtol=1e-10)
    with pytest.raises(InputError, match="Subtract the first"):
        Cloud(times)


def test_axes_in_different_units_need_a_scale():
    places = random_cloud(2000, seed=5)
    points, u = places * [1, 1000], np.sin(2 * places.sum(axis=1))
    with pytest.warns(WeakStencilWarning, match="span the whole cloud along x.*scale"):
        assert sound(stencils(points, "grad")).mean() < 0.01
    st = stencils(Cloud(points, scale="auto"), "grad")
    expected = 2 * np.cos(2 * places.sum(axis=1))[:, None]
    assert abs(gradient(st, u) * [1, 1000] - expected).max() < 0.03


def test_a_value_that_can_overshoot_is_weak():
    with pytest.warns(WeakStencilWarning, match="sum to 10.5 in magnitude"):
        st = stencils([0, 1, 1.05], "value", targets=[1.02, 0.5], neighbors=[[0, 1, 2]] * 2)
    assert st.status.tolist() == [Status.OK, Status.WEAK]


@pytest.mark.parametrize("degree", [2, 4])
def test_the_laplacian_on_random_points_has_no_growing_mode(degree):
    edge = np.arange(18) / 18
    sides = [(edge, 0 * edge), (1 + 0 * edge, edge), (1 - edge, 1 + 0 * edge), (0 * edge, 1 - edge)]
    for seed in range(4):
        inside = (0.5 + 17 * random_cloud(289, seed=seed)) / 18
        points = np.vstack([inside, *map(np.column_stack, sides)])
        matrix = stencils(points, {"L": -D(2, 0) - D(0, 2)}, degree=degree)["L"][:289, :289]
        assert matrix.diagonal().min() > 0
        assert np.linalg.eigvals(matrix.toarray()).real.min() > 0


def test_given_neighbours_keep_their_wrong_signs_and_a_boundary_its_own():
    points = random_cloud(2000)
    inside = (abs(points - 0.5) < 0.4).all(axis=1)
    given = stencils(points, "laplacian", neighbors=15)["laplacian"].diagonal()
    assert (given[inside] > 0).any()
    assert (stencils(points, "laplacian")["laplacian"].diagonal()[inside] < 0).all()
    assert (stencils(lattice(9, 9), "laplacian").status == Status.OK).all()
