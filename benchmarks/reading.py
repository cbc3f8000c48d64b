"""Reading a million-row CSV beside numpy.loadtxt, and writing a result beside numpy.savetxt."""

from __future__ import annotations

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


def main() -> None:
    """Print the table."""
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            f"A CSV of {ROWS:,} rows of x, y and u, beside numpy.loadtxt and numpy.savetxt",
            ["Step", "stencild (s)", "NumPy (s)", "Ratio"],
            (row for each in FORMATS.items() for row in compare(Path(folder), *each)),
        )


if __name__ == "__main__":
    main()
