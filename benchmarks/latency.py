"""Small calls beside the first release, each in processes of its own that take turns."""

from __future__ import annotations

import os
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from benchmarks.harness import OPERATORS, SIZE, THREADS, print_table, race
from tests.daemons import Daemon
from tests.released.source import RELEASE, ROOT, unpacked

# For each name that it reads, it prints the median seconds of that call on fresh points.
_TIMER = f"""
import queue, statistics, sys, time, numpy, stencild
random, batches = numpy.random.default_rng(), queue.SimpleQueue()
results = stencild.Client(sys.argv[1]).stream(iter(batches.get, None), {OPERATORS})
solve = lambda points, **more: stencild.stencils(points, {OPERATORS}, threads={THREADS}, **more)
calls = {{
    "points": lambda p: solve(p[:100]),
    "targets": lambda p: solve(p, targets=0.1 + 0.8 * p[:100]),
    "count": lambda p: solve(p[:100], neighbors=12),
    "lists": lambda p: solve(p, targets=p[:100], neighbors=numpy.arange(1200).reshape(100, 12)),
    "stream": lambda p: (batches.put((p[:1], p[None, :12])), next(results)),
}}
for name in sys.stdin:
    times = []
    for _ in range({max(int(200 * SIZE), 10)}):
        points, start = random.random((1200, 2)), time.perf_counter()
        calls[name.strip()](points)
        times.append(time.perf_counter() - start)
    print(statistics.median(times), flush=True)
batches.put(None)
"""
CALLS = {
    "points": "100 points, with defaults",
    "targets": "100 targets among 1,200 points, with defaults",
    "count": "100 points, `neighbors=12`",
    "lists": "100 targets with their neighbours given",
    "stream": "One neighbourhood on an open stream",
}


def started(source: Path, stack: ExitStack) -> subprocess.Popen[str]:
    """A timer and its daemon, both on this source."""
    path = {"PYTHONPATH": f"{source}{os.pathsep}{source / 'plugins'}", "PYTHONSAFEPATH": "1"}
    daemon = stack.enter_context(Daemon("--threads", THREADS, cache=False, env=path))
    command = [sys.executable, "-W", "ignore", "-c", _TIMER, daemon.address]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return stack.enter_context(subprocess.Popen(command, env=os.environ | path, text=True, **pipes))


def microseconds(timer: subprocess.Popen[str], call: str) -> float:
    """The median of one call."""
    print(call, file=timer.stdin, flush=True)
    return 1e6 * float(timer.stdout.readline())


def main() -> None:
    """Print the table."""
    if (release := unpacked()) is None:
        print(f"Skipping the latencies: commit {RELEASE} is not in this folder's history.")
        return
    with ExitStack() as stack:
        timers = {"then": started(release, stack), "now": started(ROOT, stack)}

        def row(call: str) -> list[object]:
            times = race({when: partial(microseconds, t, call) for when, t in timers.items()}, 7)
            return [CALLS[call], *map(round, times.values()), times["now"] / times["then"]]

        header = ["Call", f"Release {RELEASE}", "Now", "Ratio"]
        print_table("The gradient and the Laplacian in 2-D, in µs.", header, map(row, CALLS))


if __name__ == "__main__":
    main()
