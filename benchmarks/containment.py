"""What worker processes cost, and whether every method keeps to the daemon's limits."""

from __future__ import annotations

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

import stencild
from benchmarks.harness import OPERATORS, SIZE, THREADS, print_table, race, seconds
from tests.daemons import Daemon, wait_until
from tests.plugins import install_module

TEMPLATE = Path(__file__).parents[1] / "plugins/template/stencild_template.py"
FLAGS = "--threads", THREADS, "--cache-memory", 0, "--log-level", "error"
MAX_MEMORY, DAEMON_BYTES, WORKER_BYTES = 1100e6, 400e6, 250e6  # The last two are the manual's.
# Dimension, degree, neighbours and targets. Each is slow, and some are more than a method may do.
HEAVY = {
    "many rows": (2, 2, None, 1_200_000),
    "degree 6 in 3-D": (3, 6, 200, 30_000),
    "degree 8 in 4-D": (4, 8, 1200, 400),
    "900 neighbours": (2, 2, 900, 15_000),
    "1,900 neighbours": (2, 2, 1900, 2000),
    "2,700 neighbours": (2, 2, 2700, 1000),
}

_random = np.random.default_rng()


def worker_overhead(environment: dict[str, str]) -> None:
    """The template in the library, in a daemon that trusts it, and in a daemon's workers."""
    count = int(100_000 * SIZE)

    def timed(front: object) -> float:
        points = _random.random((count, 2))
        return seconds(lambda: front.stencils(points, OPERATORS, method="template"))

    with (
        Daemon(*FLAGS, "--trust-plugin", "template", cache=False, env=environment) as trusting,
        Daemon(*FLAGS, cache=False, env=environment) as wary,
        stencild.Client(trusting.address) as inside,
        stencild.Client(wary.address) as outside,
    ):
        best = race({"inside": partial(timed, inside), "outside": partial(timed, outside)})
    print_table(
        f"The template plugin on {count:,} stencils, through a daemon with {THREADS} threads.",
        ["In its process, s", "In workers, s", "Ratio"],
        [[best["inside"], best["outside"], best["outside"] / best["inside"]]],
    )


def usage(daemon: Daemon) -> tuple[int, float, int]:
    """The resident bytes and CPU seconds of a daemon with its workers, and how many those are."""
    root = psutil.Process(daemon.process.pid)
    memory, cpu, workers = 0, 0.0, root.children()
    for process in (root, *workers):
        with suppress(psutil.NoSuchProcess):
            memory += process.memory_info().rss
            cpu += sum(process.cpu_times()[:4])
    return memory, cpu, len(workers)


def strain(daemon: Daemon, method: str, case: tuple) -> tuple[float, float | None]:
    """The peak's share of what the manual allows, and the CPU seconds spent after a cancel."""
    dim, degree, neighbors, count = case
    points = _random.random((max(count, 3000), dim))
    share = 0.0
    with stencild.Client(daemon.address) as client, ThreadPoolExecutor(1) as pool:
        solve = partial(client.stencils, method=method, on_failure="nan")
        solve(points[:300], "grad")  # Compiles, if need be.
        call = pool.submit(
            solve, points, "grad", targets=points[:count], degree=degree, neighbors=neighbors
        )
        until = usage(daemon)[1] + 5 * SIZE
        while not call.done() and (now := usage(daemon))[1] < until:
            share = max(share, now[0] / (MAX_MEMORY + DAEMON_BYTES + now[2] * WORKER_BYTES))
            time.sleep(0.02)
        if call.done():
            if not isinstance(call.exception(), stencild.LimitError | stencild.InputError):
                call.result()
            return share, None
        before = usage(daemon)[1]
        client.close()
    wait_until(lambda: daemon.metric("stencild_calls") == 0)
    return share, usage(daemon)[1] - before


def limits(environment: dict[str, str]) -> None:
    """Each method on heavy requests, which are cancelled if they last."""

    def row(method: str) -> list[object]:
        with Daemon(
            *FLAGS, "--max-memory", int(MAX_MEMORY), cache=False, env=environment
        ) as daemon:
            found = {name: strain(daemon, method, case) for name, case in HEAVY.items()}
        fullest = max(found, key=lambda name: found[name][0])
        late = {name: cpu for name, (_, cpu) in found.items() if cpu is not None}
        slowest = max(late, key=late.get, default="")
        return [method, found[fullest][0], fullest, len(late), late.get(slowest, ""), slowest]

    print_table(
        f"{len(HEAVY)} heavy requests each, with a max_memory of {MAX_MEMORY / 1e6:g} MB.",
        ["Method", "Peak / allowed", "For", "Cancelled", "Most CPU s after a cancel", "For"],
        map(row, [*(info.name for info in stencild.methods()), "template"]),
    )


def main() -> None:
    """Print both tables."""
    with tempfile.TemporaryDirectory() as site:
        environment = install_module(Path(site), TEMPLATE, template="stencild_template")
        worker_overhead(environment)
        limits(environment)


if __name__ == "__main__":
    main()
