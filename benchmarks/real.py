"""Grids and surveys with defaults: beside Compadre, and beside random points of the same number."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import stencild
from benchmarks import peers
from benchmarks.harness import (
    OPERATORS,
    SIZE,
    THREADS,
    Floats,
    print_table,
    race,
    real_cloud,
    seconds,
)


def pipe(around: int = 50, levels: int = 20, along: int = 80) -> Floats:
    """A pipe's grid. Its cells are 8 times as long as wide, and at the wall 25 times as flat."""
    steps = 0.005 * 1.18 ** np.arange(levels - 1)
    radius, angle, z = np.meshgrid(
        1 - np.append(0, np.cumsum(steps)),
        2 * np.pi * np.arange(around) / around,
        np.arange(max(int(along * SIZE), 8), dtype=float),
    )
    return np.stack([radius * np.cos(angle), radius * np.sin(angle), z], axis=-1).reshape(-1, 3)


def sphere(count: int) -> Floats:
    """Random points on the unit sphere."""
    points = np.random.default_rng(0).standard_normal((count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def ours(points: Floats, operators: object, **arguments: object) -> float:
    """The seconds of a default call."""
    return seconds(partial(stencild.stencils, points, operators, threads=THREADS, **arguments))


def beside_compadre(name: str, points: Floats) -> list[object]:
    """Milliseconds for the gradient, with each one's own search."""

    def compadre(solver: str) -> float:
        return seconds(lambda: peers.Compadre(points, 2, solver, laplacian=False).search().solve())

    scattered = np.random.default_rng().random(points.shape)
    work = {"ours": partial(ours, points, "grad"), "random": partial(ours, scattered, "grad")}
    times = race(work | {solver: partial(compadre, solver) for solver in ("QR", "LU")}, rounds=7)
    own, theirs = times["ours"], min(times["QR"], times["LU"])
    return [name, f"{len(points):,}", 1e3 * own, 1e3 * theirs, theirs / own, own / times["random"]]


def on_one_cloud(name: str, points: Floats) -> list[object]:
    """What a second thread gains, and what a `Cloud` that has been used before still costs."""
    cloud = stencild.Cloud(points)
    first = stencild.stencils(cloud, "grad")
    lists = first["dx"]  # Its pattern.
    times = race(
        {
            "one": partial(seconds, partial(stencild.stencils, points, "grad", threads=1)),
            "more": partial(ours, points, "grad"),
            "again": partial(ours, cloud, "grad"),
            "lists": partial(ours, points, "grad", neighbors=lists),
        },
        rounds=7,
    )
    return [name, times["one"] / times["more"], times["again"] / times["lists"]]


def spheres() -> Iterator[list[object]]:
    """A sphere beside a plane: random points in 2-D."""
    count = int(100_000 * SIZE)
    curved, flat = sphere(count), np.random.default_rng().random((count, 2))
    for degree in (2, 4):
        times = race(
            {
                "sphere": partial(ours, curved, OPERATORS, degree=degree, surface=True),
                "plane": partial(ours, flat, OPERATORS, degree=degree),
            }
        )
        yield [degree, *(1e3 * time for time in times.values()), times["sphere"] / times["plane"]]


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", stencild.WeakStencilWarning)
    clouds = {
        "Airfoil": real_cloud("naca0012.csv"),
        "Ship tracks": real_cloud("baja-bathymetry.csv"),
        "Pipe": pipe(),
    }
    print_table(
        "The gradient with defaults, search and repair included.",
        ["Cloud", "Points", "stencild, ms", "Compadre, ms", "× Compadre", "Over random points"],
        (beside_compadre(name, points) for name, points in clouds.items() if points is not None),
    )
    print_table(
        "The same call, in other ways.",
        ["Cloud", f"One thread over {THREADS}", "A second call over one with the lists given"],
        (on_one_cloud(name, points) for name, points in clouds.items() if points is not None),
    )
    print_table(
        "The gradient and the Laplacian with defaults, in ms.",
        ["Degree", "Sphere", "Plane", "Ratio"],
        spheres(),
    )


if __name__ == "__main__":
    main()
