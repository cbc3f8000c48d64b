"""Points that move, and how the cost of awkward clouds grows with their size."""

from __future__ import annotations

import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import stencild
from benchmarks.harness import OPERATORS, SIZE, THREADS, Floats, print_table, race, seconds

STEPS = 32
SPEED = 0.005  # In spacings a step. Each point keeps a random direction of its own.

_random = np.random.default_rng()


def steps(name: str, **arguments: object) -> list[object]:
    """Mean milliseconds of a step, renewals of what is kept included, beside fresh calls."""
    count = int(200_000 * SIZE)
    points = _random.random((count, 3))
    velocity = SPEED * count ** (-1 / 3) * _random.standard_normal(points.shape) / np.sqrt(3)
    solve = partial(stencild.stencils, operators=OPERATORS, threads=THREADS, **arguments)
    clouds, fresh, moved = [stencild.Cloud(points)], [], []
    solve(clouds[0])

    def step() -> stencild.Stencils:
        clouds[0] = clouds[0].moved(points)
        return solve(clouds[0])

    for number in range(STEPS):
        points = points + velocity
        turns = [(step, moved), (partial(solve, points), fresh)]
        for work, times in turns[:: 1 if number % 2 else -1]:
            times.append(seconds(work))
    one, other = solve(clouds[0])["laplacian"], solve(points)["laplacian"]
    before, after = 1e3 * np.mean(fresh), 1e3 * np.mean(moved)
    return [name, before, after, before / after, abs(one - other).max()]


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
    """Print both tables."""
    warnings.simplefilter("ignore", stencild.WeakStencilWarning)
    print_table(
        f"{STEPS} steps of random points in 3-D, each of {SPEED} spacings, in ms a step.",
        ["Neighbours", "Fresh", "Moved", "Ratio", "Difference of the weights"],
        [steps("Default"), steps("24", neighbors=24)],
    )
    count = max(int(20_000 * SIZE), 1000)
    print_table(
        f"From {count:,} points to {10 * count:,}.",
        ["Cloud", "The larger, ms", "Time", "Peak memory"],
        [["Ten parallel lines", *growth(lines, count)], ["5% on one spot", *growth(spot, count)]],
    )


if __name__ == "__main__":
    main()
