"""The client's own CPU time for each streamed row: the C library beside the Python client."""

from __future__ import annotations

import shutil
import subprocess
import time
from collections import deque
from functools import partial
from itertools import repeat
from pathlib import Path

import numpy as np

import stencild
from benchmarks.harness import (
    OPERATORS,
    SIZE,
    THREADS,
    WORKLOADS,
    Floats,
    Workload,
    print_table,
    race,
)
from tests.daemons import Daemon

CLIENTS = Path(__file__).parents[1] / "clients"
BUILD = CLIENTS.parent / "build" / "clients-release"
STREAMS = [(1, 1000), (100, 400), (5000, 30)]  # The rows of a batch, and the batches.


def built() -> Path:
    """The C program, on an optimised library."""
    program = BUILD / "stream"
    settings = "-DCMAKE_BUILD_TYPE=Release", "-DSTENCILD_FORTRAN=OFF"
    linking = f"-I{CLIENTS / 'c'}", f"-L{BUILD}", f"-Wl,-rpath,{BUILD}", "-lstencild"
    for command in (
        ["cmake", "-S", CLIENTS, "-B", BUILD, *settings],
        ["cmake", "--build", BUILD],
        ["cc", "-O2", CLIENTS / "benchmarks" / "stream.c", *linking, "-o", program],
    ):
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return program


def neighborhoods(load: Workload, rows: int) -> tuple[Floats, Floats]:
    """Random centres. Each has one scatter of neighbours round it, moved a little."""
    random = np.random.default_rng(0)
    centers, scatter = random.random((rows, load.dim)), random.uniform(-1, 1, (load.k, load.dim))
    offsets = scatter + random.uniform(-0.01, 0.01, (rows, *scatter.shape))
    return centers, centers[:, None] + 0.01 * offsets


def row(program: Path, address: str, load: Workload, rows: int, batches: int) -> list[object]:
    """Microseconds of CPU for each row, over all of a client's threads."""
    batch, batches = neighborhoods(load, rows), max(int(batches * SIZE), 2)

    def from_c() -> float:
        words = address, " ".join(OPERATORS), f"degree={load.degree}", load.dim, load.k, rows
        command = [program, *map(str, words), str(batches)]
        return float(subprocess.check_output(command, input=b"".join(map(bytes, batch))))

    def from_python(client: stencild.Client, count: int) -> float:
        start = time.process_time()
        deque(client.stream(repeat(batch, count), OPERATORS, degree=load.degree), maxlen=0)
        return time.process_time() - start

    with stencild.Client(address) as client:
        from_python(client, 4)  # To connect and to warm up, as the C program does.
        times = race({"C": from_c, "Python": partial(from_python, client, batches)}, rounds=3)
    c, python = (1e6 * seconds / (rows * batches) for seconds in times.values())
    return [str(load), rows, c, python, c / python]


def main() -> None:
    """Print the table."""
    if not shutil.which("cmake"):
        print("Skipping the C client: it needs the packages in docs/clients.md.")
        return
    program = built()
    with Daemon("--threads", THREADS, cache=False) as daemon:
        print_table(
            "The client's CPU on a stream of neighbourhoods, µs per row.",
            ["Workload", "Rows in a batch", "C", "Python", "Ratio"],
            (
                row(program, daemon.address, load, *stream)
                for load in (WORKLOADS[0], WORKLOADS[-1])
                for stream in STREAMS
            ),
        )


if __name__ == "__main__":
    main()
