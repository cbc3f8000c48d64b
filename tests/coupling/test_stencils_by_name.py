"""Stencils on a registered cloud are those on its points, however often they move."""

import numpy as np
import pytest

import stencild
from tests.engine.bodies import grid_cells
from tests.engine.support import assert_same_matrix, lattice, random_cloud

POINTS = random_cloud(900)


@pytest.mark.filterwarnings("ignore::stencild.WeakStencilWarning")
@pytest.mark.parametrize("cuts", [(), (0, 400)])
def test_a_cloud_that_moves(client, name, cuts):
    particles, points = name(), POINTS
    for _ in range(4):
        points = points + 1e-4 * np.sin(5 * points[:, ::-1])
        for part, piece in enumerate(pieces := np.split(points, cuts)):
            client.register(particles, piece, part=part, parts=len(pieces))
        found = client.stencils(particles, "laplacian")["laplacian"]
        assert_same_matrix(found, stencild.stencils(points, "laplacian")["laplacian"])
    client.register(particles, POINTS[:50, 0])  # Other points altogether.
    np.testing.assert_allclose(client.stencils(particles, "dx")["dx"] @ POINTS[:50, 0], 1)


def test_targets_coefficients_and_regions(client, name):
    halves, (x, y) = name(), POINTS.T
    client.register(halves, stencild.Cloud(POINTS, regions=x > 0.5))
    probes = stencild.Cloud([[0.5, 0.5], [0.5, 0.5]], regions=[0, 1])
    st = client.stencils(halves, {"L": np.array([2, 3]) * stencild.D(1, 0)}, targets=probes)
    np.testing.assert_allclose(st["L"] @ (abs(x - 0.5) + y), [-2, 3])
    with pytest.raises(stencild.InputError, match="regions"):
        client.stencils(halves, "dx", targets=probes.points)


def test_parts_that_share_the_nodes_of_a_mesh(client, name):
    plate, pieces = name(), [lattice(6, 6), lattice(6, 6) + np.array([5, 0])]
    for part, piece in enumerate(pieces):
        client.register(plate, stencild.Cloud(piece, mesh=grid_cells(6, 6)), part=part, parts=2)
    x, dx = np.vstack(pieces)[:, 0], client.stencils(plate, "dx")["dx"]
    np.testing.assert_allclose(dx @ x**2, 2 * x, atol=1e-9)
    np.testing.assert_allclose((dx @ abs(x - 5))[x == 5], 0, atol=1e-9)  # Both sides count.


def test_a_cloud_that_is_absent_or_lacks_a_part(client, name):
    half = name()
    with pytest.raises(stencild.InputError, match="is not registered"):
        client.stencils(half, "dx")
    client.register(half, POINTS, parts=2)
    with pytest.raises(stencild.InputError, match="lacks some of its parts"):
        client.stencils(half, "dx")
