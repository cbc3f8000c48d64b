"""Time and memory against the size of the cloud, the first result, and the rate of flops."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from scipy.spatial import cKDTree
from threadpoolctl import threadpool_limits

import stencild
from benchmarks.harness import OPERATORS, SIZE, THREADS, WORKLOADS, print_table, race, seconds
from stencild.core.basis import basis_size

_ONE_SIZE = f"""
import resource, sys, time, numpy, stencild
points, best = numpy.random.default_rng().random((int(sys.argv[1]), 2)), 1e9
for _ in range(int(sys.argv[2])):
    st, start = None, time.perf_counter()
    st = stencild.stencils(points, {OPERATORS}, threads={THREADS})
    best = min(best, time.perf_counter() - start)
size = sum(st[name].data.nbytes for name in st) + st["dx"].indices.nbytes + st["dx"].indptr.nbytes
print(best, size, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
_FIRST_RESULT = f"""
import numpy, stencild
stencild.stencils(numpy.random.default_rng(0).random((10_000, 2)), {OPERATORS})
"""


def one_size(count: int) -> list[object]:
    """In a process of its own, whose peak memory is then this size's alone."""
    command = [
        sys.executable,
        "-W",
        "ignore",
        "-c",
        _ONE_SIZE,
        str(count),
        str(3 if count > 1e6 else 9),
    ]
    time, size, peak = map(float, subprocess.check_output(command).split())
    return [f"{count:,}", 1e6 * time / count, round(size / 1e6), round(peak / 1e6)]


def first_results() -> list[object]:
    """Seconds from starting Python, with no compiled kernels and then with them."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", _FIRST_RESULT]
        run = partial(subprocess.check_call, command, env={**os.environ, "NUMBA_CACHE_DIR": folder})
        return [seconds(run), min(seconds(run) for _ in range(3))]


def rates() -> list[object]:
    """GFLOP/s of a whole call on the largest stencils, and of a large matrix product.

    Counted: the basis, weights and residual for the fit and its check, the moments, and the
    factorisation and its solves. Not counted: refinement, and all that is not algebra.
    """
    load = WORKLOADS[-1]
    points, k, q = load.cloud(), load.k, load.dim + 1
    m, moments = basis_size(load.dim, load.degree), basis_size(load.dim, 2 * load.degree)
    flops = 2 * m * k + 4 * q * m * k + 2 * moments * k + m**3 / 3 + 2 * q * m * m
    neighbors, matrix = cKDTree(points).query(points, k)[1], np.ones((2500, 2500))
    ours = partial(
        stencild.stencils,
        points,
        OPERATORS,
        degree=load.degree,
        neighbors=neighbors,
        threads=THREADS,
    )
    with threadpool_limits(THREADS):
        kernel = race({"": partial(seconds, ours)})[""]
        product = race({"": partial(seconds, lambda: matrix @ matrix)})[""]
    return [flops * load.points / kernel / 1e9, 2 * len(matrix) ** 3 / product / 1e9]


def main() -> None:
    """Print the three tables."""
    print_table(
        "2-D random points in random order, with defaults.",
        ["Points", "µs per stencil", "Result, MB", "Peak of the process, MB"],
        (one_size(int(count * SIZE)) for count in (100_000, 200_000, 2_000_000, 10_000_000)),
    )
    print_table("The first result, in seconds.", ["Compiling", "Later"], [first_results()])
    print_table("GFLOP/s on two threads.", ["3-D, degree 4 call", "Matrix product"], [rates()])


if __name__ == "__main__":
    main()
