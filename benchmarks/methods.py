"""Accuracy and cost of every method, and `rbffd` beside treverhines-rbf."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

import stencild
from benchmarks.harness import (
    OPERATORS,
    SIZE,
    THREADS,
    WORKLOADS,
    Floats,
    Workload,
    geometric_mean,
    in_tree_order,
    print_table,
    race,
    real_cloud,
    seconds,
)
from stencild.neighbors import default_count

METHODS: dict[str, dict[str, Any]] = {
    "gmls": {"method": "gmls"},
    "gmls, full": {"method": "gmls", "derivative": "full", "weight": "wendland_c4"},
    "orthopoly": {"method": "orthopoly"},
    "imls, direct": {"method": "imls", "derivative": "direct"},
    "imls, full": {"method": "imls"},
    "svd": {"method": "svd"},
    "rbffd": {"method": "rbffd"},
    "rbffd, r⁵": {"method": "rbffd", "exponent": 5},
}
COMPARED = ("gmls", "orthopoly", "imls, direct")
SLOW_SHARE = 10  # The costlier contenders solve one target in this many.


def wave(points: Floats, length: float) -> tuple[Floats, Floats, Floats]:
    """sin((x + 0.7y)/length + 0.3), its gradient, and its Laplacian."""
    direction = np.array([1.0, 0.7]) / length
    phase = points @ direction + 0.3
    return (
        np.sin(phase),
        np.outer(np.cos(phase), direction),
        -np.sin(phase) * direction.dot(direction),
    )


def root_mean_square(values: Floats) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def accuracy(options: dict[str, Any]) -> Iterator[float]:
    """Relative errors of gradient and Laplacian at degrees 2 and 4, then their gain on noise."""
    points = np.random.default_rng(0).random((max(int(10_000 * SIZE), 200), 2))
    u, gradient, laplacian = wave(points, 0.2)
    gains = []
    for degree in (2, 4):
        st = stencild.stencils(points, OPERATORS, degree=degree, **options)
        found = np.column_stack([st["dx"] @ u, st["dy"] @ u])
        yield root_mean_square(found - gradient) / root_mean_square(gradient)
        yield root_mean_square(st["laplacian"] @ u - laplacian) / root_mean_square(laplacian)
        gains.append(float(np.sqrt(np.median(st["dx"].power(2).sum(axis=1)) / len(points))))
    yield gains[0]


def on_real_cloud(points: Floats, length: float, scored: Any, options: dict[str, Any]) -> str:
    """The share of rows that are OK or GROWN, and the worst gradient among the `scored` of them."""
    u, gradient, _ = wave(points, length)
    st = stencild.stencils(points, "grad", on_failure="nan", **options)
    errors = np.hypot(st["dx"] @ u - gradient[:, 0], st["dy"] @ u - gradient[:, 1])
    sound = st.status <= stencild.Status.GROWN
    return f"{sound.mean():.1%}, {errors[sound & scored].max() * length / np.hypot(1, 0.7):.2g}"


def treverhines(points: Floats, rows: slice, neighbors: NDArray[Any], degree: int) -> Floats:
    """`(operators, targets, k)` weights from one factorisation each, on given neighbours."""
    from rbf.pde.fd import weights

    unit = np.eye(points.shape[1], dtype=int)
    terms = weights(
        points[rows], points[neighbors[rows]], np.vstack([unit, 2 * unit]), order=degree,
        sum_terms=False,
    )  # fmt: skip
    return np.concatenate([terms[: len(unit)], terms[len(unit) :].sum(axis=0, keepdims=True)])


def fastest_treverhines(
    points: Floats, neighbors: NDArray[Any], degree: int
) -> Callable[[], object]:
    """Its run with the best chunk size, BLAS threads or threads over chunks; warmed up."""
    from threadpoolctl import threadpool_limits

    def run(chunk: int, workers: int) -> object:
        starts = range(0, len(neighbors), chunk)
        spans = [slice(start, min(start + chunk, len(neighbors))) for start in starts]
        with threadpool_limits(THREADS // workers), ThreadPoolExecutor(workers) as pool:
            return list(pool.map(lambda rows: treverhines(points, rows, neighbors, degree), spans))

    treverhines(points, slice(0, 1), neighbors, degree)  # It compiles its splines on first use.
    runs = [partial(run, chunk, workers) for chunk in (50, 200, 1000) for workers in (1, THREADS)]
    return min(runs, key=seconds)


def costs(load: Workload) -> dict[str, float]:
    """Microseconds per stencil with neighbours given, and rbffd's difference from its peer."""
    points = in_tree_order(load.cloud())
    neighbors = cKDTree(points).query(points, load.k, workers=THREADS)[1]
    few = load.points // SLOW_SHARE
    counts = {name: load.points if name in COMPARED else few for name in [*METHODS, "treverhines"]}

    def ours(name: str) -> stencild.Stencils:
        rows = slice(counts[name])
        return stencild.stencils(
            points, OPERATORS, targets=points[rows], neighbors=neighbors[rows], degree=load.degree,
            on_failure="nan", threads=THREADS, **METHODS[name],
        )  # fmt: skip

    contenders: dict[str, Callable[[], object]] = {name: partial(ours, name) for name in METHODS}
    contenders["treverhines"] = fastest_treverhines(points, neighbors[:few], load.degree)
    times = race({name: partial(seconds, work) for name, work in contenders.items()})
    result = {name: 1e6 * time / counts[name] for name, time in times.items()}

    theirs = treverhines(points, slice(min(few, 200)), np.sort(neighbors), load.degree)
    mine = np.array([matrix.data[: theirs[0].size] for _, matrix in ours("rbffd").items()])
    gaps = np.abs(mine.reshape(theirs.shape) - theirs).max(axis=2) / np.abs(theirs).max(axis=2)
    return result | {"difference": float(gaps.max())}


def default_costs(degree: int) -> Iterator[list[object]]:
    """Each method's default call beside its call with a count; and treverhines-rbf's like call."""
    from rbf.pde.fd import weight_matrix
    from threadpoolctl import threadpool_limits

    points = np.random.default_rng().random((int(100_000 * SIZE), 2))
    count = default_count(2, degree)
    solve = partial(stencild.stencils, points, OPERATORS, degree=degree, threads=THREADS)

    def timed(work: Callable[..., object], **arguments: Any) -> Callable[[], float]:
        return partial(seconds, partial(work, **arguments))

    def peer(workers: int, chunk: int) -> object:
        """With its own search. It is given only the Laplacian, for which it needs one solve."""

        def part(targets: Floats) -> object:
            diffs = [[2, 0], [0, 2]]
            return weight_matrix(targets, points, count, diffs, order=degree, chunk_size=chunk)

        with threadpool_limits(THREADS // workers), ThreadPoolExecutor(workers) as pool:
            return list(pool.map(part, np.array_split(points, workers)))

    theirs = {
        f"{workers}, {chunk}": timed(peer, workers=workers, chunk=chunk)
        for workers in (1, THREADS)
        for chunk in (200, 1000)
    }
    for name in ("gmls", "orthopoly", "imls", "svd", "rbffd", "positive"):
        if name == "positive" and degree > 2:
            continue
        call = partial(timed, solve, on_failure="nan", method=name)
        rivals = theirs if name == "rbffd" else {}
        times = race({"default": call(), "fixed": call(neighbors=count), **rivals}, 3)
        own, fixed = times.pop("default"), times.pop("fixed")
        beside = min(times.values()) / own if times else ""
        yield [name, degree, 1e6 * own / len(points), own / fixed, beside]


def print_accuracy() -> None:
    """The tables that do not depend on the machine."""
    print_table(
        "Relative RMS error for a wave on random 2-D points, with default neighbours.",
        ["Method", "Gradient, degree 2", "Laplacian, degree 2", "Gradient, degree 4",
         "Laplacian, degree 4", "Noise gain"],
        ([name, *accuracy(options)] for name, options in METHODS.items()),
    )  # fmt: skip
    airfoil, survey = real_cloud("naca0012.csv"), real_cloud("baja-bathymetry.csv")
    if airfoil is not None and survey is not None:
        near = np.linalg.norm(airfoil - [0.5, 0], axis=1) < 1
        survey = survey[: int(len(survey) * SIZE)] - [250, 25]
        print_table(
            "Gradient at degree 2: the rows that are OK or GROWN, and their worst relative error.",
            ["Method", "Airfoil grid", "Ship tracks"],
            (
                [name, on_real_cloud(airfoil, 1, near, o), on_real_cloud(survey, 5, True, o)]
                for name, o in METHODS.items()
            ),
        )


def print_costs() -> None:
    """The tables of times and of their ratios."""
    runs = {str(load): costs(load) for load in WORKLOADS}
    print_table(
        "Neighbours given, µs per stencil.",
        ["Method", *runs, "× gmls, geometric mean"],
        (
            [name, *(t[name] for t in runs.values()),
             geometric_mean(t[name] / t["gmls"] for t in runs.values())]
            for name in [*METHODS, "treverhines"]
        ),
    )  # fmt: skip
    print_table(
        "Ratios of times.",
        ["Workload", "orthopoly / gmls", "imls, direct / gmls", "treverhines-rbf / rbffd",
         "Difference from treverhines-rbf"],
        (
            [name, t["orthopoly"] / t["gmls"], t["imls, direct"] / t["gmls"],
             t["treverhines"] / t["rbffd"], t["difference"]]
            for name, t in runs.items()
        ),
    )  # fmt: skip


def main() -> None:
    """Print every table."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stencild.WeakStencilWarning)
        print_accuracy()
        print_costs()
        print_table(
            "Default calls on random points in 2-D.",
            ["Method", "Degree", "µs per stencil", "Over a fixed count", "× treverhines-rbf"],
            (row for degree in (2, 4) for row in default_costs(degree)),
        )


if __name__ == "__main__":
    main()
