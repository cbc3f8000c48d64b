"""`fill` gives the density asked for, with labels and outward normals."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull, cKDTree

import stencild
from stencild import pde

L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
CUBE = np.indices((2, 2, 2)).reshape(3, -1).T
TURNS = np.linspace(0, 2 * np.pi, 500)
SHAPES = {  # The shape, a spacing, and its volume.
    "interval": (pde.Ball(0.5, 0.5), 0.02, 1),
    "L": (pde.Polygon(L_SHAPE), 0.05, 3),
    "L, clockwise and far away": (pde.Polygon(1e3 + 1e-2 * np.array(L_SHAPE[::-1])), 5e-4, 3e-4),
    "fine polygon": (pde.Polygon(np.column_stack([np.cos(TURNS), np.sin(TURNS)])), 0.06, np.pi),
    "ellipse": (
        pde.Implicit(lambda x, y: x * x / 4 + y * y - 1, (-2, -1), (2, 1)),
        0.07,
        2 * np.pi,
    ),
    "cube": (pde.Polyhedron(CUBE, ConvexHull(CUBE).simplices), 0.08, 1),
    "ball": (pde.Ball((0, 0, 0), 1), 0.14, 4 * np.pi / 3),
}


@pytest.mark.parametrize("name", SHAPES)
def test_nodes_are_even_and_normals_point_out(name):
    shape, spacing, volume = SHAPES[name]
    nodes = pde.fill(shape, spacing)
    skin, dim = nodes.on(), nodes.points.shape[1]
    assert len(nodes) - skin.sum() / 2 == pytest.approx(volume / spacing**dim, rel=0.1)
    gaps = cKDTree(nodes.points).query(nodes.points, [2])[0] / spacing
    assert gaps.min() > 0.45 and gaps.max() < 1.4
    # The divergence theorem, with about one boundary node for each spacing ** (dim - 1).
    offsets = nodes.points[skin] - nodes.points.mean(axis=0)
    flux = (offsets * nodes.normals[skin]).sum() * spacing ** (dim - 1)
    assert flux == pytest.approx(dim * volume, rel=0.2)


@pytest.mark.parametrize("random", [False, True])
def test_a_graded_cloud_has_the_density_asked_for(random):
    hole = pde.Ball((0, 0), 0.1, "hole")
    nodes = pde.fill(
        pde.Ball((0, 0), 10), lambda x, y: 0.1 * np.hypot(x, y), holes=[hole], random=random
    )
    radii = np.hypot(*nodes.points.T)
    counts = np.histogram(np.log(radii), [-2, -1, 0, 1, 2])[0]
    assert counts == pytest.approx(200 * np.pi, rel=0.15)  # ∫ 2πr dr/(0.1r)² for each factor of e.
    assert radii[nodes.on("hole")] == pytest.approx(0.1) and radii.min() > 0.1 - 1e-9
    assert nodes.normals[nodes.on("hole")] == pytest.approx(
        -10 * nodes.points[nodes.on("hole")], abs=1e-5
    )


def test_each_side_has_its_label_and_an_interface_has_twins():
    square = pde.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)], ["bottom", "side", "top", "side"])
    nodes = pde.fill(square, 0.05, interfaces=[pde.Ball((1, 0.5), 0.3, "joint")])
    x, y = nodes.points.T
    assert (y[nodes.on("top")] == 1).all() and nodes.on("top").sum() == 20
    assert set(x[nodes.on("side")]) == {0, 1}
    joint = nodes.on("joint")
    assert (nodes.regions[~joint] == (np.hypot(x - 1, y - 0.5) < 0.3)[~joint]).all()
    inner, outer = (nodes.points[joint & (nodes.regions == region)] for region in (1, 0))
    assert len(inner) > 15 and (inner == outer).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pde.fill(pde.Ball((0, 0), 1), 0), "must be positive"),
        (lambda: pde.fill(pde.Polygon(L_SHAPE), 1e-9), "units of the shape"),
        (lambda: pde.fill(pde.Ball((0, 0), 1), 1e-9), "units of the shape"),
        (lambda: pde.fill(pde.Polygon(L_SHAPE), 50), "No node fits"),
        (lambda: pde.fill(pde.Polygon(L_SHAPE), 0.1, holes=[pde.Ball((5, 5), 1)]), "outside"),
        (lambda: pde.fill(pde.Implicit(lambda x, y: x, (-1, -1), (1, 1)), 0.1), "leaves its box"),
        (lambda: pde.fill(pde.Polygon(L_SHAPE), 0.2).on("lid"), "No node is labelled 'lid'"),
        (lambda: pde.Polygon(L_SHAPE, ["a", "b"]), "2 labels for 6 sides"),
        (lambda: pde.Polygon([(0, 0), (1, 0), (2, 0)]), "encloses nothing"),
        (lambda: pde.Polyhedron(CUBE, ConvexHull(CUBE).simplices[1:]), "not closed"),
    ],
)
def test_bad_shapes_are_refused(make, cause):
    with pytest.raises(stencild.InputError, match=cause):
        make()
