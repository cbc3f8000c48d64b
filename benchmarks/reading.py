"""Reading and writing a million-row CSV beside NumPy, and how reading grows to ten million rows."""

from __future__ import annotations

import io
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import SIZE, print_table, race, seconds
from stencild.io.coordinates import flattened, locate
from stencild.io.formats import read_table
from stencild.io.table import Column
from stencild.io.writing import write_csv

ROWS = int(1_000_000 * SIZE)
FORMATS = {"17 digits": "%.17g", "5 decimals": "%.5f"}
LOAD = """
import pathlib, sys, time
from stencild.cli.loading import Reading, load
def peak(): return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
start, before = time.process_time(), peak()
load(pathlib.Path(sys.argv[1]), Reading(), ["u"])
print(time.process_time() - start, peak() - before)
"""


def read(path: Path) -> object:
    """What `derive` does before it solves: from the bytes to the points and a field."""
    table = read_table(path)
    field = table.column("u", "--field")
    return flattened(locate(table, fields=[field])).points(), field.numbers()


def compare(folder: Path, name: str, spelling: str) -> Iterator[tuple[object, ...]]:
    """The rows of the table for one way of spelling the numbers."""
    source, output = folder / "in.csv", folder / "out.csv"
    block = np.random.default_rng().random((ROWS, 5))
    np.savetxt(source, block[:, :3], spelling, ",", header="x,y,u", comments="")
    best = race(
        {
            "ours": lambda: seconds(lambda: read(source)),
            "numpy": lambda: seconds(lambda: np.loadtxt(source, delimiter=",", skiprows=1)),
        },
        rounds=3,
    )
    yield f"read, {name}", best["ours"], best["numpy"], best["ours"] / best["numpy"]

    columns = [
        *read_table(source).columns,
        Column("u_dx", block[:, 3]),
        Column("u_dy", block[:, 4]),
    ]
    with open(output, "wb") as file:
        ours = seconds(lambda: write_csv(file, columns, ROWS))
    numpy = seconds(lambda: np.savetxt(output, block, [spelling] * 3 + ["%.17g"] * 2, ","))
    yield f"write with a gradient, {name}", ours, numpy, ours / numpy


def growth(folder: Path) -> Iterator[tuple[object, ...]]:
    """The time and peak memory of loading each format, in a process of its own."""
    block = io.StringIO()
    np.savetxt(block, np.random.default_rng().random((ROWS, 3)), "%.6f", " ")
    for name, header in {"text table": "x y u", "Tecplot": "VARIABLES = x y u\nZONE"}.items():
        for times in (1, 10):
            with open(folder / "in.txt", "w") as file:
                file.write(header + "\n")
                for copy in range(times):  # Each at another x, so that no point repeats.
                    file.write(f"\n{block.getvalue()}"[:-1].replace("\n0", f"\n{copy}")[1:] + "\n")
            command = [sys.executable, "-c", LOAD, folder / "in.txt"]
            output = subprocess.run(command, capture_output=True, check=True).stdout
            took, peak = map(float, output.split())
            rows = times * ROWS
            yield name, f"{rows:,}", took, 1e6 * took / rows, 1024 * peak / rows


def main() -> None:
    """Print the table."""
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            f"A CSV of {ROWS:,} rows of x, y and u, beside numpy.loadtxt and numpy.savetxt",
            ["Step", "stencild (s)", "NumPy (s)", "Ratio"],
            (row for each in FORMATS.items() for row in compare(Path(folder), *each)),
        )
        print_table(
            "Loading x, y and u with every check, as `derive` does",
            ["Format", "Rows", "CPU time (s)", "µs a row", "Peak bytes a row"],
            growth(Path(folder)),
        )


if __name__ == "__main__":
    main()
