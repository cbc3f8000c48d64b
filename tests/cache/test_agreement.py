"""The cache never changes an answer, and whatever decides the answer is in its keys."""

import numpy as np
import pytest

import stencild
from stencild import D, InputError
from stencild.core.control import Control
from stencild.engine import pipeline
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

every_method = pytest.mark.parametrize("info", METHODS, ids=lambda info: info.name)


def random_case(seed):
    random = np.random.default_rng(seed)
    dim = seed % 3 + 1
    regular = lattice({1: 150, 2: 13, 3: 6}[dim], dim) / 7
    points = [
        cloud(150, dim, seed),
        regular,
        regular[random.random(len(regular)) < 0.6],
        np.repeat(cloud(100, dim, seed), 2, axis=0),
    ][seed % 4]
    names = random.choice(["value", "grad", "laplacian"], 2, replace=False).tolist()
    return points, names, {"degree": int(random.integers(2, 4)), "on_failure": "nan"}


@every_method
@pytest.mark.parametrize("seed", range(12))
def test_cached_and_uncached_agree(folder, info, seed):
    points, names, arguments = random_case(seed)
    arguments["method"] = info.name
    expected = uncached(points, names, **arguments)
    assert_same(cached(folder, points, names, **arguments), expected)
    restart()
    assert_same(cached(folder, points, names, **arguments), expected)
    result = cached(folder, moved(points), names, **arguments)
    assert result.cache_hits >= 0.7 * len(points)
    assert_same(result, uncached(moved(points), names, **arguments))


@every_method
def test_every_method_gets_its_hits_on_a_lattice(info):
    result = stencild.stencils(lattice(60) / 7, OPERATORS, method=info.name)
    assert result.cache_hits >= 0.95 * 60**2


def other_values(option):
    if option.choices:
        return [choice for choice in option.choices if choice != option.default]
    if isinstance(option.default, bool):
        return [not option.default]
    return [option.default + 2 if isinstance(option.default, int) else 2 * option.default or 1e-9]


@every_method
def test_changing_any_option_misses(info):
    engine = in_memory()

    def hits(**options):
        asked = request(cloud(80), "dx", method=info.name, degree=3, options=options)
        return engine.compute(asked).cache_hits

    assert hits() == 0
    for option in info.options:
        for value in other_values(option):
            assert hits(**{option.name: value}) == 0, (option.name, value)
        assert hits(**{option.name: option.default}) == 80


@pytest.mark.parametrize("change", [{"version": "another"}, {"name": "another"}])
def test_changing_the_plugin_misses(change):
    engine, changed = in_memory(), Counting(**change).method
    engine.compute(request(cloud(80)))
    other = pipeline.Engine(engine.cache, pipeline.Registry(methods=[changed]))
    assert other.compute(request(cloud(80), method=changed.name)).cache_hits == 0
    assert engine.compute(request(cloud(80))).cache_hits == 80


def test_a_release_that_corrects_results_misses(folder, monkeypatch):
    cached(folder, cloud(80))
    monkeypatch.setattr("stencild.cache.keys.REVISION", 0)
    assert cached(folder, cloud(80)).cache_hits == 0


POINTS = cloud(120)
A, B = 1 + cloud(120, seed=1).T
FLUX = np.arange(120) % 3 == 0
CELLS = POINTS[:, None] + [[-0.01, -0.01], [0.01, 0.01]]
LISTS = np.argsort(np.linalg.norm(POINTS[:, None] - POINTS, axis=2))
ANGLES = np.linspace(0, 2 * np.pi, 120, endpoint=False) + 0.02 * A
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
PAIRS = {
    "degree": ({"degree": 2}, {"degree": 3}),
    "operator": ({"operators": {"a": "dx"}}, {"operators": {"a": "dy"}}),
    "name": ({"operators": {"a": "dx"}}, {"operators": {"b": "dx"}}),
    "order of operators": ({"operators": ["dx", "dy"]}, {"operators": ["dy", "dx"]}),
    "factor": tuple({"operators": {"a": c * D(1, 0)}} for c in (1, -2)),
    "mixture": tuple({"operators": {"a": c * D(2, 0) + D(0, 2)}} for c in (1, 1 + 1e-8)),
    "coefficients": tuple({"operators": {"a": c * D(2, 0) + D(0, 1)}} for c in (A, B)),
    "cells": tuple({"operators": {"a": stencild.average(CELLS, s)}} for s in ("box", "simplex")),
    "targets": ({}, {"targets": POINTS[::-1] * 0.99}),
    "count": ({"neighbors": 14}, {"neighbors": 15}),
    "lists": ({"neighbors": LISTS[:, :15]}, {"neighbors": LISTS[:, 1:16]}),
    "radius": tuple({"neighbors": 15, "radius": r} for r in (0.6, 0.6 + 1e-7)),
    "radii": ({"radius": 0.3 * A}, {"radius": 0.3 * B}),
    "period": ({"period": [1, None]}, {"period": [None, 1]}),
    "samples": tuple({"samples": ~FLUX * D(0, 0) + FLUX * d} for d in (D(1, 0), D(0, 1))),
    "surface": tuple(
        {"points": CIRCLE, "operators": "dx", "degree": 1, "surface": s} for s in (False, True)
    ),
    "normals": tuple({"points": CIRCLE, "surface": True, "normals": CIRCLE + s} for s in (0, 0.1)),
    "on_failure": tuple(
        {"neighbors": 5, "on_failure": f, "operators": "dx"} for f in ("nan", "reduce")
    ),
}


@pytest.mark.parametrize("pair", PAIRS.values(), ids=PAIRS)
def test_requests_that_differ_in_one_argument_keep_their_own_answers(folder, pair):
    both = [{"points": POINTS, **arguments} for arguments in pair]
    expected = [uncached(**arguments) for arguments in both]
    for visit in range(2):
        for arguments, wanted in zip(both, expected, strict=True):
            result = cached(folder, **arguments)
            assert_same(result, wanted)
            np.testing.assert_array_equal(result.normals, wanted.normals)
            if visit and wanted.status.max() < stencild.Status.REDUCED:
                assert result.cache_hits == 120
        restart()


def test_derivative_data_follow_their_points_through_a_shuffle():
    engine, points = in_memory(), np.vstack([POINTS, POINTS])
    flux = np.arange(240) >= 120
    for order in (np.arange(240), np.random.default_rng(0).permutation(240)):
        samples = ~flux[order] * D(0, 0) + flux[order] * D(1, 0)
        result = engine.compute(request(points[order], samples=samples, neighbors=24))
        assert_same(result, uncached(points[order], samples=samples, neighbors=24))
    assert result.cache_hits == 240


def test_points_moved_in_place_get_new_weights(folder):
    points = cloud(100)
    stencild.stencils(points, OPERATORS, cache=folder)
    points[:, 0] *= 1.5
    assert_same(stencild.stencils(points, OPERATORS, cache=folder), uncached(points))


def test_a_repeated_cloud_skips_the_search_and_repeats_its_warning(folder, monkeypatch):
    arguments = {"targets": [[0.5, 0.5], [9.0, 9.0]], "cache": folder}
    with pytest.warns(stencild.WeakStencilWarning):
        first = stencild.stencils(POINTS, "dx", **arguments)
    restart()
    monkeypatch.setattr(pipeline, "select", None)
    for _ in range(2):  # From disk, then from memory.
        with pytest.warns(stencild.WeakStencilWarning):
            again = stencild.stencils(POINTS, "dx", **arguments)
        assert again.cache_hits == 2
        np.testing.assert_array_equal(again.amplification, first.amplification)
        assert_same(again, first)


def test_a_caller_cannot_spoil_a_kept_result(folder):
    for _ in range(2):
        result = cached(folder, POINTS)
        with pytest.raises(ValueError, match="read-only"):
            result["dx"].data[:] = 0
        result["dx"].data = np.zeros_like(result["dx"].data)
    assert_same(cached(folder, POINTS), uncached(POINTS))


def test_a_recalled_result_answers_to_the_callers_control():
    engine, asked = in_memory(), []
    engine.compute(request(POINTS, neighbors=14))
    engine.compute(request(POINTS, neighbors=14), Control(reserve=lambda *a: asked.append(a)))
    assert sum(size for size, _ in asked) >= 120 * 14 * 3 * 8
    assert max(longest for _, longest in asked) == 14
    _, reach = engine.explore(request(POINTS, neighbors=14), Control())
    assert (reach > 0).all()


def test_no_targets(folder):
    for _ in range(2):
        assert cached(folder, POINTS, targets=np.empty((0, 2))).shape == (0, 120)


@pytest.mark.parametrize("cache", [True, 3, "", "a\0b"])
def test_a_cache_that_is_no_path_is_refused(cache):
    with pytest.raises(InputError, match="cache must be the path"):
        stencild.stencils(POINTS, "dx", cache=cache)
