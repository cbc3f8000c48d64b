"""`stencild plot`."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from tests.files.samples import CLEAN, X, Y, put, put_columns, rows


def captions(path):
    """matplotlib writes each text of an SVG in a comment above its outlines."""
    return " | ".join(re.findall(r"<!-- (.*?) -->", Path(path).read_text()))


def test_a_field_is_coloured_from_low_to_high():
    from stencild.io.pictures import Scene, draw_field

    draw_field(Path("a.png"), Scene(np.column_stack([X, Y]), "xy", ""), X + 3, "u", None)
    red, green, blue = imread("a.png")[:, :1100, :3].transpose(2, 0, 1)
    purple, yellow = (blue > green + 0.25) & (green < 0.15), (red > 0.5) & (green > blue + 0.4)
    assert np.nonzero(purple)[1].max() < np.nonzero(yellow)[1].min()


def test_a_result_of_derive_is_drawn_by_its_slope_or_its_status(run):
    put("t.csv", "x,y,z\n" + rows() + "0,0,\n")
    run("derive t.csv --field z --op grad -o slope.csv")
    run("plot slope.csv -o a.svg")
    assert "magnitude of (z_dx, z_dy)" in captions("a.svg")
    assert "coordinates x, y." in run("plot slope.csv --color status -o b.svg").stderr
    assert "MISSING 1" in captions("b.svg")


def test_failed_rows_are_drawn_rather_than_raised(run):
    put_columns("t.csv", x=X, y=2 * X)
    run("plot t.csv -o a.svg")
    assert "FAILED 40" in captions("a.svg")


def test_a_stencil_shows_its_weights(run):
    x, y = np.meshgrid(np.arange(5.0) / 2, np.arange(5.0) / 2)
    put_columns("t.csv", x=x.ravel(), y=y.ravel())
    run("plot t.csv --stencil 12 --neighbors 5 -o a.svg")
    labels = captions("a.svg").split(" | ")
    assert labels.count("4") == 4 and "-16" in labels


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("flags", ["--color amplification --window 0.1,1", "--stencil 3"])
def test_every_dimension(run, dim, flags):
    np.save("a.npy", np.random.default_rng(dim).random((40, dim)))
    run(f"plot a.npy {flags} -o a.svg")
    assert "amplification" in captions("a.svg")


def test_names_are_text_not_mathematics(run):
    put("t.csv", "x,y,$\\bad{$\n" + rows())
    run("plot t.csv --field 3 --limits 0,1 -o a.svg")
    assert "$\\bad{$" in captions("a.svg")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--color depth", "no column 'depth'"),
        ("--stencil 40", "0 to 39"),
        ("--stencil 1 --op grad", "one of dx, dy"),
        ("--window 8,9", "no points"),
        ("--limits 2,1", "low and then high"),
    ],
)
def test_mistakes(refused, flags, cause):
    put("t.csv", CLEAN)
    assert cause in refused(f"plot t.csv {flags} -o a.png")
    assert os.listdir() == ["t.csv"]
