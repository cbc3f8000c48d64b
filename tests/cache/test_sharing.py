"""Several processes on one folder, the limits, and the commands."""

import gc
import json
import os
import shutil
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from click.testing import CliRunner

import stencild
from stencild.cache import open_cache
from stencild.cache.limits import parse_size
from stencild.cli import main
from stencild.core.request import batch_request
from stencild.engine.pipeline import Engine
from tests.cache.helpers import (
    OPERATORS,
    assert_same,
    block_files,
    cached,
    cloud,
    disk_use,
    finish,
    moved,
    python,
    request,
    restart,
    uncached,
)
from tests.daemons import Daemon, wait_until

TOGETHER = """
in_memory().compute(request(lattice(9)))
clouds = [cloud(200, seed=seed) for seed in (0, int(sys.argv[2]))]
expected = [uncached(points) for points in clouds]
for attempt in range(5):
    print("ready", flush=True)
    input()
    for points, wanted in zip(clouds, expected):
        assert_same(cached(f"{sys.argv[1]}/{attempt}", points), wanted)
"""


def test_four_processes_open_one_new_folder_at_once(folder):
    processes = [python(TOGETHER, folder, seed) for seed in range(1, 5)]
    try:
        for _ in range(5):
            for process in processes:
                assert process.stdout.readline() == "ready\n", process.stderr.read()
            for process in processes:
                print(file=process.stdin, flush=True)
        for process in processes:
            finish(process)
    finally:
        for process in processes:
            process.kill()
    for seed in range(5):
        for points in (cloud(200, seed=seed), moved(cloud(200, seed=seed))):
            result = cached(folder / "4", points)
            assert result.cache_hits == 200
            assert_same(result, uncached(points))


def test_a_large_write_is_complete_at_exit(folder):
    cached(folder, cloud(50))
    finish(python("stencild.stencils(cloud(60_000), OPERATORS, cache=sys.argv[1])", folder))
    assert cached(folder, cloud(60_000)).cache_hits == 60_000


def test_the_folder_can_be_removed_as_soon_as_a_call_returns(folder, caplog):
    cached(folder, cloud(60_000))
    shutil.rmtree(folder)
    restart()
    assert not folder.exists()
    assert not caplog.records


def test_a_daemon_shares_with_the_library_and_with_its_successor():
    points, single = cloud(300), (np.zeros((1, 2)), cloud(15)[None] - 0.5)
    with Daemon() as daemon, stencild.Client(daemon.address) as client:
        assert client.stencils(points, OPERATORS).cache_hits == 0
        assert client.stencils(moved(points), OPERATORS).cache_hits == 300
        cached(daemon.cache_dir, cloud(200, seed=1))
        assert client.stencils(cloud(200, seed=1), OPERATORS).cache_hits == 200
        assert [st.cache_hits for st in client.stream([single], "dx")] == [0]
        daemon.restart()
        assert [st.cache_hits for st in client.stream([single], "dx")] == [1]
        result = client.stencils(points, OPERATORS)
        assert result.cache_hits == 300
        assert_same(result, uncached(points))


def test_a_running_cache_learns_of_anothers_shapes(folder):
    first, second = (Engine(open_cache(folder, resident=True)) for _ in range(2))
    first.compute(request(cloud(50, seed=1)))
    second.compute(request(cloud(2000)))
    rows = iter(range(2000))  # One at a time, so that the first never meets a shape twice.

    def finds_one():
        return first.compute(request(cloud(2000), targets=cloud(2000)[[next(rows)]])).cache_hits

    wait_until(finds_one, 30)


def test_a_trickle_of_small_requests_shares_a_block(folder):
    engine = Engine(open_cache(folder, resident=True))
    batches = [(np.zeros((1, 2)), cloud(15, seed=seed)[None] - 0.5) for seed in range(20)]
    for batch in batches:
        engine.compute(batch_request(batch, "dx"))
        engine.cache.close()
    assert len(block_files(folder)) == 1
    later = Engine(open_cache(folder, resident=True))
    assert sum(later.compute(batch_request(batch, "dx")).cache_hits for batch in batches) == 20


@pytest.mark.parametrize(("rows", "resident"), [(200, False), (500, True)])
def test_ten_times_the_capacity_stays_within_the_limits(folder, rows, resident):
    limit, offered, seed = 4 << 20, 0, 0
    cached(folder / "warm", cloud(rows))
    restart()
    tracemalloc.start()
    try:
        engine = Engine(open_cache(folder, memory_limit=limit, disk_limit=limit, resident=resident))
        while offered < 10 * limit:
            seed += 1
            entries = engine.compute(request(cloud(rows, seed=seed))).indices.size
            offered += entries * (28 + 48)  # A result's entry, and a record's.
        engine.cache.close()
        gc.collect()  # Otherwise the requests that await the collector count as the cache's.
        memory = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert 0.8 * limit <= memory <= 1.2 * limit
    assert 0.8 * limit <= disk_use(folder / "stencils-v1") <= limit
    assert engine.compute(request(cloud(rows, seed=seed))).cache_hits == rows
    assert engine.compute(request(cloud(rows, seed=1))).cache_hits == 0


def test_what_is_in_use_outlasts_what_is_newer(folder, monkeypatch):
    monkeypatch.setenv("STENCILD_CACHE_DISK", "2MB")
    for seed in range(1, 20):
        assert cached(folder, cloud(200)).cache_hits == 200 * (seed > 1)
        cached(folder, cloud(200, seed=seed))
        restart()
    assert cached(folder, cloud(200, seed=1)).cache_hits == 0


def test_a_result_above_the_limit_evicts_nothing(folder, monkeypatch):
    monkeypatch.setenv("STENCILD_CACHE_DISK", "1MB")
    monkeypatch.setenv("STENCILD_CACHE_MEMORY", "1MB")
    cached(folder, cloud(100))
    assert [cached(folder, cloud(9000)).cache_hits for _ in range(2)] == [0, 0]
    restart()
    assert cached(folder, cloud(100)).cache_hits == 100


@pytest.mark.parametrize(("memory", "disk", "hits"), [(0, 0, 0), (0, "1GB", 100), ("1GB", 0, 100)])
def test_a_limit_of_zero_switches_a_tier_off(folder, monkeypatch, memory, disk, hits):
    monkeypatch.setenv("STENCILD_CACHE_MEMORY", str(memory))
    monkeypatch.setenv("STENCILD_CACHE_DISK", str(disk))
    assert [cached(folder, cloud(100)).cache_hits for _ in range(2)] == [0, hits]
    assert folder.exists() == bool(disk)


def test_sizes(folder, monkeypatch):
    assert list(map(parse_size, ["12", "1.5kB", "2 MiB", "3g"])) == [12, 1500, 2 << 20, 3 * 10**9]
    monkeypatch.setenv("STENCILD_CACHE_DISK", "-1")
    with pytest.raises(stencild.InputError, match="STENCILD_CACHE_DISK: '-1' is not a size"):
        stencild.stencils(cloud(50), "dx", cache=folder)


def run(*arguments, **options):
    return CliRunner().invoke(main, ["cache", *map(str, arguments)], **options)


def test_stats_and_clear(folder):
    cached(folder, cloud(100))
    cached(folder, moved(cloud(100)))
    size = disk_use(folder)
    (folder / "clouds").mkdir()
    (folder / "clouds" / "fluid").write_text("kept")
    facts = json.loads(run("stats", "--cache-dir", folder, "--json").stdout)
    assert (facts["results"], facts["shape_blocks"], facts["bytes"]) == (2, 1, size)
    assert "results       2 " in run("stats", env={"STENCILD_CACHE_DIR": str(folder)}).stdout

    assert run("clear", "--cache-dir", folder).exit_code == 0
    assert os.listdir(folder) == ["clouds"]
    assert json.loads(run("stats", "--cache-dir", folder, "--json").stdout)["bytes"] == 0
    assert cached(folder, cloud(100)).cache_hits == 0  # This process's memory has gone too.
    restart()
    assert cached(folder, cloud(100)).cache_hits == 100


def test_the_commands_need_a_folder_and_create_none(folder):
    assert run("stats").exit_code == run("clear", "--cache-dir", __file__).exit_code == 2
    for name in ("stats", "clear"):
        result = run(name, "--cache-dir", folder)
        assert (result.exit_code, "does not exist" in result.stderr) == (0, True)
    assert not folder.exists()


def test_the_commands_do_not_load_numba():
    script = "import sys, stencild.cli.cache; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
