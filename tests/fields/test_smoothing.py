"""`smooth=True`, against every fixed choice and on awkward data."""

import numpy as np
import pytest

import stencild
from tests.fields import cases

POINTS = cases.cloud("random", 2500)
VALUES, GRADIENT = cases.waves(POINTS)
NOISE = np.random.default_rng(7).normal(size=len(POINTS))


def test_it_rivals_the_best_fixed_degree_and_count():
    levels = np.array([1e-4, 1e-3, 1e-2, 1e-1])
    values = VALUES[:, None] + NOISE[:, None] * levels

    def errors(dx, dy):
        return np.sqrt(np.mean((dx - GRADIENT[:, :1]) ** 2 + (dy - GRADIENT[:, 1:]) ** 2, axis=0))

    fixed = [
        stencild.stencils(POINTS, "grad", degree=degree, neighbors=count, weight="power")
        for degree in (2, 3, 4)
        for count in (30, 60, 120, 240, 480, 960)
    ]
    best = np.min([errors(st["dx"] @ values, st["dy"] @ values) for st in fixed], axis=0)
    smoothed, plain = (stencild.derive(POINTS, values, "grad", smooth=s) for s in (True, False))
    found = errors(smoothed["dx"], smoothed["dy"])
    assert (found <= 1.5 * best).all()
    assert 10 * found[2] <= errors(plain["dx"], plain["dy"])[2]
    assert cases.coverage(smoothed, "grad", GRADIENT[:, None]) >= 0.95


@pytest.mark.parametrize("kind", ["random", "graded", "tracks", "sphere"])
def test_exact_data_lose_nothing(kind):
    points, surface = cases.cloud(kind, 1500), kind == "sphere"
    truth = cases.field("smooth", points, surface)
    smoothed, plain = (
        stencild.derive(points, truth["value"], list(truth), surface=surface, smooth=smooth)
        for smooth in (True, False)
    )
    for name, right in truth.items():
        assert cases.rms(smoothed[name] - right) <= cases.rms(plain[name] - right), name
        assert cases.coverage(smoothed, name, right) >= 0.95, name


def test_a_quadratic_stays_exact():
    x, y = POINTS[:600].T
    result = stencild.derive(POINTS[:600], 5 + x * x - 3 * x * y, ["dx", "dxy"], smooth=True)
    assert np.allclose(result["dx"], 2 * x - 3 * y, rtol=0, atol=1e-10)
    assert np.allclose(result["dxy"], -3, rtol=0, atol=1e-8)


@pytest.mark.parametrize("size", [0.3, 1e9])
def test_a_few_outliers_change_little(size):
    noisy = VALUES + 0.01 * NOISE
    wild = noisy + size * (np.random.default_rng(8).random(len(noisy)) < 0.01)
    result = stencild.derive(POINTS, np.column_stack([noisy, wild]), "grad", smooth=True)
    clean, spoilt = (cases.rms(result["grad"][:, field] - GRADIENT) for field in (0, 1))
    assert spoilt <= 1.5 * clean


@pytest.mark.parametrize("known", [False, True])
def test_a_quiet_half_is_not_blurred_by_a_loud_one(known):
    deviations, quiet = np.where(POINTS[:, 0] < 0.5, 1e-5, 0.05), POINTS[:, 0] < 0.35
    values, noise = VALUES + deviations * NOISE, deviations if known else None
    errors = stencild.derive(POINTS, values, "grad", smooth=True, noise=noise)["grad"] - GRADIENT
    assert cases.rms(errors[quiet]) < 1e-3 and cases.rms(errors[~quiet]) < 0.25


def test_the_slope_across_wobbly_tracks_is_right():
    points, depths, slope = cases.wobbly_tracks()
    result = stencild.derive(points, depths, "grad", smooth=True)
    assert np.abs(result["dy"] - slope).max() <= 0.1 * slope.max()
    assert cases.coverage(result, "dy", slope) >= 0.95


def test_close_stations_give_the_slope_of_the_whole():
    points, values = cases.close_stations()
    assert np.abs(stencild.derive(points, values, "grad")["grad"]).max() > 10
    assert np.allclose(
        stencild.derive(points, values, "grad", smooth=True)["grad"], [2, 3], atol=0.05
    )


@pytest.mark.parametrize("body", ["regions", "walls"])
def test_no_window_crosses_the_body(body):
    right = POINTS[:, 0] > 0.5
    known = {"regions": right, "walls": [[[0.5, -1], [0.5, 2]]]}
    values = VALUES + 0.05 * right + 0.01 * NOISE  # The jump is too small to be found.
    cloud = stencild.Cloud(POINTS, **{body: known[body]})
    jumping, level = (
        stencild.derive(cloud, each, "dx", smooth=True)["dx"]
        for each in (values, values - 0.05 * right)
    )
    assert np.allclose(jumping, level, atol=1e-5)


def test_a_periodic_box_has_no_edge():
    phase = 2 * np.pi * POINTS.sum(axis=1)
    result = stencild.derive(POINTS + 7, np.sin(phase) + 0.01 * NOISE, "dx", period=1, smooth=True)
    assert np.abs(result["dx"] - 2 * np.pi * np.cos(phase)).max() < 0.25


def test_a_count_bounds_the_windows():
    values = VALUES + 0.1 * NOISE
    few, free = (
        cases.rms(
            stencild.derive(POINTS, values, "grad", smooth=True, neighbors=k)["grad"] - GRADIENT
        )
        for k in (40, None)
    )
    assert few > 3 * free
