import numpy as np
import pytest

from stencild import Status, stencils
from tests.engine.support import assert_exact, sound, wave_error


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1))


def test_every_row_of_the_airfoil_is_sound_and_accurate(real_data):
    points = table(real_data / "naca0012.csv")
    st = stencils(points, "grad")
    assert sound(st).all()
    assert_exact(st, points)
    assert wave_error(st, points)[np.linalg.norm(points - [0.5, 0], axis=1) < 1].max() < 0.05
    assert st["dx"].nnz / len(points) < 20


def test_every_row_of_the_ship_survey_is_sound_and_accurate(real_data):
    points = table(real_data / "baja-bathymetry.csv")
    st = stencils(points, "grad")
    assert sound(st).all()
    assert wave_error(st, points, 5, (250, 25)).max() < 0.05


def test_a_thin_body_gets_exact_gradients(real_data):
    import meshio

    points = meshio.read(real_data / "beams.msh").points
    st = stencils(points, "grad")
    assert sound(st).all()
    assert_exact(st, points)


@pytest.mark.filterwarnings("ignore::stencild.WeakStencilWarning")
def test_a_noisy_scan_gets_honest_statuses(real_data):
    points = np.load(real_data / "milk.npy").astype(float)
    st = stencils(points, ["grad", "laplacian"], surface=True, on_failure="nan")
    assert set(st.counts()) == {Status.OK, Status.GROWN, Status.WEAK}
    assert "smooth sheet" in st.warning
    slope = np.column_stack([st[name] @ points[:, 0] for name in ("dx", "dy", "dz")])
    tangential = [1, 0, 0] - st.normals * st.normals[:, :1]
    np.testing.assert_allclose(slope[sound(st)], tangential[sound(st)], atol=1e-6)
