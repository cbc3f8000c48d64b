"""The bars hold the truth, and are no wider than they need be."""

import numpy as np
import pytest

import stencild
from tests.fields import cases

pytestmark = pytest.mark.filterwarnings("ignore::stencild.WeakStencilWarning")


@pytest.mark.parametrize("data", ["smooth", "noisy", "uneven", "heavy", "kinked", "stepped"])
@pytest.mark.parametrize("kind", ["random", "graded", "tracks", "sphere", "solid"])
def test_bars_hold_the_truth(kind, data):
    points, surface = cases.cloud(kind, 10_000 if kind == "solid" else 3000), kind == "sphere"
    values = cases.field(data, points, surface)["value"] + cases.noise(data, points)
    targets = points[::4] if kind != "random" else cases.cloud(kind, 800, seed=5)
    truth = cases.field(data, targets, surface)
    result = stencild.derive(points, values, list(truth), targets=targets, surface=surface)
    for name, right in truth.items():
        assert cases.coverage(result, name, right) >= 0.95, name
        if data in ("smooth", "noisy"):
            assert cases.width(result, name, right) <= 5, name


def test_the_slope_across_wobbly_tracks_has_an_honest_bar():
    points, depths, slope = cases.wobbly_tracks()
    for arguments in ({"neighbors": 40, "weight": "uniform"}, {}):
        result = stencild.derive(points, depths, "grad", **arguments)
        assert cases.coverage(result, "dy", slope) >= 0.95
    assert np.median(result.error["dy"] / slope) < 0.25  # Most default rows are fit for use.


@pytest.mark.parametrize(
    "arguments",
    [{"degree": 1}, {"degree": 4}, {"neighbors": 150}, {"radius": 0.1}, {"method": "rbffd"}],
    ids=str,
)
@pytest.mark.parametrize("data", ["smooth", "noisy"])
def test_bars_follow_the_other_arguments(arguments, data):
    points = cases.cloud("random", 1500)
    values, gradient = cases.waves(points)
    result = stencild.derive(points, values + cases.noise(data, points), "grad", **arguments)
    assert cases.coverage(result, "grad", gradient) >= 0.95
    assert cases.width(result, "grad", gradient) <= 6


def test_known_noise_sets_the_bar_even_where_the_data_look_exact():
    points = cases.cloud("random", 1000)
    deviations = np.where(points[:, 0] < 0.5, 0.01, 0.1)
    bars = stencild.derive(points, points[:, 1], "dy", noise=deviations).error["dy"]
    quiet, loud = np.median(bars[points[:, 0] < 0.4]), np.median(bars[points[:, 0] > 0.6])
    assert quiet > 0.1 and loud / quiet == pytest.approx(10, rel=0.2)


def test_whole_numbers_that_are_exact_get_no_bar_for_rounding():
    points = np.indices((20, 20)).reshape(2, -1).T
    result = stencild.derive(points, points[:, 0] ** 2 + 3 * points[:, 1], "grad")
    assert result.error["grad"].max() < 1e-6


@pytest.mark.parametrize("count", [8, 12, 20])
@pytest.mark.parametrize("smooth", [False, True])
def test_a_handful_of_points_has_useful_bars(count, smooth):
    points = 0.3 * cases.cloud("random", count)
    values, gradient = cases.waves(points)
    result = stencild.derive(points, values, "grad", smooth=smooth)
    assert cases.coverage(result, "grad", gradient) >= 0.9
    assert np.median(result.error["grad"]) < (50 if count < 10 else 5)


def test_with_no_point_to_spare_the_bar_is_infinite():
    result = stencild.derive([0.0, 1.0, 3.0], [0.0, 1.0, 9.0], "dxx")
    assert np.allclose(result["dxx"], 2) and np.isinf(result.error["dxx"]).all()


@pytest.mark.parametrize(("length", "size"), [(1e-30, 1e100), (1e30, 1e-200)])
@pytest.mark.parametrize("smooth", [False, True])
def test_units_do_not_matter(length, size, smooth):
    points = cases.cloud("random", 500)
    values = cases.waves(points)[0] + cases.noise("noisy", points)
    plain = stencild.derive(points, values, "dx", smooth=smooth)
    scaled = stencild.derive(points * length, values * size, "dx", smooth=smooth)
    assert np.allclose(scaled["dx"] * (length / size), plain["dx"], atol=1e-5)
    assert np.allclose(scaled.error["dx"] * (length / size), plain.error["dx"], rtol=1e-4)
