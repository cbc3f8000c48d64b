"""Conservative mappings between clouds with areas."""

import numpy as np
import pytest

import stencild
from stencild import Cloud
from tests.coupling.fields import assert_close
from tests.coupling.interfaces import TURN, plate, plate_areas, turbine, wave

pytestmark = pytest.mark.filterwarnings("error::stencild.WeakStencilWarning")


def panel(n, m=None, width=1.0, gap=0.0):
    points = plate(n, m) * [width, 1, 1] + [0, 0, gap]
    return Cloud(points @ TURN, areas=width * plate_areas(n, m))


@pytest.mark.parametrize(
    ("source", "target"),
    [
        (panel(11), panel(34)),
        (panel(34), panel(11, gap=0.01)),
        (panel(4), panel(50)),
        (panel(8, 60), panel(60, 8)),
        (
            Cloud(plate(20) * 0.95 + [0.025, 0.025, 0], areas=np.full(400, 1 / 400)),
            Cloud(plate(33), areas=plate_areas(33)),
        ),
    ],
)
def test_an_even_pressure_stays_even_and_no_load_pulls(source, target):
    matrix = stencild.mapping(source, target, "conservative")
    assert_close(matrix @ source.areas / target.areas, np.ones(len(target)), 0.01)
    assert_close(matrix.sum(axis=0), np.ones(len(source)), 1e-13)
    assert matrix.data.min() >= 0


def test_a_varying_pressure_converges():
    errors = []
    for n in (10, 20, 40):
        source, target = panel(n), panel(3 * n // 2 + 1)
        loads = stencild.mapping(source, target, "conservative") @ (source.areas * wave(source))
        errors.append(target.areas @ np.abs(loads / target.areas - wave(target)))
    assert errors[2] < errors[1] / 2.8 < errors[0] / 2.8**2


def test_a_target_that_extends_beyond_the_source_is_loaded_only_under_it():
    source, target = panel(11, width=0.5), panel(34)
    pressure = stencild.mapping(source, target, "conservative") @ source.areas / target.areas
    x = plate(34)[:, 0]
    assert_close(pressure[x < 0.4], np.ones((x < 0.4).sum()), 0.05)
    assert not pressure[x > 0.62].any() and pressure @ target.areas == pytest.approx(0.5, 1e-13)


def test_points_without_area_hand_on_their_loads_and_get_none():
    areas = plate_areas(9) * (np.arange(81) != 40)
    with_hole, other = Cloud(plate(9) @ TURN, areas=areas), panel(14)
    assert_close(stencild.mapping(with_hole, other, "conservative").sum(axis=0), np.ones(81))
    assert (stencild.mapping(other, with_hole, "conservative") @ other.areas)[40] < 1e-9


def test_without_areas_on_both_it_is_the_transpose():
    source, target = panel(11), plate(16) @ TURN
    conservative = stencild.mapping(source, target, "conservative")
    assert_close(conservative.toarray(), stencild.mapping(target, source).toarray().T, 0)


@pytest.mark.parametrize("counts", [(4302, 3458), (3458, 4302)])
def test_the_turbine_blade_keeps_pressure_total_and_torque(real_data, counts):
    source, target = (turbine(real_data, count) for count in counts)
    matrix = stencild.mapping(source, target, "conservative")
    assert_close(matrix @ source.areas / target.areas, np.ones(len(target)), 0.05)
    for traction in (*np.eye(3), np.sin(5 * source.points + 1)):
        forces = source.areas[:, None] * traction
        assert_close((matrix @ forces).sum(axis=0), forces.sum(axis=0), 1e-11 * source.areas.sum())
        torque = np.cross(source.points, forces).sum(axis=0)
        mapped = np.cross(target.points, matrix @ forces).sum(axis=0)
        assert np.linalg.norm(mapped - torque) < 1e-3 * np.linalg.norm(torque)
