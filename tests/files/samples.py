"""A small cloud with a quadratic field, and ways to write and read tables."""

import csv
import io
from pathlib import Path

import numpy as np

X, Y = np.round(np.random.default_rng(9).uniform(-2, 2, (2, 40)), 4)
U = np.round(X**2 + 3 * X * Y - Y, 8)  # Exact: the coordinates have four decimals.
U_DX, U_DY = 2 * X + 3 * Y, 3 * X - 1


def rows(template="{x},{y},{u}", end="\n"):
    values = zip(X.tolist(), Y.tolist(), U.tolist(), strict=True)
    return "".join(template.format(i=i, x=x, y=y, u=u) + end for i, (x, y, u) in enumerate(values))


CLEAN = "x,y,u\n" + rows()


def put(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


def put_columns(name, **columns):
    np.savetxt(
        name,
        np.column_stack(list(columns.values())),
        "%.17g",
        ",",
        header=",".join(columns),
        comments="",
    )


def parsed(text):
    """A CSV's cells by column."""
    header, *body = csv.reader(io.StringIO(text, newline=""))
    return dict(zip(header, map(list, zip(*body, strict=True)), strict=True))


def assert_close(cells, expected):
    np.testing.assert_allclose(np.array(cells, dtype=float), expected, rtol=0, atol=1e-8)
