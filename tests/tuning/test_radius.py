"""The support radii of Nie, Atluri and Zuo."""

import json
from math import sqrt

import numpy as np
import pytest
from click.testing import CliRunner

import stencild
from stencild.cli import main

CLOUD = np.random.default_rng(5).random((60, 2))


@pytest.mark.parametrize(("degree", "radius"), [(1, sqrt(5) / 2), (2, sqrt(17) / 2)])
def test_least_radius_on_a_square_grid(degree, radius):
    assert stencild.least_radius(degree=degree) == pytest.approx(radius, rel=1e-12)


@pytest.mark.parametrize("degree", [1, 2, 5])
def test_least_radius_on_a_line_reaches_from_its_end(degree):
    assert stencild.least_radius(degree=degree, dim=1) == pytest.approx(degree, rel=1e-12)


def test_least_radius_on_scattered_points_reaches_as_many_as_there_are_monomials():
    sixth = np.sort(np.linalg.norm(CLOUD[:, None] - CLOUD, axis=2), axis=1)[:, 5]
    assert stencild.least_radius(CLOUD, targets=CLOUD) == pytest.approx(sixth.max(), rel=1e-12)


def test_a_fit_exists_just_above_the_least_radius_and_not_below():
    grid = np.indices((5, 5)).reshape(2, -1).T
    fit = {"targets": [[0.5, 0.0]], "weight": "uniform"}
    radius = stencild.least_radius(grid, targets=fit["targets"])
    st = stencild.stencils(grid, "hessian", radius=1.001 * radius, **fit)
    assert st["dyy"] @ grid[:, 1] ** 2 == pytest.approx(2)
    with pytest.raises(stencild.DegenerateError):
        stencild.stencils(grid, "hessian", radius=0.999 * radius, **fit)


@pytest.mark.parametrize(
    ("degree", "norm", "paper"), [(1, 0, 1.264), (1, 1, 1.648), (2, 0, 2.164), (2, 1, 2.316)]
)
def test_the_papers_four_scalings(degree, norm, paper):
    found = stencild.optimal_radius(degree=degree, norm=norm, weight="quartic_spline")
    assert found == pytest.approx(paper, rel=0.03)


@pytest.mark.parametrize(("dim", "weight"), [(1, "gaussian"), (3, "wendland_c2")])
def test_other_dimensions_and_weights(dim, weight):
    least = stencild.least_radius(degree=1, dim=dim)
    assert least < stencild.optimal_radius(degree=1, dim=dim, weight=weight) < 2 * least


def test_the_radii_follow_the_clouds_units_and_place(tmp_path):
    np.savetxt(tmp_path / "cloud.csv", 1e-6 * (CLOUD + 3), "%.17g", ",", header="x,y")
    result = CliRunner().invoke(main, ["tune", str(tmp_path / "cloud.csv"), "--json"])
    found = json.loads(result.stdout)
    assert found["least_radius"] == pytest.approx(1e-6 * stencild.least_radius(CLOUD))
    assert found["optimal_radius"] == pytest.approx(1e-6 * stencild.optimal_radius(CLOUD), rel=0.02)


def test_the_command_prints_grid_steps():
    assert "2.06155 grid steps" in CliRunner().invoke(main, ["tune"]).stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"dim": 4}, "dim"),
        ({"weight": "cubic"}, "weight must be one of"),
        ({"degree": 0, "norm": 1}, "degree=1"),
        ({"points": np.outer(np.arange(20), [1, 2])}, "one line"),
        ({"points": CLOUD[:4]}, "too few"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    with pytest.raises(stencild.StencildError, match=cause):
        stencild.optimal_radius(**arguments)
