"""`Cloud.lonlat`."""

import numpy as np
import pytest

import stencild
from stencild import Cloud, D
from tests.fields import cases

R = 6_371_000
SCATTERED = cases.cloud("sphere", 4000)
LON = np.append(np.degrees(np.arctan2(SCATTERED[:, 1], SCATTERED[:, 0])), [0, 77, 180, -180])
LAT = np.append(np.degrees(np.arcsin(SCATTERED[:, 2])), [90, -90, 10, 10])
GLOBE = Cloud.lonlat(LON, LAT)


def rotation(lon, lat, tilt):
    """Williamson's solid-body rotation at 1 rad/s: east and north speeds, and the vorticity."""
    lon, lat = np.radians(lon), np.radians(lat)
    u = np.cos(lat) * np.cos(tilt) + np.sin(lat) * np.cos(lon) * np.sin(tilt)
    v = -np.sin(lon) * np.sin(tilt)
    vorticity = 2 * (np.sin(lat) * np.cos(tilt) - np.cos(lon) * np.cos(lat) * np.sin(tilt))
    return R * np.column_stack([u, v]), vorticity


@pytest.mark.parametrize("tilt", [0, 0.7, np.pi / 2])
def test_solid_body_rotation_has_its_vorticity_everywhere(tilt):
    wind, vorticity = rotation(LON, LAT, tilt)
    operators = ["div", "curl", "vector_laplacian"]
    result, st = stencild.derive(GLOBE, wind, operators), stencild.stencils(GLOBE, operators)
    assert np.abs(result["curl"] - vorticity).max() < 0.02 and np.abs(result["div"]).max() < 0.02
    assert cases.coverage(result, "curl", vorticity) >= 0.95
    assert cases.width(result, "curl", vorticity) <= 5
    assert np.abs(result["vector_laplacian"] * R + 2 * wind / R).max() < 0.1
    for name in operators:
        assert np.allclose(st[name] @ wind.T.ravel(), result[name].T.ravel(), rtol=1e-7, atol=1e-11)


def test_a_regular_grid_with_rows_at_the_poles():
    lon, lat = (g.ravel() for g in np.meshgrid(np.arange(0, 361, 4), np.arange(-90, 91, 4)))
    wind, vorticity = rotation(lon, lat, 0.7)
    assert (
        np.abs(stencild.derive(Cloud.lonlat(lon, lat), wind, "curl")["curl"] - vorticity).max()
        < 0.02
    )


@pytest.mark.parametrize("smooth", [False, True])
def test_scalar_derivatives_have_their_metric_terms(smooth):
    lon, lat = np.radians([LON, LAT])
    x = np.cos(lat) * np.cos(lon)
    truth = {"dx": -np.sin(lon), "dy": -np.sin(lat) * np.cos(lon), "laplacian": -2 * x, "dxx": -x}
    result = stencild.derive(Cloud.lonlat(LON, LAT, 1), x, list(truth), degree=4, smooth=smooth)
    for name, right in truth.items():
        assert np.abs(result[name] - right).max() < 1e-3
        assert cases.coverage(result, name, right) >= 0.95


def test_targets_may_be_degrees_on_either_side_of_the_date_line():
    east = np.sin(np.radians(LON)) * np.cos(np.radians(LAT))
    targets = [[180, 20], [-180, 20], [540, 20]]
    for given in (targets, Cloud.lonlat(*np.transpose(targets))):
        assert np.allclose(
            stencild.stencils(GLOBE, "dx", targets=given)["dx"] @ east * R, -1, atol=0.01
        )


def test_a_radius_is_a_distance_along_the_sphere():
    st = stencild.stencils(GLOBE, "value", targets=[[0, 90]], radius=R * np.radians(20))
    assert np.array_equal(st.indices[st.weights["value"] != 0], np.flatnonzero(LAT > 70))


def test_saved_and_cached_stencils_keep_the_metric_terms(tmp_path):
    wind, vorticity = rotation(LON, LAT, 1.0)
    stencild.stencils(GLOBE, "curl", cache=tmp_path / "cache").save(tmp_path / "st.npz")
    cached = stencild.stencils(Cloud.lonlat(LON, LAT), "curl", cache=tmp_path / "cache")
    assert cached.cache_hits == len(LON)
    for st in (cached, stencild.load(tmp_path / "st.npz")):
        assert np.abs(st["curl"] @ wind.T.ravel() - vorticity).max() < 0.02
    halved = stencild.stencils(Cloud.lonlat(LON, LAT, R / 2), "curl", cache=tmp_path / "cache")
    assert np.abs(halved["curl"] @ wind.T.ravel() - 2 * vorticity).max() < 0.04


def test_the_daemon_keeps_them(daemon):
    wind, vorticity = rotation(LON, LAT, 1.0)
    with stencild.Client(daemon.address) as client:
        st = client.stencils(GLOBE, "curl", targets=GLOBE.points[-500:])
        derived = client.derive(GLOBE, wind, "curl")
    assert np.abs(st["curl"] @ wind.T.ravel() - vorticity[-500:]).max() < 0.02
    assert np.abs(derived["curl"] - vorticity).max() < 0.02


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Cloud.lonlat(LAT, LON), "latitude in row .* longitude first"),
        (lambda: Cloud.lonlat(LON * 1e5, LAT), "longitude in row"),
        (lambda: Cloud.lonlat(LON[:5], LAT[:4]), "meshgrid"),
        (lambda: Cloud.lonlat(LON, LAT, -1), "positive"),
        (lambda: stencild.stencils(GLOBE, "dx", targets=[[0, 91]]), "latitude in row 0"),
        (lambda: stencild.stencils(GLOBE, "dx", targets=Cloud.lonlat([0], [0], 1)), "one radius"),
        (lambda: stencild.stencils(GLOBE.points, "dx", targets=Cloud.lonlat([0], [0])), "sphere"),
        (lambda: stencild.stencils(GLOBE, "laplacian", stable=True), "surface=True"),
        (lambda: stencild.stencils(GLOBE, "dx", period=360), "period is not for"),
        (lambda: stencild.stencils(GLOBE, {"third": D(3, 0)}, degree=3), "up to the second"),
    ],
)
def test_bad_input_is_explained(call, words):
    with pytest.raises(stencild.InputError, match=words):
        call()
