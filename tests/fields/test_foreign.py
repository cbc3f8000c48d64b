"""pandas, xarray and PyVista objects."""

import subprocess
import sys

import numpy as np
import pytest

import stencild
from tests.fields import cases

X, Y = cases.cloud("random", 200).T


def test_none_of_those_packages_is_imported():
    script = (
        "import sys, numpy, stencild; p = numpy.random.default_rng(0).random((50, 2));"
        "stencild.derive(p, p, 'div');"
        "assert not {'pandas', 'xarray', 'pyvista'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_pandas():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({"f": 2 * X + 3 * Y, "Y": Y, "X": X, "name": "a", "g": X * X})
    table["f"] = table["f"].astype("Float64").mask(X > 0.9)
    for points, values in ((table, "f"), (table, table["f"]), (table[["X", "Y"]], table["f"])):
        assert np.allclose(stencild.derive(points, values, "grad")["grad"], [2, 3])
    assert np.allclose(stencild.derive(table, ["f", "g"], "div")["div"], 2)
    with pytest.raises(stencild.InputError, match="different orders"):
        stencild.derive(table[["X", "Y"]], table["g"].sort_values(), "dx")
    with pytest.raises(stencild.InputError, match=r"no field 'h'.*'g'"):
        stencild.derive(table, "h", "dx")
    with pytest.raises(stencild.InputError, match="not plain"):
        stencild.derive(table.rename(columns={"X": "a", "Y": "b"}), "g", "dx")


def test_longitudes_and_latitudes_are_on_the_earth():
    table = pytest.importorskip("pandas").DataFrame({"lat": 60 + Y, "lon": X, "f": Y})
    assert np.allclose(stencild.derive(table, "f", "dy")["dy"], 1 / 111_195, rtol=1e-4)


def test_xarray():
    xr = pytest.importorskip("xarray")
    grid = xr.Dataset(coords={"x": np.linspace(0, 1, 9), "y": np.linspace(0, 2, 7), "t": [1, 2]})
    grid["f"] = grid.y * grid.x**2
    grid["g"] = grid.t * grid.x * grid.y
    right = (2 * grid.y * grid.x).to_numpy()
    for points, values in ((grid, "f"), (grid, grid.f), (grid.f, grid.f)):
        assert np.allclose(
            stencild.derive(points, values, "dx", degree=3)["dx"].reshape(7, 9), right
        )
    assert np.allclose(stencild.derive(grid, "g", "dxy")["dxy"], [1, 2])
    with pytest.raises(stencild.InputError, match="not on the Dataset's coordinates"):
        stencild.derive(grid, grid.f.sortby("x", ascending=False), "dx")
    stations = xr.Dataset({"f": ("site", X + 4 * Y), "x": ("site", X), "y": ("site", Y)})
    assert np.allclose(stencild.stencils(stations, "dy")["dy"] @ stations.f.to_numpy(), 4)


def test_pyvista():
    pv = pytest.importorskip("pyvista")
    halves = [pv.Plane(center=(x, 0, 0), i_resolution=6, j_resolution=6) for x in (-0.5, 0.5)]
    mesh = halves[0].merge(halves[1], merge_points=False)
    mesh["f"] = np.abs(mesh.points[:, 0])
    slopes = stencild.derive(mesh, "f", "grad")["grad"]  # Its cells keep the halves apart.
    assert np.allclose(np.abs(slopes), [1, 0], atol=1e-5)
    assert stencild.stencils(mesh, "grad", surface=True).dim == 3

    volume = pv.ImageData(dimensions=(6, 6, 6))
    volume.cell_data["v"] = volume.cell_centers().points * [1, 2, 3]
    assert np.allclose(stencild.derive(volume, "v", "div")["div"], np.full(125, 6))
    dots = pv.PolyData(cases.cloud("solid", 100))
    assert np.allclose(stencild.derive(dots, dots.points[:, 2], "dz")["dz"], 1)
