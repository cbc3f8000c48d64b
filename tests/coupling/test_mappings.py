"""What mappings keep, through a real daemon."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse

import stencild
from stencild import Cloud, DegenerateError, InputError, WeakStencilWarning
from stencild.core.control import Control
from stencild.coupling.matrices import Mapper
from stencild.engine.pipeline import Engine
from stencild.plugin import Method, Option
from stencild.plugin.registry import Registry
from stencild.wire.coupling_codec import decode_interpolation, encode_mapping, without_limit
from tests.coupling.fields import FLUID, SOLID, assert_close, quadratic

FORCES = np.random.default_rng(3).normal(1, 1, (len(FLUID), 3))


def exchanged(client, cloud, values, cuts, target_cuts, **how):
    source, target = cloud(FLUID, cuts), cloud(SOLID, target_cuts)
    for part, piece in enumerate(np.split(values, cuts)):
        client.publish(source, "f", 0, piece, part=part)
    parts = range(len(target_cuts) + 1)
    return [client.fetch(source, "f", 0, onto=target, part=part, **how) for part in parts]


def sphere(count):
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack([*np.sqrt(1 - z * z) * [np.cos(angle), np.sin(angle)], z])


def test_a_quadratic_maps_exactly_from_two_parts_to_three(client, cloud):
    pieces = exchanged(client, cloud, quadratic(FLUID), [400], [100, 450])
    for piece, points in zip(pieces, np.split(SOLID, [100, 450]), strict=True):
        assert_close(piece, quadratic(points))


def test_a_conservative_mapping_keeps_totals_and_moments(client, cloud):
    pieces = exchanged(client, cloud, FORCES, [400], [100, 450], constraint="conservative")
    assert [piece.shape for piece in pieces] == [(100, 3), (350, 3), (250, 3)]
    assert_close(np.vstack(pieces).sum(axis=0), FORCES.sum(axis=0), 1e-11)
    assert_close(SOLID.T @ np.vstack(pieces), FLUID.T @ FORCES)


@pytest.mark.parametrize("constraint", ["consistent", "conservative"])
def test_results_do_not_depend_on_the_partition(client, cloud, constraint):
    (whole,) = exchanged(client, cloud, FORCES, [], [], constraint=constraint)
    pieces = exchanged(client, cloud, FORCES, [0, 17, 17], [5, 699, 700], constraint=constraint)
    assert np.array_equal(np.vstack(pieces), whole)

    mine, theirs = (np.random.default_rng(4).permutation(len(c)) for c in (FLUID, SOLID))
    dealt = client.mapping(cloud(FLUID[mine], [300]), cloud(SOLID[theirs], [9, 80]), constraint)
    assert_close(dealt @ FORCES[mine], whole[theirs])


def test_a_point_that_two_ranks_share_counts_once(client, cloud):
    shared = np.vstack([SOLID[:400], SOLID[350:]])
    source, target = cloud(FLUID), cloud(shared, [400])
    assert_close(client.mapping(source, target) @ quadratic(FLUID), quadratic(shared))
    forces = client.mapping(source, target, "conservative") @ FORCES
    assert_close(forces.sum(axis=0), FORCES.sum(axis=0), 1e-11)


@pytest.mark.parametrize(
    "how",
    [
        {"degree": 2},
        {"degree": 3, "neighbors": 40, "weight": "wendland_c4"},
        {"degree": 1, "radius": 0.25},
        {"period": 1.0},
        {"period": [1.0, None]},
    ],
)
def test_mappings_are_the_librarys_interpolation_and_its_transpose(client, cloud, how):
    fluid, solid = cloud(FLUID, [400]), cloud(SOLID, [100, 450])
    expected = client.stencils(FLUID, "value", targets=SOLID, **how)["value"].toarray()
    consistent = client.mapping(fluid, solid, constraint="consistent", **how)
    assert isinstance(consistent, sparse.csr_array)
    assert_close(consistent.toarray(), expected)
    assert_close(client.mapping(solid, fluid, "conservative", **how).toarray(), expected.T)


@pytest.mark.parametrize("how", [{}, {"method": "nearest"}, {"constraint": "conservative"}])
def test_the_library_maps_as_the_daemon_does(client, cloud, how):
    served = client.mapping(cloud(FLUID, [400]), cloud(SOLID, [100, 450]), **how)
    assert np.array_equal(served.toarray(), stencild.mapping(FLUID, SOLID, **how).toarray())


def test_a_plugin_keeps_the_names_nearest_and_limit():
    def mean(batch, limit):
        return np.full(batch.shape, 1 / batch.shape[2])

    plugin = Method(name="nearest", version="1", solve=mean, options=[Option("limit", 0, "Any.")])
    keywords = {"method": "nearest", "degree": 0, "neighbors": 900, "limit": 3}
    mapping, limit = without_limit(encode_mapping("consistent", keywords), lambda name: ["limit"])
    engine, request = (
        Engine(None, Registry(methods=[plugin])),
        partial(decode_interpolation, mapping),
    )
    solved = Mapper(engine, request, False, Control()).solve(Cloud(FLUID), Cloud(SOLID[:2]), False)
    assert_close(solved.matrix @ FLUID, np.tile(FLUID.mean(axis=0), (2, 1)))
    assert not limit and "limit" in mapping.spec.options


def test_every_method_maps(client, cloud):
    fluid, solid = cloud(FLUID), cloud(SOLID)
    names = [method.name for method in client.methods() if not method.error]
    assert "gmls" in names
    for method in set(names) - {"positive"}:
        mapping = client.mapping(fluid, solid, method=method)
        assert_close(mapping @ quadratic(FLUID), quadratic(SOLID))
    with pytest.warns(WeakStencilWarning, match="negative weights"):  # Outside the source's hull.
        mapping = client.mapping(fluid, solid, method="positive")
    assert_close(mapping @ FLUID, SOLID)  # No positive weights interpolate a quadratic.


def test_a_field_on_a_sphere_converges_with_surface(client, cloud):
    def field(points):
        return np.exp(points[:, 0]) * np.sin(2 * points[:, 2])

    targets, errors = sphere(333)[:, ::-1], []
    onto = cloud(targets, [100])
    for count in (500, 2000):
        source = cloud(sphere(count))
        client.publish(source, "f", 0, field(sphere(count)))
        mapped = client.fetch(source, "f", 0, onto=onto, part=1, surface=True)
        errors.append(np.abs(mapped - field(targets[100:])).max())
    assert errors[1] < errors[0] / 6 and errors[1] < 2e-3
    shares = client.mapping(onto, source, "conservative", surface=True)
    assert_close(shares.sum(axis=0), np.ones(len(targets)), 1e-13)


def test_failed_rows_are_raised_or_marked_as_in_the_library(client, cloud):
    rows = np.array([(x, y) for x in range(8) for y in range(2)], dtype=float)
    targets = np.array([[3.5, 0.0], [3.5, 0.4], [2.0, 1.0]])
    source, target = cloud(rows, stem="rows"), cloud(targets, [1])
    with pytest.raises(DegenerateError) as expected:
        client.stencils(rows, "value", targets=targets)
    client.publish(source, "f", 0, np.full(16, 10.0))
    for call in (
        lambda: client.mapping(source, target, degree=2),
        lambda: client.mapping(target, source, "conservative", degree=2),
        lambda: client.fetch(source, "f", 0, onto=target, degree=2),
    ):
        with pytest.raises(DegenerateError, match="interpolates 'rows") as raised:
            call()
        assert raised.value.rows == [1] and str(raised.value).endswith(str(expected.value))
    assert_close(client.fetch(source, "f", 0, target, 1, on_failure="nan"), [np.nan, 10])
    assert_close(client.fetch(source, "f", 0, target, 1, on_failure="reduce"), [10, 10])


def test_a_lost_share_shows_as_nan(client, cloud):
    source, target = cloud(np.array([[0.5, 0.5], [9.0, 9.0]])), cloud(SOLID)
    shares = client.mapping(source, target, "conservative", radius=0.2, on_failure="nan")
    assert np.isnan((shares @ np.ones(2)).sum())


def test_extrapolation_warns_at_every_use(client, cloud):
    source, target = cloud(FLUID), cloud(np.array([[0.5, 0.5], [9.0, 9.0]]))
    client.publish(source, "f", 0, quadratic(FLUID))
    for call in (client.mapping, lambda s, t: client.fetch(s, "f", 0, onto=t)) * 2:
        with pytest.warns(WeakStencilWarning, match="target 1") as caught:
            call(source, target)
        assert [warning.filename for warning in caught] == [__file__]


def test_arrays_of_many_chunks_cross_both_ways(client, cloud):
    points = np.linspace(0, 1, 300_000)
    source, target = cloud(points), cloud(points[1:] - 1e-6)
    client.publish(source, "f", 0, np.column_stack([points, points**2]))
    expected = np.column_stack([points[1:] - 1e-6, (points[1:] - 1e-6) ** 2])
    assert_close(client.fetch(source, "f", 0, onto=target), expected)
    assert_close(client.mapping(source, target) @ points, expected[:, 0])


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"constraint": "both"}, "constraint must be"),
        ({"degree": 9}, "degree must be"),
        ({"method": "guess"}, "guess"),
        ({"wieght": "uniform"}, "wieght"),
        ({"period": [1.0]}, "each of the 2 axes"),
        ({"radius": np.ones(700)}, "one number"),
        ({"on_failure": "shrug"}, "on_failure"),
        ({"timeout": -1}, "timeout"),
    ],
)
def test_bad_arguments_are_named(client, cloud, how, cause):
    with pytest.raises(InputError, match=cause):
        client.mapping(cloud(FLUID), cloud(SOLID), **how)


def test_clouds_that_cannot_be_mapped_are_named(client, cloud, name):
    fluid, half = cloud(FLUID), name()
    client.register(half, SOLID, part=1, parts=3)
    for other, cause in [
        (name("typo"), "'typo .* is not registered"),
        (half, "lacks parts 0, 2 of 3"),
        (cloud(sphere(50)), "dimension 3"),
    ]:
        with pytest.raises(InputError, match=cause):
            client.mapping(fluid, other)
    with pytest.raises(InputError, match="0 points"):
        client.mapping(fluid, cloud(np.empty((0, 2))), "conservative")
    assert client.mapping(fluid, cloud(np.empty((0, 2)))).shape == (0, len(FLUID))


def test_replicas_are_refused(daemon):
    with stencild.Client([daemon.address] * 2) as client, pytest.raises(InputError, match="one ad"):
        client.clouds()
