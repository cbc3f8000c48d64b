"""How the cost of awkward clouds grows with their size."""

from __future__ import annotations

import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import stencild
from benchmarks.harness import SIZE, THREADS, Floats, print_table, race, seconds

_random = np.random.default_rng()


def lines(count: int) -> Floats:
    """Ten parallel lines across the unit square."""
    x, y = np.meshgrid(np.linspace(0, 1, count // 10), np.linspace(0, 1, 10))
    return np.column_stack([x.ravel(), y.ravel()])


def spot(count: int) -> Floats:
    """Random points, with one in twenty at the same place."""
    points = _random.random((count, 2))
    points[::20] = 0.5
    return points


def growth(make: Callable[[int], Floats], count: int) -> Iterator[float]:
    """The ratios of the time and of the peak memory, between ten times the size and the size."""
    clouds = {"small": make(count), "large": make(10 * count)}
    work = {
        size: partial(stencild.stencils, points, "grad", threads=THREADS, on_failure="nan")
        for size, points in clouds.items()
    }
    times, peaks = race({size: partial(seconds, each) for size, each in work.items()}, 3), {}
    yield 1e3 * times["large"]
    yield times["large"] / times["small"]
    for size, each in work.items():
        tracemalloc.start()
        each()
        peaks[size] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    yield peaks["large"] / peaks["small"]


def main() -> None:
    """Print the table."""
    warnings.simplefilter("ignore", stencild.WeakStencilWarning)
    count = max(int(20_000 * SIZE), 1000)
    print_table(
        f"From {count:,} points to {10 * count:,}.",
        ["Cloud", "The larger, ms", "Time", "Peak memory"],
        [["Ten parallel lines", *growth(lines, count)], ["5% on one spot", *growth(spot, count)]],
    )


if __name__ == "__main__":
    main()
