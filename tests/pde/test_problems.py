"""Boundary-value problems reach their exact solutions, and the report finds growing modes."""

import logging
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import stencild
from stencild import D, pde

SQUARE = pde.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)], ["bottom", "right", "top", "left"])
both = pytest.mark.parametrize("random", [False, True])


def example(name):
    return run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))


@both
def test_nafems_t4(random):
    assert example("cooled_plate")["temperature"](random=random) == pytest.approx(18.2538, abs=0.02)


@both
def test_kirschs_factor(random):
    factor = example("stress_at_a_hole")["concentration"](random=random)
    assert factor == pytest.approx(3, abs=0.05 if random else 0.02)


@both
def test_two_materials(random):
    functions = example("two_materials")
    assert functions["error_with_interface"](0.04, random=random) < 2e-3
    coarse, fine = (functions["error_without"](h, random=random) for h in (0.1, 0.02))
    assert fine < coarse / 2


@both
def test_a_pure_neumann_problem_converges_at_the_order_of_the_scheme(random):
    coarse, fine = (example("insulated_disc")["error"](h, random=random) for h in (0.06, 0.02))
    assert coarse / fine > 3**2.8  # A Laplacian of degree 4 has the order 3.


def test_the_driven_cavity():
    assert example("driven_cavity")["center_velocity"]() == pytest.approx(-0.20581, rel=0.02)


def test_a_wave_survives_twenty_periods():
    found = example("pure_advection")
    assert abs(found["u"] - found["start"]).max() < 0.01


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_mixed_conditions_are_exact_for_a_polynomial(dim):
    nodes = pde.fill(pde.Ball([0] * dim, 1, lambda x, *_: np.where(x < 0, "left", "right")), 0.2)
    s, slope = 2 + nodes.points.sum(axis=1), nodes.normals.sum(axis=1)
    k = np.exp(nodes.points[:, 0])
    laplacian = sum(D(*(2 * unit)) for unit in np.eye(dim, dtype=int))
    problem = pde.Problem(nodes, -k * laplacian, -k * 6 * dim * s, degree=3)
    problem.robin("left", 2, 3 * s**2 * slope + 2 * s**3).traction("right", k * 3 * s**2 * slope)
    solution = problem.solve()
    assert solution.values == pytest.approx(s**3, abs=1e-7)
    assert solution("dx", at=[[0.1] * dim]) == pytest.approx(3 * (2 + 0.1 * dim) ** 2)
    matrix, right = problem.assemble()
    assert spsolve(matrix.tocsc(), right)[: len(nodes)] == pytest.approx(s**3, abs=1e-7)


def test_two_solids_in_series_stretch_by_their_moduli():
    stiff = pde.Polygon([(0.5, -1), (2, -1), (2, 2), (0.5, 2)], "joint")
    nodes = pde.fill(SQUARE, 0.06, interfaces=[stiff])
    problem = pde.Problem(nodes, pde.elasticity(np.where(nodes.regions, 10, 1), 0), degree=2)
    problem.traction(["left", "top", "bottom"], 0).traction("right", (1, 0))
    problem.dirichlet("left", 0, component=0)  # It may still slide along y.
    solution, x = problem.solve(), nodes.points[:, 0]
    assert solution.values[:, 0] == pytest.approx(np.minimum(x, 0.45 + x / 10), abs=1e-8)
    assert solution.values[:, 1] == pytest.approx(0, abs=1e-8)
    assert solution("dx", at=[(0.499, 0.3), (0.501, 0.3)])[:, 0] == pytest.approx([1, 0.1])
    matrix, right = problem.assemble()
    assert spsolve(matrix.tocsc(), right)[: len(x)] == pytest.approx(
        solution.values[:, 0], abs=1e-7
    )


def test_stencils_do_not_cross_a_narrow_gap():
    gap = pde.Polygon([(-1, 0.495), (2, 0.495), (2, 0.505), (-1, 0.505)], "gap")
    nodes = pde.fill(SQUARE, 0.04, holes=[gap])
    problem = pde.Problem(nodes, "laplacian").neumann(nodes.on(), 0)
    values = problem.dirichlet("bottom", 0).dirichlet("top", 1).solve().values
    assert values == pytest.approx(1.0 * (nodes.points[:, 1] > 0.5), abs=1e-8)


def test_multigrid_solves_a_large_problem_with_fluxes(caplog):
    pytest.importorskip("pyamg")
    nodes = pde.fill(SQUARE, 0.012)
    exact = np.cos(np.pi * nodes.points).prod(axis=1)
    with caplog.at_level(logging.INFO, "stencild.pde"):
        problem = pde.Problem(nodes, "laplacian", -2 * np.pi**2 * exact)
        values = problem.neumann(nodes.on(), 0).solve().values
    assert values == pytest.approx(exact - exact.mean(), abs=1e-5) and not caplog.records


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        (lambda p: p.dirichlet(["left", "right", "top"], 0), "'bottom' has no condition"),
        (lambda p: p.neumann(["left", "right", "top", "bottom"], 0), "does not balance"),
        (lambda p: p.dirichlet("left", [1, 2, 3]), "must give a number"),
        (lambda p: p.dirichlet("left", lambda x, y: np.nan * x), "not finite at"),
        (lambda p: p.dirichlet([0, 1], 0), "where must be"),
    ],
)
def test_a_problem_that_is_not_well_stated_is_refused(state, cause):
    with pytest.raises(stencild.InputError, match=cause):
        state(pde.Problem(pde.fill(SQUARE, 0.1), "laplacian", 1)).solve()


@pytest.mark.parametrize("size", [100, 2000])
def test_the_report_on_the_second_difference(size):
    matrix = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(size + 2, size + 2))
    report = pde.stability(matrix, np.arange(1, size + 1), count=3, order=1)
    exact = -4 * np.sin(np.arange(1, 4) * np.pi / (2 * size + 2)) ** 2
    assert report.stable and not len(report.rows) and report.eigenvalues == pytest.approx(exact)
    assert report.time_step == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("size", [100, 2000])
@pytest.mark.parametrize("turning", [0, 0.3])
def test_the_report_finds_the_rows_of_a_growing_mode(size, turning):
    matrix = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(size, size)).tolil()
    matrix[70:72] = 0
    matrix[70:72, 70:72] = [[0.05, turning], [-turning, 0.05]]
    matrix[[69, 72], [70, 71]] = 0
    report = pde.stability(matrix)
    assert (
        not report.stable and set(report.rows) <= {70, 71} and "grows in the rows 7" in str(report)
    )
    assert report.eigenvalues[0].real == pytest.approx(0.05)
    assert report.time_step == pytest.approx(2.785 / 4, rel=0.01)  # RK4's limit on the real axis.
