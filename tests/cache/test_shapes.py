"""One shape is solved once, and anything else is solved afresh."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import stencild
from stencild import D
from stencild.cache import memo
from stencild.cache.records import Records
from stencild.cache.shapes import ShapeStore
from stencild.core.request import batch_request
from stencild.plugin.registry import installed
from tests.cache.helpers import (
    METHODS,
    OPERATORS,
    Counting,
    assert_same,
    cached,
    cloud,
    in_memory,
    lattice,
    moved,
    request,
    restart,
    uncached,
)


def test_a_million_point_lattice_hits_without_a_folder():
    points = 2 * lattice(1000) / 999 - 1
    result = stencild.stencils(points, "laplacian")
    assert result.cache_hits >= 0.99 * len(points)
    x, y = points.T
    np.testing.assert_allclose(result["laplacian"] @ (x * x + 3 * y * y + x * y), 8, rtol=1e-7)


@pytest.mark.parametrize(
    ("points", "share"),
    [
        (lattice(200), 0.99),
        (moved(lattice(200)), 0.99),
        (0.1 * lattice(200) - 10, 0.99),
        (1e-9 * lattice(200), 0.99),
        (lattice(30, 3) / 7, 0.95),
        (lattice(3000, 1) / 7, 0.95),
        (lattice(30), 0.9),
        (lattice(60) * [1, 2**-10], 0.5),
        (lattice(100) / 10 + [5e5, 5.8e6], 0.5),
    ],
    ids=["whole", "shuffled", "centred", "tiny", "3-D", "1-D", "small", "stretched", "far away"],
)
def test_lattices_hit_and_agree(points, share):
    result = stencild.stencils(points, OPERATORS)
    assert result.cache_hits >= share * len(points)
    assert_same(result, uncached(points))


def test_without_a_folder_nothing_outlives_the_call_or_depends_on_timing():
    assert [stencild.stencils(cloud(300), "dx").cache_hits for _ in range(2)] == [0, 0]
    first, second = (stencild.stencils(lattice(150) / 7, "dx") for _ in range(2))
    np.testing.assert_array_equal(first.weights["dx"], second.weights["dx"])


@pytest.mark.parametrize("restarts", [False, True], ids=["memory", "disk"])
def test_a_costly_cloud_is_found_shuffled_moved_and_scaled(folder, restarts):
    points = cloud(memo.SMALL_REQUEST + 500, 3)
    assert cached(folder, points, degree=4).cache_hits == 0
    if restarts:
        restart()
    result = cached(folder, moved(points), degree=4)
    assert result.cache_hits >= 0.99 * len(points)
    assert_same(result, uncached(moved(points), degree=4))


def test_only_the_rows_that_moved_points_touch_are_solved_again():
    counting, points = Counting(), cloud(5000, 3)
    engine = in_memory(methods=[counting.method])
    before = engine.compute(request(points, degree=4, neighbors=70))
    points[:5] += 0.003
    counting.sizes.clear()
    after = engine.compute(request(points, degree=4, neighbors=70))
    touched = np.count_nonzero((abs(before["dx"]) + abs(after["dx"]))[:, :5].sum(axis=1))
    assert 0 < touched < 500
    assert sum(counting.sizes) == touched == len(points) - after.cache_hits
    assert_same(after, uncached(points, degree=4, neighbors=70))


@pytest.mark.parametrize("step", [1e-7, 1e-10, 1e-13])
def test_a_near_miss_is_a_miss(folder, step):
    points = cloud(600, 3)
    cached(folder, points, degree=4)
    points += step * np.random.default_rng(1).choice([-1, 1], points.shape)
    result = cached(folder, points, degree=4)
    assert result.cache_hits == 0
    assert_same(result, uncached(points, degree=4))


@pytest.mark.parametrize("method", [info.name for info in METHODS])
@pytest.mark.parametrize(("dim", "degree", "shift"), [(1, 2, 0), (1, 6, 100), (2, 2, 3000)])
def test_sensitive_stencils_are_solved_again(method, dim, degree, shift):
    """Among these points are pairs so close that rounding moves the weights by more than 1e-9."""
    engine, points = in_memory(), cloud(1000, dim)
    if method == "positive":
        degree = min(degree, 3)  # Its highest.
    arguments = {"method": method, "degree": degree, "on_failure": "nan"}
    engine.compute(request(points, **arguments))
    result = engine.compute(request(moved(points) + shift, **arguments))
    assert 0 < result.cache_hits < len(points)
    assert_same(result, uncached(moved(points) + shift, **arguments))


@pytest.mark.parametrize("count", [8, 40], ids=["short records", "long records"])
def test_each_stored_shape_keeps_its_own_tolerance(count, monkeypatch):
    """Every third shape has two points so close that the others' tolerance is too wide."""
    ring = np.linspace(0, 2 * np.pi, count, endpoint=False) + 0.1 * cloud(30, count) / count
    points = np.stack([np.cos(ring), np.sin(ring)], 2) * (1 + np.arange(count) % 2)[:, None]
    points[::3, 1] = points[::3, 0] + 1e-7
    engine, centers = in_memory(), np.zeros((30, 2))
    engine.compute(batch_request((centers, points), "dx", degree=1))
    monkeypatch.setattr(ShapeStore, "add", lambda *_: None)  # The same records are met each time.
    for shift in (10.1, 20.3, 30.7):
        asked = batch_request((centers + shift, points + shift), "dx", degree=1)
        assert engine.compute(asked).cache_hits == 20


def test_colliding_keys_are_misses(monkeypatch):
    keys = Records.keys
    monkeypatch.setattr(Records, "keys", lambda *arguments: 0 * keys(*arguments) + 7)
    engine = in_memory()
    for seed, arguments in enumerate([{}, {}, {"degree": 3}, {"neighbors": 9}, {"neighbors": 40}]):
        result = engine.compute(request(cloud(200, seed=seed), **arguments))
        assert result.cache_hits == 0
        assert_same(result, uncached(cloud(200, seed=seed), **arguments))
    for weight in ("uniform", "power"):  # The same geometry, and both exact.
        batch = np.zeros((1, 2)), cloud(15)[None] - 0.5
        assert (
            engine.compute(batch_request(batch, "dx", options={"weight": weight})).cache_hits == 0
        )


def test_neighbours_on_the_rim_of_the_support_are_not_confused():
    """Rounding decides on which side of a jump in the weight they lie."""
    arguments = {"radius": 0.2, "options": {"weight": "uniform"}, "on_failure": "nan"}
    points = 0.1 * lattice(40)
    near = np.abs(points[:, None] - points).max(axis=2) < 0.21
    arguments["neighbors"] = [np.flatnonzero(row) for row in near]
    assert_same(in_memory().compute(request(points, **arguments)), uncached(points, **arguments))


def test_neighbours_far_outside_the_support_keep_their_places():
    engine, points = in_memory(), np.vstack([cloud(12) - 0.5, 1e12 * cloud(6, seed=1)])
    for order in (np.arange(18), np.arange(18)[::-1]):
        arguments = {"targets": [[0, 0]], "neighbors": [np.arange(18)], "radius": 1.0}
        result = engine.compute(request(points[order], **arguments))
        assert_same(result, uncached(points[order], **arguments))


def test_a_single_neighbourhood_is_found_in_any_order_for_any_request():
    engine, points = in_memory(), cloud(15) - 0.5
    engine.compute(batch_request((np.zeros((1, 2)), points[None]), {"a": D(1, 0)}))
    others = np.stack([cloud(15, seed=1), moved(points)])
    result = engine.compute(batch_request((np.full((2, 2), 12.3), others), "dx"))
    assert result.cache_hits == 1
    np.testing.assert_allclose(result["dx"] @ others.reshape(-1, 2), [[1, 0], [1, 0]], atol=1e-9)


def test_a_large_cheap_request_skips_shapes_unless_they_repeat():
    points = cloud(memo.SMALL_REQUEST + 1)
    for cheap, hits in [(True, 0), (False, len(points))]:
        engine = in_memory(methods=[Counting(cheap=cheap).method])
        engine.compute(request(points))
        assert engine.compute(request(2 * points)).cache_hits == hits
    engine = in_memory()
    engine.compute(request(lattice(80)))
    assert engine.compute(request(lattice(90))).cache_hits >= 0.99 * 90**2


@pytest.mark.parametrize("fault", [np.nan, 1.001])
def test_wrong_weights_are_never_kept(fault):
    gmls, faults = installed().get("gmls"), [fault]
    method = replace(gmls, solve=lambda batch, **options: faults[0] * gmls.solve(batch, **options))
    engine, asked = in_memory(methods=[method]), request(cloud(100), neighbors=14, on_failure="nan")
    assert (engine.compute(asked).status == stencild.Status.FAILED).all()
    faults[0] = 1.0
    result = engine.compute(asked)
    assert result.cache_hits == 0
    assert_same(result, uncached(cloud(100), neighbors=14))


def test_reused_weights_are_verified_again(monkeypatch):
    engine, pack = in_memory(), Records.pack
    monkeypatch.setattr(Records, "pack", lambda self, w, *rest: pack(self, 1.001 * w, *rest))
    engine.compute(request(cloud(100)))
    result = engine.compute(request(2 * cloud(100)))
    assert result.cache_hits == 0
    assert_same(result, uncached(2 * cloud(100)))


def test_degenerate_repeats_fail_as_without_a_cache():
    points = np.column_stack([np.arange(300.0), np.zeros(300)])
    arguments = {"neighbors": 9, "on_failure": "nan"}
    assert_same(in_memory().compute(request(points, **arguments)), uncached(points, **arguments))


def test_threads_share_a_cache_that_keeps_evicting(folder, monkeypatch):
    monkeypatch.setenv("STENCILD_CACHE_MEMORY", "1MB")
    monkeypatch.setenv("STENCILD_CACHE_DISK", "2MB")
    clouds = [moved(cloud(300, seed=n % 5), seed=n % 15) for n in range(60)]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda points: cached(folder, points), clouds))
    assert any(result.cache_hits for result in results)
    for points, result in zip(clouds, results, strict=True):
        assert_same(result, uncached(points))
