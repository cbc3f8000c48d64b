"""The standard workloads beside Compadre and wlsqm: with neighbours given, and with search."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.spatial import cKDTree

import stencild
from benchmarks import peers
from benchmarks.harness import (
    OPERATORS,
    THREADS,
    WORKLOADS,
    Floats,
    Workload,
    geometric_mean,
    in_tree_order,
    print_table,
    race,
    seconds,
)


def scipy_search(points: Floats, k: int) -> tuple[Floats, Floats]:
    """SciPy's k nearest, with the settings that build and query fastest."""
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    return tree.query(points, k, workers=THREADS)  # type: ignore[no-any-return]


def measure(load: Workload) -> dict[str, float]:
    """Microseconds per stencil for each contender, and the disagreement with Compadre."""
    shuffled = load.cloud()
    points = in_tree_order(shuffled)
    distances, neighbors = scipy_search(points, load.k)
    radius, gathered = 1.25 * distances[:, -1], points[neighbors]
    solver, batch = peers.best_compadre_settings(points, load.degree, neighbors, radius)

    def ours(cloud: Floats, threads: int = THREADS, **arguments: object) -> stencild.Stencils:
        result = stencild.stencils(
            cloud, OPERATORS, degree=load.degree, weight="power", threads=threads, **arguments
        )
        assert result.cache_hits == 0
        return result

    def compadre() -> float:
        problem = peers.Compadre(points, load.degree, solver).give(neighbors, radius)
        return seconds(partial(problem.solve, batch))

    def wlsqm() -> float:
        fits = peers.wlsqm_solver(load.points, load.dim, load.degree, load.k)
        return seconds(partial(fits.prepare, xi=points, xk=gathered))

    given = partial(ours, points, neighbors=neighbors, radius=radius)
    times = race(
        {
            "given": partial(seconds, given),
            "compadre": compadre,
            "wlsqm": wlsqm,
            "search": partial(seconds, partial(ours, points, neighbors=load.k)),
            "defaults": partial(seconds, partial(ours, shuffled)),
            "shuffled": partial(seconds, partial(ours, shuffled, neighbors=load.k)),
            "scipy": partial(seconds, partial(scipy_search, points, load.k)),
        }
    )
    result = {name: 1e6 * time / load.points for name, time in times.items()}

    # More rounds, as a shared machine seldom leaves both cores undisturbed for a whole call.
    by_threads = race({str(n): partial(seconds, partial(given, threads=n)) for n in (1, 2)}, 25)
    result["scaling"] = by_threads["1"] / by_threads["2"]

    noise = np.random.default_rng().standard_normal(load.points)  # Shows every weight.
    theirs, mine = peers.Compadre(points, load.degree).give(neighbors, radius).solve(), given()
    expected = np.column_stack(
        [theirs.apply(noise, theirs.gradient), theirs.apply(noise, theirs.laplacian)]
    )
    result["difference"] = max(
        float(np.max(np.abs(matrix @ noise - column) / abs(matrix).max(axis=1).toarray().ravel()))
        for (_, matrix), column in zip(mine.items(), expected.T, strict=True)
    )
    return result


def main() -> None:
    """Print both tables."""
    runs = {str(load): measure(load) for load in WORKLOADS}
    solve = {name: t["compadre"] / t["given"] for name, t in runs.items()}
    whole = {name: (t["scipy"] + t["compadre"]) / t["search"] for name, t in runs.items()}
    print_table(
        f"Neighbours given, µs per stencil. Geometric mean {geometric_mean(solve.values()):.1f}×.",
        ["Workload", "stencild", "Compadre", "wlsqm", "× Compadre", "× wlsqm", "2 threads over 1",
         "Difference from Compadre"],
        (
            [name, t["given"], t["compadre"], t["wlsqm"], solve[name], t["wlsqm"] / t["given"],
             t["scaling"], t["difference"]]
            for name, t in runs.items()
        ),
    )  # fmt: skip
    print_table(
        f"Search included, µs per stencil. Geometric mean {geometric_mean(whole.values()):.1f}×.",
        ["Workload", "stencild", "SciPy + Compadre", "Ratio", "Random order over tree order",
         "Default neighbours, random order"],
        (
            [name, t["search"], t["scipy"] + t["compadre"], whole[name],
             t["shuffled"] / t["search"], t["defaults"]]
            for name, t in runs.items()
        ),
    )  # fmt: skip


if __name__ == "__main__":
    main()
