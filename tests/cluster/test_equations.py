"""Operators for equations on a real Dask cluster."""

import numpy as np
import pytest

import stencild
import stencild.cluster
from stencild import D
from tests.pde.clouds import box, sphere


def test_stable_rows_with_a_jump_are_those_of_one_process(cluster):
    points = box(3000, 2, "random", 0)
    k = np.where(points[:, 0] < 0.5, 0.01, 0.3)
    ask = {"operators": {"L": stencild.diffusion(k) - k * D(0, 1)}, "period": 1, "stable": True}
    found = stencild.cluster.stencils(points, scheduler=cluster, parts=4, **ask)
    expected = stencild.stencils(points, **ask)
    assert (found.status == expected.status).all()
    assert abs(found["L"] - expected["L"]).max() < 1e-9 * abs(expected["L"]).max()


def test_rows_that_lose_their_degree_are_told_of(cluster):
    points = sphere(800, 0)
    with pytest.warns(stencild.WeakStencilWarning, match="only at a lower degree"):
        stencild.cluster.stencils(
            points[points[:, 2] > 0], "laplacian", scheduler=cluster, surface=True, stable=True
        )
