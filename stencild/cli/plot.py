"""`stencild plot`: a picture of a cloud or of one stencil."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from stencild.cli.options import numbers, option_group
from stencild.cli.reading import DATA, OUTPUT, Reading, reading_options
from stencild.cli.server import Server, server_options
from stencild.cli.solving import Solving, SolvingCommand, solving_options

_Pair = tuple[float, float]


@dataclass(frozen=True)
class Look:
    """The values of the flags that say what to draw, and how."""

    color: str | None
    arrows: str | None
    limits: list[_Pair]
    window: list[_Pair]
    slice: tuple[str, float | None] | None
    view: _Pair | None
    title: str | None
    cmap: str | None


def _ranges(context: Any, parameter: Any, value: str | None) -> list[_Pair]:
    given = numbers(context, parameter, value)
    values = [each for each in given if each is not None and math.isfinite(each)]
    pairs = list(zip(values[::2], values[1::2], strict=False))
    if 2 * len(pairs) != len(given) or any(low >= high for low, high in pairs):
        raise click.BadParameter("give pairs of numbers, each low and then high.")
    return pairs


def _plane(_context: Any, _parameter: Any, value: str | None) -> tuple[str, float | None] | None:
    if value is None:
        return None
    axis, given, level = value.partition("=")
    try:
        return axis.strip(), float(level) if given else None
    except ValueError as error:
        raise click.BadParameter("give an axis and its value, as in z=0.5.") from error


def _angles(context: Any, parameter: Any, value: str | None) -> tuple[float | None, ...] | None:
    given = numbers(context, parameter, value)
    if given and (len(given) != 2 or not all(a is not None and math.isfinite(a) for a in given)):
        raise click.BadParameter("give the elevation and the azimuth in degrees, as in 30,-60.")
    return given or None


_look_options = option_group(
    Look,
    "look",
    [
        click.option(
            "--color",
            "--field",
            metavar="WHAT",
            help="status, amplification, error, a column, or a vector or list U,V for its "
            "magnitude. Default: the last result of derive in FILE, or else status.",
        ),
        click.option("--arrows", metavar="U,V", help="Draw this vector as arrows."),
        click.option(
            "--limits", metavar="LOW,HIGH", callback=_ranges, help="The ends of the colour bar."
        ),
        click.option(
            "--window", metavar="X0,X1,Y0,Y1", callback=_ranges, help="Draw only this box."
        ),
        click.option(
            "--slice",
            metavar="AXIS[=LEVEL]",
            callback=_plane,
            help="Draw a plane through 3-D points, by default through their middle.",
        ),
        click.option(
            "--view", metavar="ELEV,AZIM", callback=_angles, help="Of a 3-D picture, in degrees."
        ),
        click.option("--title", metavar="TEXT", help="Default: the file's name."),
        click.option("--cmap", metavar="NAME", help="One of matplotlib's colour maps."),
    ],
)


@click.command("plot", cls=SolvingCommand)
@click.argument("file", type=DATA)
@click.option("-o", "--output", type=OUTPUT, required=True, help="A .png, .svg or .pdf.")
@click.option(
    "--stencil",
    type=click.IntRange(min=0),
    metavar="INDEX",
    help="Draw the weights of this row, counted from 0 as in the matrix.",
)
@click.option(
    "--op",
    "operators",
    multiple=True,
    metavar="NAME",
    help="The operator to judge or draw. Default: grad, or laplacian with --stencil.",
)
@_look_options
@solving_options
@reading_options
@server_options
def command(
    file: Path,
    output: Path,
    stencil: int | None,
    operators: tuple[str, ...],
    look: Look,
    solving: Solving,
    reading: Reading,
    server: Server,
) -> None:
    """Draw a cloud in colour, or one stencil.

    \b
    Examples:
      stencild plot slope.csv -o slope.png
      stencild plot flow.vtu --color p --arrows U --slice z=0.5 -o flow.pdf
      stencild plot nodes.csv --color amplification --op laplacian -o quality.png
      stencild plot nodes.csv --stencil 42 --op dx -o stencil.svg
    """
    if stencil is not None and any((look.color, look.arrows, look.limits, look.window, look.slice)):
        raise click.UsageError(
            "--stencil does not go with --color, --arrows, --limits, --window or --slice."
        )
    if len(look.limits) > 1:
        raise click.UsageError("--limits takes two numbers, LOW,HIGH.")

    from stencild.io.extras import optional
    from stencild.io.writing import check_output

    check_output(output, (".png", ".svg", ".pdf"), [file])
    matplotlib = optional("matplotlib", "plot", "stencild plot")
    if look.cmap is not None and look.cmap not in matplotlib.colormaps:
        raise click.UsageError(
            f"There is no colour map {look.cmap!r}. Give --cmap one such as magma or RdBu_r."
        )
    from stencild.cli.loading import read
    from stencild.cli.plotting import Plot

    table = read(file, reading, [name for name in (look.color, look.arrows) if name])
    plot = Plot(table, output, operators, look, reading, solving, server)
    if stencil is not None:
        plot.stencil(stencil)
    else:
        plot.cloud()
