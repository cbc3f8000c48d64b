"""The standard workloads, and timing contenders side by side."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

Floats = NDArray[np.float64]
THREADS = 2
OPERATORS = ["grad", "laplacian"]
SIZE = float(os.environ.get("STENCILD_BENCH_SIZE", "1"))
"""Scales every workload, for trying a benchmark out."""

_random = np.random.default_rng()


@dataclass(frozen=True)
class Workload:
    """Gradient and Laplacian on uniform random points."""

    dim: int
    degree: int
    k: int
    points: int

    def __str__(self) -> str:
        return f"{self.dim}-D, degree {self.degree}"

    def cloud(self) -> Floats:
        """A fresh cloud, in random order."""
        return _random.random((self.points, self.dim))


WORKLOADS = [
    Workload(dim, degree, k, int(points * SIZE))
    for dim, degree, k, points in [
        (2, 2, 12, 200_000),
        (2, 4, 30, 100_000),
        (3, 2, 24, 100_000),
        (3, 4, 70, 20_000),
    ]
]


def in_tree_order(points: Floats) -> Floats:
    """The points as a k-d tree orders them, which suits every contender best."""
    return np.ascontiguousarray(points[cKDTree(points).indices])


def seconds(work: Callable[[], object]) -> float:
    """The time of one call. Its result is freed afterwards."""
    time.sleep(0.03)  # An OpenMP peer's threads spin for a while after their work.
    start = time.perf_counter()
    result = work()
    elapsed = time.perf_counter() - start
    del result
    return elapsed


def race(contenders: Mapping[str, Callable[[], float]], rounds: int = 5) -> dict[str, float]:
    """Each contender's best time. They take turns, so that noise falls on all alike.

    Every other round goes backwards, since a call can be slowed by what the one before it left.
    """
    orders = list(contenders), list(contenders)[::-1]
    times = [{name: contenders[name]() for name in orders[turn % 2]} for turn in range(rounds)]
    return {name: min(each[name] for each in times) for name in contenders}


def geometric_mean(values: Iterable[float]) -> float:
    """The geometric mean."""
    return float(np.exp(np.mean(np.log(list(values)))))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, each row as soon as it is measured."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def real_cloud(name: str) -> Floats | None:
    """The first two columns of a file in STENCILD_TEST_DATA, or None with a note."""
    folder = os.environ.get("STENCILD_TEST_DATA")
    if not folder:
        print(f"Skipping {name}: STENCILD_TEST_DATA is not set.")
        return None
    return np.loadtxt(Path(folder, name), delimiter=",", skiprows=1, usecols=(0, 1))
