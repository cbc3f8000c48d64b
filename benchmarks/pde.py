"""Poisson's equation from the shape to the solution: how it scales, and beside treverhines-rbf."""

from __future__ import annotations

import multiprocessing
import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve

from benchmarks.harness import SIZE, THREADS, Floats, print_table, seconds
from stencild import pde
from stencild.pde import solving

CORNERS = np.array([(0.0, 0), (1, 0), (1, 1), (0, 1)])
GOAL = 1e-6
PEER_RADIUS = 0.82  # In spacings: it gives the peer as many nodes.


def exact(x: Floats, y: Floats) -> Floats:
    return np.sin(17 * x + 0.3) * np.cos(11 * y)


def source(x: Floats, y: Floats) -> Floats:
    return -(17**2 + 11**2) * exact(x, y)


def ours(count: int, degree: int) -> float:
    """The largest error, on about `count` nodes."""
    nodes = pde.fill(pde.Polygon(CORNERS), count**-0.5)
    problem = pde.Problem(nodes, "laplacian", source, degree=degree, threads=THREADS)
    return abs(problem.dirichlet("boundary", exact).solve().values - exact(*nodes.points.T)).max()


def peer(
    count: int, degree: int, ratio: float, spline: str, our_nodes: bool, our_solver: bool
) -> float:
    """The same with the peer's weights. It may borrow our nodes and our solver."""
    from rbf.pde.fd import weight_matrix
    from rbf.pde.nodes import poisson_disc_nodes

    if our_nodes:
        filled = pde.fill(pde.Polygon(CORNERS), count**-0.5)
        nodes, inner = filled.points, np.flatnonzero(~filled.on())
    else:
        sides = np.array([(0, 1), (1, 2), (2, 3), (3, 0)])
        nodes, groups, _ = poisson_disc_nodes(PEER_RADIUS * count**-0.5, (CORNERS, sides))
        inner = groups["interior"]
    size, terms = int(ratio * (degree + 1) * (degree + 2) / 2), [[2, 0], [0, 2]]
    rows = csr_array(weight_matrix(nodes[inner], nodes, size, terms, phi=spline, order=degree))
    u, edge = exact(*nodes.T), exact(*nodes.T)
    edge[inner] = 0
    matrix, right = rows[:, inner], source(*nodes[inner].T) - rows @ edge
    if our_solver:
        is_equation = np.ones(len(inner), dtype=bool)
        found = solving.solved(matrix, right, np.empty((len(inner), 0)), is_equation, True)
    else:
        found = spsolve(matrix.tocsc(), right)
    return abs(found - u[inner]).max()


def timed(error: Callable[[int], float], degree: int, goal: float) -> tuple[float, int]:
    """The time with about the fewest nodes that reach the goal, and that number."""
    count = 1500
    while (found := error(count)) > goal:
        if count > 60_000:
            return np.inf, count
        count = int(count * np.clip((found / goal) ** (2 / degree), 1.08, 3))
    return min(seconds(partial(error, count)) for _ in range(2)), count


def comparison() -> Iterator[list[object]]:
    """Each side at the best of its settings. The peer's own nodes are too slow to search with."""
    goal = GOAL / min(SIZE, 1) ** 2
    best, count, degree = min((*timed(partial(ours, degree=d), d, goal), d) for d in (4, 6, 8))
    yield ["stencild", degree, f"{count:,}", ours(count, degree), best, 1.0]
    trials = []
    for degree, (ratio, spline) in product((6, 8), [(1.6, "phs5"), (2.0, "phs7")]):
        ask = {"degree": degree, "ratio": ratio, "spline": spline}
        error = partial(peer, **ask, our_nodes=True, our_solver=True)
        trials.append((*timed(error, degree, goal), ask))
    _, count, ask = min(trials, key=lambda trial: trial[0])
    for name, borrowed in [
        ("rbf with its own nodes and SciPy's solver", (False, False)),
        ("rbf with our nodes", (True, False)),
        ("rbf with our nodes and our solver", (True, True)),
    ]:
        start, found = time.perf_counter(), peer(count, *ask.values(), *borrowed)
        taken = time.perf_counter() - start
        yield [name, ask["degree"], f"{count:,}", found, taken, taken / best]


def measured(count: int) -> list[object]:
    """In a process of its own, so that the peak of memory is this problem's."""
    ours(5000, 4)
    base, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    error, taken = ours(count, 4), time.perf_counter() - start
    added = 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - base)
    return [f"{count:,}", taken, 1e6 * taken / count, added / 2**20, added / count / 1000, error]


def scaling() -> Iterator[list[object]]:
    for count in (62_500, 250_000, 1_000_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(measured, int(count * SIZE)).result()


if __name__ == "__main__":
    header = ["Nodes", "Seconds", "µs a node", "Memory, MiB", "kB a node", "Largest error"]
    print_table("Poisson's equation at degree 4, from the shape to the solution", header, scaling())
    header = ["Tools", "Degree", "Nodes", "Largest error", "Seconds", "Times stencild"]
    print_table("Time to a given error", header, comparison())
