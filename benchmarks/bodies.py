"""Seeded clouds of hard kinds: sound rows that are wrong, and alarms. And what a body costs.

Give a first seed as the argument, to judge on other clouds.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.spatial import Delaunay

import stencild
from benchmarks.clouds import MIXED, Case, turned, wave
from benchmarks.harness import OPERATORS, THREADS, Floats, print_table, race, seconds

SEEDS, MIXED_SEEDS = 12, 3


def graded(rng: np.random.Generator) -> Case:
    """A boundary layer on a wall that is flat or round, with 12 to 20 levels inside it."""
    first, ratio, lines = 10 ** rng.uniform(-6, -3), rng.uniform(1.1, 1.25), rng.integers(30, 80)
    heights = np.append(0, np.cumsum(first * ratio ** np.arange(150)))
    thickness = heights[rng.integers(12, 20)]
    along = np.cumsum(rng.uniform(0.8, 1.2, lines)) / lines
    s, h = (grid.ravel() for grid in np.meshgrid(along, heights[heights < 0.5]))
    normals, points = np.tile([0.0, 1], (len(s), 1)), np.column_stack([s, h])
    if rng.random() < 0.5:
        normals = np.column_stack([np.cos(3 * s), np.sin(3 * s)])
        points = (1 + h[:, None]) * normals
    decay = np.exp(-h / thickness)
    return turned(rng, Case(points, 1 - decay, decay[:, None] * normals / thickness))


def thin(rng: np.random.Generator) -> Case:
    """A plate of a few layers, or a strip of a few rows."""
    counts = (18, 18, rng.integers(3, 6)) if rng.random() < 0.5 else (60, rng.integers(3, 9))
    steps = [1 / counts[0]] * (len(counts) - 1) + [10 ** rng.uniform(-5, -2)]
    return turned(rng, wave(np.indices(counts).reshape(len(counts), -1).T * steps))


def creased(rng: np.random.Generator) -> Case:
    """A curved roof with a fold of 10° to 90°."""
    (s, y), slope, bend = (
        rng.uniform(-1, 1, (2, 3000)),
        np.tan(rng.uniform(0.09, 0.78)),
        rng.random(),
    )
    points = np.column_stack([s, y, 0.3 * bend * y * y - slope * abs(s)])
    normals = np.column_stack([slope * np.sign(s), -0.6 * bend * y, np.ones_like(s)])
    return turned(rng, wave(points, normals))


def scanned(rng: np.random.Generator) -> Case:
    """A pipe in rings, with noise of up to a tenth of their step."""
    around, apart = rng.integers(250, 700), rng.uniform(0.08, 0.2)
    angle, z = np.indices((around, 7)).reshape(2, -1) * [[2 * np.pi / around], [apart]]
    normals = np.column_stack([np.cos(angle), np.sin(angle), 0 * z])
    noise = rng.uniform(0.01, 0.1) * 2 * np.pi / around * rng.normal(size=(len(z), 1))
    return turned(rng, wave(normals * (1 + noise) + np.outer(z, [0, 0, 1]), normals))


def rounded(rng: np.random.Generator) -> Case:
    """Survey lines, kept as float32 or to four decimals."""
    lines = np.indices((rng.integers(100, 300), 8)).reshape(2, -1).T / [200, 16]
    points = turned(rng, wave(lines)).points
    return wave(points.astype(np.float32).astype(float) if rng.random() < 0.5 else points.round(4))


def judged(
    make: Callable[[np.random.Generator], Case], degree: int, seeds: range, meshed: bool = False
) -> list[object]:
    """The rows, the sound ones that are wrong by over 5%, the worst of those, and the alarms."""
    errors, sound = [], []
    for seed in seeds:
        case = make(np.random.default_rng(seed))
        cloud = stencild.Cloud(case.points, mesh=case.mesh if meshed else None)
        st = stencild.stencils(cloud, "grad", degree=degree, surface=case.surface, on_failure="nan")
        errors.append(case.errors(st))
        sound.append(st.status <= stencild.Status.GROWN)
    trusted = np.concatenate(errors)[np.concatenate(sound)]
    rows = sum(map(len, sound))
    name, alarms = make.__name__ + ", with its mesh" * meshed, f"{1 - len(trusted) / rows:.2%}"
    return [name, degree, rows, int((trusted > 0.05).sum()), trusted.max(), alarms]


def costs() -> Iterator[list[object]]:
    """The time of a default call on a new cloud, over that on bare points."""
    for dim, count in ((2, 200_000), (3, 50_000)):
        points = np.random.default_rng(0).random((count, dim))
        turns = np.linspace(0, 2 * np.pi, 201)
        ring = 0.5 + 0.3 * np.column_stack([np.cos(turns), np.sin(turns)])
        walls = np.stack([ring[1:], ring[:-1]], axis=1)
        if dim == 3:  # A tube of 400 triangles.
            low, high = (np.dstack([walls, np.full((200, 2), z)]) for z in (0, 1))
            walls = np.vstack([np.hstack([low, high[:, :1]]), np.hstack([high, low[:, 1:]])])
        bodies = {
            "bare": {},
            "mesh": {"mesh": Delaunay(points).simplices},
            "walls": {"walls": walls},
        }

        def call(body: dict[str, Floats], points: Floats = points) -> None:
            stencild.stencils(stencild.Cloud(points, **body), OPERATORS, threads=THREADS)

        times = race({name: partial(seconds, partial(call, b)) for name, b in bodies.items()})
        yield [f"{dim}-D, {count:,} points", *(times[n] / times["bare"] for n in ("mesh", "walls"))]


def main() -> None:
    """Print the tables."""
    warnings.simplefilter("ignore", stencild.WeakStencilWarning)
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
    header = [
        "Kind",
        "Degree",
        "Rows",
        "Sound, and wrong by 5%",
        "Worst sound row",
        "WEAK or FAILED",
    ]
    print_table(
        f"The gradient with defaults, on {SEEDS} clouds of each kind in any orientation.",
        header,
        (
            judged(make, degree, range(first, first + SEEDS))
            for make in (graded, thin, creased, scanned, rounded)
            for degree in (2, 4)
        ),
    )
    print_table(
        f"The same on {MIXED_SEEDS} clouds of each mixture.",
        header,
        (
            judged(make, degree, range(first, first + MIXED_SEEDS), meshed)
            for make in MIXED
            for meshed in (False, True)
            for degree in (2, 3, 4)
        ),
    )
    print_table("Time over that of bare points.", ["Cloud", "Mesh", "Walls"], costs())


if __name__ == "__main__":
    main()
