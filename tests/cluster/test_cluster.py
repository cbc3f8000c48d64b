import json
import socket
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import stencild
from stencild import D, Status
from stencild.cluster import compute_on_cluster, driver, load_parts, pieces
from stencild.cluster.halos import Splitter
from stencild.core.request import make_request
from stencild.engine.pipeline import Engine
from tests.engine.bodies import halves, levels


def uniform(count, dim=2, seed=0):
    return np.random.default_rng(seed).random((count, dim))


def tracks():
    """Lines far apart for their step, so that repair must look a long way."""
    along = np.linspace(0, 1, 700)
    lines = [np.column_stack([along, 0.12 * i + 0.02 * along * i]) for i in range(6)]
    return np.random.default_rng(1).permutation(np.vstack(lines))


def sphere(count):
    points = np.random.default_rng(2).normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True) + 5.0


def assert_same(found, expected):
    assert found.shape == expected.shape
    assert found.warning == expected.warning
    for name in ("status", "degree", "indptr", "indices"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)
    np.testing.assert_allclose(found.amplification, expected.amplification, rtol=1e-6)
    assert list(found) == list(expected)
    for name, weights in expected.weights.items():
        largest = np.maximum.reduceat(np.abs(weights), expected.indptr[:-1])
        scale = np.repeat(np.where(largest > 0, largest, 1.0), np.diff(expected.indptr))
        np.testing.assert_allclose(found.weights[name] / scale, weights / scale, rtol=0, atol=1e-8)
    if expected.normals is not None:
        np.testing.assert_allclose(found.normals, expected.normals, atol=1e-9)
        np.testing.assert_allclose(found.curvatures, expected.curvatures, atol=1e-6)


def test_rows_that_need_repair_equal_those_in_process(cluster):
    request, done = make_request(tracks(), ["grad", "laplacian"]), []
    expected = Engine().compute(request)
    assert expected.counts()[Status.GROWN] > 2000
    found = compute_on_cluster(request, cluster.scheduler_address, parts=7, progress=done.append)
    assert_same(found, expected)
    assert done == [600] * 7


def test_the_tracks_do_look_past_their_first_halo():
    splitter = Splitter(make_request(tracks(), "grad"))
    piece = pieces.solve(splitter.task(splitter.parts(7)[3], 0), stencild.__version__)
    assert len(piece.unsettled()) > 100


def with_samples():
    points, flux = uniform(3000), np.arange(3000) % 7 == 0
    return make_request(points, "laplacian", samples=~flux * D(0, 0) + flux * D(1, 0))


def with_given_neighbors():
    points, targets = uniform(3000), uniform(500, seed=3)
    order = np.argsort(np.linalg.norm(targets[:, None] - points, axis=2), axis=1)
    lists = [row[: 12 + i % 5] for i, row in enumerate(order)]
    return make_request(points, "grad", targets=targets, neighbors=lists)


def with_an_island():
    """A part that is all on one line, and has fewer points than its search asks for."""
    line = np.column_stack([np.linspace(30, 31, 300), np.zeros(300)])
    return make_request(np.vstack([uniform(1200), line]), "grad", on_failure="nan")


def with_cells():
    corners = uniform(800, seed=4) * 0.9
    boxes = np.stack([corners, corners + 0.02], axis=1)
    return make_request(uniform(3000), {"mean": stencild.average(boxes, "box")})


def lattice():
    return np.stack(np.meshgrid(*[np.linspace(-1, 1, 60)] * 2), axis=-1).reshape(-1, 2)


def torus():
    a, b = 2 * np.pi * uniform(3000).T
    ring = 1 + 0.4 * np.cos(b)
    return np.column_stack([ring * np.cos(a), ring * np.sin(a), 0.4 * np.sin(b)])


def roof():
    x, y = uniform(2500).T
    return np.column_stack([x, y, abs(x - 0.5) + 0.2 * np.sin(3 * y)])


def round_a_wall():
    angle, radius = np.meshgrid(np.arange(48) * np.pi / 24, 1 + levels(1e-5, 1.3))
    return np.column_stack([(radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel()])


def with_body(kind, separate):
    cloud, targets = halves(kind, 3000)
    return make_request(cloud, "grad", targets=targets if separate else None)


REQUESTS = {
    **{
        f"{kind}, {'targets' if separate else 'points'}": partial(with_body, kind, separate)
        for kind in ("mesh", "normals", "regions", "walls")
        for separate in (False, True)
    },
    "torus": lambda: make_request(torus(), "grad", surface=True),
    "crease": lambda: make_request(roof(), "grad", surface=True),
    "terrain": lambda: make_request(roof() * [1, 1, 0.02], "grad", on_failure="nan"),
    "round a wall": lambda: make_request(round_a_wall(), "grad"),
    "scale": lambda: make_request(stencild.Cloud(uniform(3000) * [1, 900], scale="auto"), "grad"),
    "periodic": lambda: make_request(uniform(3000) * 3 - 1, "grad", period=[1.0, None]),
    "samples": with_samples,
    "given neighbours": with_given_neighbors,
    "island": with_an_island,
    "cells": with_cells,
    "radius": lambda: make_request(uniform(3000), "grad", radius=0.09 + uniform(3000)[:, 0] / 20),
    "ties": lambda: make_request(lattice(), "grad", neighbors=10, on_failure="reduce"),
    "repeated points": lambda: make_request(np.tile(uniform(700), (5, 1)), "laplacian"),
    "surface": lambda: make_request(sphere(3000), ["grad", "laplacian"], surface=True),
    "coefficients": lambda: make_request(uniform(3000), {"a": np.arange(1.0, 3001) * D(2, 0)}),
    "far targets": lambda: make_request(uniform(3000), "value", targets=uniform(400) * 1.5),
    "degree 0": lambda: make_request(uniform(3000), "value", targets=uniform(400) * 2, degree=0),
    "flat": lambda: make_request(uniform(2400, 3) * [1, 1, 0], "grad", on_failure="nan"),
    "fewer targets than parts": lambda: make_request(uniform(3), "value", degree=1),
    "no targets": lambda: make_request(uniform(30), "dx", targets=np.empty((0, 2))),
}


@pytest.mark.parametrize("kind", REQUESTS)
def test_every_kind_of_request_equals_that_in_process(cluster, kind):
    request = REQUESTS[kind]()
    found = compute_on_cluster(request, cluster.scheduler_address, parts=5)
    assert_same(found, Engine().compute(request))


def test_longitudes_and_latitudes_keep_their_metric_terms(cluster, tmp_path):
    cloud = stencild.Cloud.lonlat(*(uniform(2000) * [360, 60] + [0, 30]).T)
    request, address = make_request(cloud, "curl"), cluster.scheduler_address
    expected = Engine().compute(request)["curl"]
    found = compute_on_cluster(request, address, parts=3)["curl"]
    assert abs(found - expected).max() <= 1e-9 * abs(expected).max()
    compute_on_cluster(request, address, parts=2, parts_dir=tmp_path)
    for rows, part in load_parts(tmp_path):
        assert abs(part["curl"] - expected[rows]).max() <= 1e-9 * abs(expected).max()


def test_the_airfoil_equals_that_in_process(cluster, real_data):
    points = np.loadtxt(real_data / "naca0012.csv", delimiter=",", skiprows=1, usecols=(0, 1))
    request = make_request(points, "grad", on_failure="nan")
    assert_same(compute_on_cluster(request, cluster.scheduler_address), Engine().compute(request))


def test_a_worker_is_sent_its_part_and_little_more():
    points = np.vstack([uniform(40_000), uniform(40_000, seed=5) / 100])
    splitter = Splitter(make_request(points, "grad"))
    sizes = [len(splitter.task(rows, 0).request.points) for rows in splitter.parts(8)]
    assert max(sizes) < 2 * len(points) / 8
    assert sum(sizes) < 1.4 * len(points)


def test_failure_is_reported_with_the_rows_of_the_whole_request(cluster, tmp_path):
    line = np.column_stack([np.linspace(3, 4, 40), np.zeros(40)])
    points = np.random.default_rng(6).permutation(np.vstack([uniform(2000), line]))
    request = make_request(points, "grad", neighbors=14)
    with pytest.raises(stencild.DegenerateError) as expected:
        Engine().compute(request)
    with pytest.raises(stencild.DegenerateError) as found:
        compute_on_cluster(request, cluster.scheduler_address, parts_dir=tmp_path)
    assert str(found.value) == str(expected.value)
    assert found.value.rows == np.flatnonzero(points[:, 0] > 2).tolist()
    assert not list(tmp_path.iterdir())


def test_a_mistake_in_the_options_keeps_its_class(cluster):
    request = make_request(uniform(500), "dx", options={"colour": 1})
    with pytest.raises(stencild.InputError, match="Unknown option 'colour'"):
        compute_on_cluster(request, cluster.scheduler_address)


def test_part_files_hold_the_whole_result(cluster, tmp_path):
    points, folder = uniform(2000), tmp_path / "new"
    request = make_request(points, "grad", targets=uniform(900, seed=7) * 1.3)
    expected = Engine().compute(request)
    summary = compute_on_cluster(request, cluster.scheduler_address, parts=3, parts_dir=folder)
    assert (summary.counts(), summary.warning) == (expected.counts(), expected.warning)
    assert "WEAK" in summary.warning

    slope = np.full(900, np.nan)
    for rows, part in load_parts(folder):
        slope[rows] = part["dx"] @ (3 * points[:, 0] - points[:, 1])
        np.testing.assert_array_equal(part.status, expected.status[rows])
    np.testing.assert_allclose(slope, 3.0, rtol=1e-6)
    assert stencild.load(summary.files[0]).shape == (300, 2000)

    with pytest.raises(stencild.InputError, match="not empty"):
        compute_on_cluster(request, cluster.scheduler_address, parts_dir=folder)
    expected.save(summary.files[2])
    with pytest.raises(stencild.InputError, match="does not number its rows"):
        list(load_parts(folder))
    summary.files[1].unlink()
    with pytest.raises(stencild.InputError, match=r"part-00001\.npz' is missing"):
        list(load_parts(folder))


def test_an_unfinished_or_newer_folder_is_refused(tmp_path):
    with pytest.raises(stencild.InputError, match="not a finished folder"):
        load_parts(tmp_path)
    (tmp_path / "parts.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(stencild.InputError, match="format version 2"):
        load_parts(tmp_path)


def test_a_search_that_runs_out_of_points_is_not_trusted():
    cloud = np.vstack([uniform(30), uniform(450, seed=8) + 50])
    request = make_request(cloud, "dx", targets=cloud[:5], neighbors=2, on_failure="nan")
    task = Splitter(request).task(np.arange(5), 0)
    greedy = replace(task, request=replace(task.request, neighbors=400))
    assert len(task.columns) < 400
    assert not pieces.solve(greedy, stencild.__version__).settled.any()


def test_a_worker_of_another_version_refuses():
    task = Splitter(make_request(uniform(50), "dx")).task(np.arange(50), 0)
    with pytest.raises(stencild.StencildError, match="one version everywhere"):
        pieces.solve(task, "0.0.0")


def test_an_unreachable_scheduler_is_one_line(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(driver, "WAIT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(stencild.StencildError, match=r"^No Dask scheduler answered at .*\.$"):
            compute_on_cluster(make_request(uniform(50), "dx"), address)


def test_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(stencild.StencildError, match=r"pip install '\.\[dask\]'"):
        compute_on_cluster(make_request(uniform(50), "dx"), "tcp://127.0.0.1:1")


def test_the_public_call_takes_an_address_a_cluster_or_a_client(cluster, tmp_path):
    points = np.random.default_rng(0).random((300, 2))
    x, y = points.T
    with cluster.get_client() as client:
        for scheduler in (cluster.scheduler_address, client):
            st = stencild.cluster.stencils(points, "dx", scheduler=scheduler, neighbors=14)
            np.testing.assert_allclose(st["dx"] @ (x * y), y, atol=1e-9)
    summary = stencild.cluster.stencils(
        points, "dx", scheduler=cluster, parts=2, parts_dir=tmp_path
    )
    assert summary.shape == (300, 300) and len(list(load_parts(tmp_path))) == 2
    with pytest.raises(stencild.InputError, match="no scheduler"):
        stencild.cluster.stencils(points, "dx", scheduler=8786)
