"""What the cache gains and costs, the measurement behind its skip rule, and its bounds.

With the argument `streams`, it prints only the table of long streams through the daemon.
"""

from __future__ import annotations

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil

import stencild
from benchmarks.harness import (
    OPERATORS,
    SIZE,
    THREADS,
    WORKLOADS,
    Floats,
    Workload,
    print_table,
    race,
    seconds,
)
from stencild.cache import Cache, ShapeMemo, memo
from stencild.cache.folder import Folder
from stencild.cache.limits import DEFAULT_DISK, DEFAULT_MEMORY
from stencild.core.basis import basis_size
from stencild.core.control import Control
from stencild.core.request import make_request
from stencild.engine.pipeline import Engine
from tests.daemons import Daemon
from tests.plugins import install_module

RULE_LOADS = [
    Workload(dim, degree, 0, int(points * SIZE))
    for dim, degree, points in [
        (2, 2, 50_000), (3, 2, 30_000), (2, 4, 30_000), (3, 3, 15_000), (2, 6, 15_000),
        (3, 4, 10_000),
    ]
]  # fmt: skip
STREAM_BATCH = 3000
STREAMS = [
    (method, Workload(dim, 4, k, STREAM_BATCH * max(int(batches * SIZE), 3)))
    for method, dim, k, batches in [
        ("gmls", 2, 30, 300), ("gmls", 3, 70, 150), ("template", 2, 30, 20),
    ]
]  # fmt: skip
SLOW_PLUGIN = Path(__file__).parents[1] / "plugins/template/stencild_template.py"


def compute(cache: Cache, points: Floats, degree: int) -> stencild.Stencils:
    """Gradient and Laplacian, search included."""
    request = make_request(points, OPERATORS, degree=degree)
    return Engine(cache).compute(request, Control(threads=THREADS))


@contextmanager
def started(folder: str) -> Iterator[Cache]:
    """The library's cache as a new process finds it: nothing in memory, and nothing open."""
    cache = Cache(folder, DEFAULT_MEMORY, DEFAULT_DISK)
    yield cache
    cache.close()


def gain_and_cost(load: Workload) -> list[object]:
    """Each round takes a new cloud and a new folder. The files come from the system's cache."""
    rounds = []
    for _ in range(7):
        points, hits = load.cloud(), []

        def timed(cache: Cache, points: Floats = points, hits: list[int] = hits) -> float:
            return seconds(lambda: hits.append(compute(cache, points, load.degree).cache_hits))

        with tempfile.TemporaryDirectory() as folder:
            uncached = timed(Cache())
            with started(folder) as cache:
                missed, returned = timed(cache), time.perf_counter()
            behind = time.perf_counter() - returned
            with started(folder) as cache:
                rounds.append((uncached, missed, behind, timed(cache)))
        assert hits[:2] == [0, 0]
    uncached, missed, behind, recalled = np.min(rounds, axis=0).tolist()
    return [
        str(load), 1e6 * uncached / load.points, f"{missed / uncached - 1:+.0%}",
        f"{behind / uncached:.0%}", uncached / recalled, f"{hits[2] / load.points:.1%}",
    ]  # fmt: skip


def lookup_and_solve(load: Workload) -> list[object]:
    """The time inside the shape tier, verification included, with the skip rule switched off."""
    spent: list[float] = []

    def solve(*arguments: Any, inner: Callable[..., Any] = ShapeMemo.solve) -> Any:
        start = time.thread_time()
        result = inner(*arguments)
        spent.append(time.thread_time() - start)
        return result

    def timed(cache: Cache, points: Floats) -> float:
        spent.clear()
        compute(cache, points, load.degree)
        return 1e6 * sum(spent) / load.points

    rounds = []
    with mock.patch.object(ShapeMemo, "solve", solve), mock.patch.object(memo, "COSTLY_BASIS", 0):
        for _ in range(3):
            points, cache = load.cloud(), Cache(None, DEFAULT_MEMORY)
            compute(cache, load.cloud()[:200], load.degree)  # Faults in the table's pages.
            rounds.append([timed(Cache(), points), timed(cache, points), timed(cache, 3 * points)])
    solved, missed, found = np.min(rounds, axis=0).tolist()
    size = basis_size(load.dim, load.degree)
    rule = "kept" if size >= memo.COSTLY_BASIS else "skipped"
    return [str(load), size, solved, missed - solved, solved - found, rule]


def lattice() -> list[object]:
    """The first request on a square lattice, without a folder."""
    side = int(1000 * SIZE**0.5)
    points = np.indices((side, side)).reshape(2, -1).T / (side - 1)
    work = partial(compute, Cache(), points, 2)
    best = race({"lattice": partial(seconds, work)}, rounds=2)["lattice"]
    return [f"{side}×{side}", f"{work().cache_hits / len(points):.2%}", 1e6 * best / len(points)]


def overfill(dim: int, degree: int, rows: int, limit: int) -> list[object]:
    """Offer ten times the limit in distinct stencils. It runs in a process of its own."""
    random, process = np.random.default_rng(), psutil.Process()

    def footprint(cache: Cache, total: int) -> int:
        most = 0
        while total > 0:
            result = compute(cache, random.random((rows, dim)), degree)
            total -= sum(weights.nbytes for weights in result.weights.values())
            most = max(most, process.memory_info().rss)
        cache.close()
        return most

    with tempfile.TemporaryDirectory() as folder:
        footprint(Cache(folder, 1 << 20, 1 << 20), 1)  # Loads the kernels.
        baseline = footprint(Cache(), limit)
        memory = footprint(Cache(folder, limit, limit), 10 * limit) - baseline
        disk = Folder(folder).size()
    return [f"{dim}-D, degree {degree}", rows, f"{memory / limit:.0%}", f"{disk / limit:.0%}"]


def in_new_process(*arguments: int) -> list[object]:
    """`overfill`, where no earlier work has left free memory behind."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(overfill, *arguments).result()


def neighborhoods(load: Workload, repeated: bool) -> Iterator[tuple[Floats, Floats]]:
    """A stream's batches. Repeated shapes come back scaled and shifted, each in its own way."""
    random, size = np.random.default_rng(), (STREAM_BATCH, load.k, load.dim)
    shapes = random.uniform(-1, 1, size)
    for _ in range(load.points // STREAM_BATCH):
        shapes = shapes if repeated else random.uniform(-1, 1, size)
        centers = random.uniform(0, 10, (STREAM_BATCH, load.dim))
        yield centers, centers[:, None] + random.uniform(0.5, 2, (STREAM_BATCH, 1, 1)) * shapes


def settled_cpu(daemon: Daemon) -> float:
    """The CPU seconds of a daemon and its workers, once it has finished writing."""
    process, before = psutil.Process(daemon.process.pid), -1.0
    while True:
        now = sum(sum(each.cpu_times()[:4]) for each in [process, *process.children(True)])
        if now == before:
            return now
        before = now
        time.sleep(0.3)


def long_stream(method: str, load: Workload, repeated: bool) -> list[object]:
    """Each round has a new daemon with an empty cache, so the first batch's cost counts too."""
    arguments, hits = {"method": method, "degree": load.degree, "on_failure": "nan"}, {}

    def cpu(cache: bool, env: dict[str, str]) -> float:
        flags = ["--threads", THREADS, *([] if cache else ["--cache-memory", 0])]
        with (
            Daemon(*flags, cache=cache, env=env) as daemon,
            stencild.Client(daemon.address) as client,
        ):
            warming = islice(neighborhoods(load, True), 2)  # It starts the plugin's workers.
            list(client.stream(warming, OPERATORS, **arguments))
            start = settled_cpu(daemon)
            results = client.stream(neighborhoods(load, repeated), OPERATORS, **arguments)
            hits[cache] = sum(result.cache_hits for result in results)
            return 1e6 * (settled_cpu(daemon) - start) / load.points

    with tempfile.TemporaryDirectory() as site:
        env = install_module(Path(site), SLOW_PLUGIN, template=SLOW_PLUGIN.stem)
        times = race({"none": partial(cpu, False, env), "folder": partial(cpu, True, env)}, 3)
    return [
        f"`{method}`, {load}, {load.k} points", "All" if repeated else "None", *times.values(),
        times["folder"] / times["none"], f"{hits[True] / load.points:.1%}",
    ]  # fmt: skip


def main() -> None:
    """Print the tables."""
    print_table(
        f"Long streams in batches of {STREAM_BATCH:,}, µs of the daemon's CPU per stencil.",
        ["Workload", "Shapes repeated", "No cache", "With a folder", "Ratio", "Hits"],
        (long_stream(*stream, repeated) for stream in STREAMS for repeated in (True, False)),
    )
    if sys.argv[1:] == ["streams"]:
        return
    print_table(
        "A cache folder on the standard workloads, search included.",
        ["Workload", "No cache, µs per stencil", "Time with no hits", "Writing after the return",
         "Speed-up after a restart", "Hits after a restart"],
        map(gain_and_cost, WORKLOADS),
    )  # fmt: skip
    print_table(
        "Looking up a shape beside solving it with gmls, µs of one core per stencil.",
        ["Workload", "Monomials", "Solve", "A miss adds", "A hit saves", "In a large request"],
        map(lookup_and_solve, RULE_LOADS),
    )
    print_table("A lattice with cache=None.", ["Points", "Hits", "µs per stencil"], [lattice()])
    limit = int(max(256 * SIZE, 16)) << 20
    print_table(
        f"After ten times the limits of {limit >> 20} MiB in distinct stencils.",
        ["Workload", "Rows a request", "Peak growth of the process", "Disk"],
        (in_new_process(*load, limit) for load in [(2, 2, 1000), (2, 2, 20_000), (3, 4, 1000)]),
    )


if __name__ == "__main__":
    main()
