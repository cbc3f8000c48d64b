"""The library's own guards: on memory, on threads, and on results that are copied."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from click.testing import CliRunner

import stencild
from stencild.cli import main
from stencild.core import machine

POINTS = np.random.default_rng(0).random((30_000, 2))
CROWDED = np.vstack([POINTS[:2000], np.zeros((20_000, 2))])


@pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda st: pickle.loads(pickle.dumps(st))]
)
def test_a_copied_result_is_read_only(copied):
    st = stencild.stencils(POINTS[:50], "grad")
    st["dx"]
    twin = copied(st)
    for array in (twin["dx"].data, twin["dx"].indices, twin["dy"].indptr, twin.status):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    np.testing.assert_allclose(twin["dy"] @ POINTS[:50, 1], 1)


@pytest.mark.parametrize(
    ("points", "arguments", "cause"),
    [
        (POINTS, {"radius": 50}, r"radius of 50 takes in 30,000 .* 1\.41 across"),
        (POINTS[:9000], {"radius": 50}, "radius of 50 takes in 9,000"),
        (CROWDED, {"neighbors": 12}, r"20,000 points lie at \(0, 0\)"),
    ],
)
def test_a_mistake_that_would_take_gigabytes_is_named_first(points, arguments, cause):
    tracemalloc.start()
    try:
        with pytest.raises(stencild.LimitError, match=f"{cause}.*STENCILD_MAX_MEMORY"):
            stencild.stencils(points, "dx", **arguments)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def test_a_crowd_at_one_place_is_thinned_and_named():
    with pytest.warns(stencild.WeakStencilWarning, match=r"20,000 points lie at \(0, 0\)"):
        st = stencild.stencils(CROWDED, "dx")
    lengths = np.diff(st["dx"].indptr)
    assert lengths.max() < 200
    np.testing.assert_array_equal(st.status == stencild.Status.WEAK, lengths > 128)
    np.testing.assert_allclose(st["dx"] @ (CROWDED[:, 0] + 1) ** 2, 2 * CROWDED[:, 0] + 2)


def test_a_few_targets_take_the_mean_of_a_whole_crowd():
    weights = stencild.stencils(CROWDED, "dx", targets=[[0.0, 0.0]])["dx"].toarray()[0, 2000:]
    assert weights[0] < 0
    np.testing.assert_array_equal(weights, weights[0])


def test_the_limit_can_be_set(monkeypatch):
    monkeypatch.setenv("STENCILD_MAX_MEMORY", "5MB")
    with pytest.raises(stencild.LimitError, match="30,000 targets"):
        stencild.stencils(POINTS, "dx")
    assert stencild.stencils(POINTS[:50], "dx").shape == (50, 50)


@pytest.mark.parametrize(
    ("member", "files", "variable", "cores"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000"}, "", 16),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, "", 3),
        ("0::/", {"cpu.max": "10000 100000"}, "8", 1),
        (
            "3:cpu,cpuacct:/x",
            {"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"},
            "",
            4,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, "5,2", 5),
        ("", {}, "64", 16),
        ("", {}, "many", 16),
    ],
)
def test_threads_follow_the_quota_and_omp(tmp_path, monkeypatch, member, files, variable, cores):
    for name, text in {**files, "member": member}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "member")
    monkeypatch.setattr(machine, "_quota", machine._quota.__wrapped__)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    assert machine.usable_cores() == cores


def test_the_command_compiles_ahead():
    result = CliRunner().invoke(main, "compile --method svd --dim 2")
    assert (result.exit_code, result.output) == (0, "svd is ready.\n")
    assert CliRunner().invoke(main, "compile --method nonesuch").exit_code == 2
