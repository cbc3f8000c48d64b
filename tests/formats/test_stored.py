"""What earlier releases stored still opens, whole. Never write the samples again.

Those of version 1 hold the gradient on `points.npy`, and `table.npz` that of u = xy.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import stencild
from stencild.cluster import load_parts
from stencild.coupling.hub import Hub
from stencild.io.formats import read_table
from tests.daemons import Daemon

V1 = Path(__file__).with_name("v1")
POINTS = np.load(V1 / "points.npy")
X, Y = POINTS.T


def assert_gradient(st, rows=slice(None)):
    np.testing.assert_allclose(st["dx"] @ (X * Y), Y[rows], atol=1e-10)
    np.testing.assert_allclose(st["dy"] @ (X * Y), X[rows], atol=1e-10)
    assert (st.degree == 2).all() and (st.status <= stencild.Status.GROWN).all()


def test_saved_stencils():
    assert_gradient(stencild.load(V1 / "stencils.npz"))


def cache_without(tier, tmp_path):
    return shutil.copytree(V1 / "cache", tmp_path / "cache", ignore=shutil.ignore_patterns(tier))


def test_the_shapes_of_a_cache_folder(tmp_path):
    then = stencild.load(V1 / "stencils.npz")
    lists = np.split(then.indices, then.indptr[1:-1])
    folder = cache_without("results", tmp_path)
    st = stencild.stencils(2 * POINTS, "grad", neighbors=lists, cache=folder)
    assert st.cache_hits == len(POINTS)
    np.testing.assert_allclose(st["dx"] @ (X * Y), Y / 2, atol=1e-10)


def test_the_automatic_result_of_a_cache_folder_is_solved_again(tmp_path):
    folder = cache_without("shapes", tmp_path)
    for hits in (0, len(POINTS)):
        st = stencild.stencils(POINTS, "grad", cache=folder)
        assert st.cache_hits == hits
        assert_gradient(st)


def test_registered_clouds(tmp_path):
    folder = shutil.copytree(V1 / "clouds", tmp_path / "clouds")
    with Daemon("--state-dir", folder) as daemon, stencild.Client(daemon.address) as client:
        client.register("probe", [[0.5, 0.25]])
        assert client.mapping("plate/α", "probe") @ (X * Y) == pytest.approx(0.125)


def test_a_registered_cloud_with_a_mesh(tmp_path):
    """Two unit squares of two triangles each, one above the other, as regions 0 and 1."""
    folder = shutil.copytree(V1.parent / "v2" / "clouds", tmp_path / "clouds")
    ((part,),) = (cloud.in_order() for cloud in Hub(10**6, folder).complete_clouds("sheets/α"))
    assert part.cloud.regions.tolist() == [0] * 4 + [1] * 4
    assert part.cloud.areas == pytest.approx([1 / 3, 1 / 6, 1 / 6, 1 / 3] * 2)


def test_a_folder_of_parts():
    parts = list(load_parts(V1 / "parts"))
    assert sorted(np.concatenate([rows for rows, _ in parts])) == list(range(len(POINTS)))
    for rows, st in parts:
        assert_gradient(st, rows)


def test_a_table():
    table = read_table(V1 / "table.npz")
    np.testing.assert_allclose(table.column("u_dx", "--field").numbers(), Y, atol=1e-10)
