"""The default mapping: on a turbine blade beside its peers, and on surfaces of growing size."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import cKDTree

import stencild
from benchmarks.harness import SIZE, THREADS, print_table, race, seconds
from tests.coupling.interfaces import franke, grid, rigid, rms, turbine, wave

COUNTS = [int(count * SIZE) for count in (62_500, 250_000, 1_000_000)]
CASES = {"points": "consistent", "meshes": "consistent", "loads": "conservative"}
# Where the blade is flat, local fits with a linear term are singular. This is the best found.
LOCAL = {"neighbors": 30, "kernel": "gaussian", "epsilon": 5.0, "degree": 0}


def blade_rows(folder: Path) -> list[list[object]]:
    """Each contender sets up, and then maps Franke's function and a rigid motion."""
    source, target = turbine(folder, 4302), turbine(folder, 3458)
    p, q = source.points, target.points
    fields = np.column_stack([franke(p), rigid(p)])

    def meshed() -> np.ndarray:
        clouds = (stencild.Cloud(cloud.points, mesh=cloud.mesh) for cloud in (source, target))
        return stencild.mapping(*clouds, threads=THREADS) @ fields

    contenders = {
        "stencild, bare points": lambda: stencild.mapping(p, q, threads=THREADS) @ fields,
        "stencild, with meshes": meshed,
        "Nearest neighbour, by `cKDTree`": lambda: fields[cKDTree(p).query(q)[1]],
        "`RBFInterpolator`, Gaussian on 30 neighbours": lambda: RBFInterpolator(p, fields, **LOCAL)(
            q
        ),
        "`RBFInterpolator`, quintic on all points": lambda: RBFInterpolator(
            p, fields, kernel="quintic"
        )(q),
    }
    errors = {
        name: work() - np.column_stack([franke(q), rigid(q)]) for name, work in contenders.items()
    }
    times = race({name: lambda w=work: seconds(w) for name, work in contenders.items()}, rounds=2)
    return [
        [name, rms(error[:, 0]), float(np.abs(error[:, 1:]).max()), 1e3 * times[name]]
        for name, error in errors.items()
    ]


def surface(count: int, aspect: float, meshed: bool) -> stencild.Cloud:
    """A wavy sheet. Another aspect gives a grid that does not match."""
    points, triangles = grid(round((count * aspect) ** 0.5), round((count / aspect) ** 0.5))
    points[:, 2] = 0.1 * np.sin(5 * points[:, 0]) * np.cos(4 * points[:, 1])
    return stencild.Cloud(points, mesh=triangles if meshed else None)


def peak_bytes(reset: bool = False) -> int:
    """Linux's record of the most memory that this process has held."""
    if reset:
        Path("/proc/self/clear_refs").write_text("5")
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def measure(case: str, count: int) -> None:
    """Print one mapping's seconds, memory and error. It needs a process of its own."""
    for size in (2000, count):  # The first loads the kernels.
        source, target = (surface(size, aspect, case != "points") for aspect in (1.0, 1.3))
        made, before = [], peak_bytes(reset=True)
        arguments = source, target, CASES[case]
        time = seconds(lambda m=made, a=arguments: m.append(stencild.mapping(*a, threads=THREADS)))
        memory = peak_bytes() - before
    given, taken = (source.areas, target.areas) if case == "loads" else (1, 1)
    print(time, memory, rms(made[0] @ (given * wave(source)) / taken - wave(target)))


def growth_row(case: str, count: int) -> list[object]:
    """One row of the table."""
    command = [sys.executable, "-m", "benchmarks.mapping", case, str(count)]
    time, memory, error = map(float, subprocess.check_output(command).split())
    return [
        f"{case}, {CASES[case]}",
        f"{count:,}",
        time,
        1e6 * time / count,
        round(memory / count),
        error,
    ]


def main() -> None:
    """Print the tables."""
    if folder := os.environ.get("STENCILD_TEST_DATA"):
        print_table(
            "From the turbine blade's mesh of 4,302 points to that of 3,458",
            ["Mapping", "RMS error of Franke's function", "Error of a rigid motion", "ms"],
            blade_rows(Path(folder)),
        )
    else:
        print("Skipping the turbine blade: STENCILD_TEST_DATA is not set.")
    print_table(
        "Between two grids on a wavy sheet",
        ["Given", "Points in each", "Seconds", "µs a point", "Peak bytes a point", "RMS error"],
        (growth_row(case, count) for case in CASES for count in COUNTS),
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1], int(sys.argv[2]))
    else:
        main()
