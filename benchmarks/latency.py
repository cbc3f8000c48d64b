"""What a small call costs, in µs and in rows of a large call."""

from __future__ import annotations

import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import stencild
from benchmarks.harness import OPERATORS, SIZE, Floats, print_table, race, seconds

_solve = partial(stencild.stencils, operators=OPERATORS, threads=1)
_LISTS = np.arange(1200).reshape(100, 12)
CALLS: dict[str, Callable[[Floats], object]] = {
    "100 points, with defaults": lambda p: _solve(p[:100]),
    "100 targets among 1,200 points, with defaults": lambda p: _solve(
        p, targets=0.1 + 0.8 * p[:100]
    ),
    "100 points, `neighbors=12`": lambda p: _solve(p[:100], neighbors=12),
    "100 targets with their neighbours given": lambda p: _solve(
        p, targets=p[:100], neighbors=_LISTS
    ),
}
_random = np.random.default_rng()


def median_seconds(call: Callable[[Floats], object]) -> float:
    """Of a call on fresh points each time."""
    times = []
    for _ in range(max(int(200 * SIZE), 10)):
        points, start = _random.random((1200, 2)), time.perf_counter()
        call(points)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore", stencild.WeakStencilWarning)
    large = _random.random((max(int(200_000 * SIZE), 2000), 2))
    work = {name: partial(median_seconds, call) for name, call in CALLS.items()}
    times = race({**work, "large": partial(seconds, partial(_solve, large))}, 7)
    row = times["large"] / len(large)
    print_table(
        "The gradient and the Laplacian in 2-D, on one thread.",
        ["Call", "µs", f"Rows of a default call on {len(large):,} points"],
        ([name, round(1e6 * times[name]), round(times[name] / row)] for name in CALLS),
    )


if __name__ == "__main__":
    main()
