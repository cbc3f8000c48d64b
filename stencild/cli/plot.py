"""`stencild plot`: a picture of a cloud or of one stencil."""

from __future__ import annotations

from pathlib import Path

import click

from stencild.cli.options import numbers
from stencild.cli.reading import INPUT, OUTPUT, Reading, reading_options
from stencild.cli.server import Server, server_options
from stencild.cli.solving import Solving, SolvingCommand, solving_options


@click.command("plot", cls=SolvingCommand)
@click.argument("file", type=INPUT)
@click.option("-o", "--output", type=OUTPUT, required=True, help="A .png or .svg.")
@click.option(
    "--color",
    "--field",
    metavar="WHAT",
    help="status, amplification, a column, or a vector or list U,V for its magnitude. Default: "
    "the last result of derive in FILE, or else status.",
)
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
@click.option("--limits", metavar="LOW,HIGH", callback=numbers, help="The ends of the colour bar.")
@click.option("--window", metavar="X0,X1,Y0,Y1", callback=numbers, help="Draw only this box.")
@solving_options
@reading_options
@server_options
def command(
    file: Path,
    output: Path,
    color: str | None,
    stencil: int | None,
    operators: tuple[str, ...],
    limits: tuple[float | None, ...],
    window: tuple[float | None, ...],
    solving: Solving,
    reading: Reading,
    server: Server,
) -> None:
    """Draw a cloud in colour, or one stencil.

    \b
    Examples:
      stencild plot slope.csv -o slope.png
      stencild plot nodes.csv --color amplification --op laplacian -o quality.png
      stencild plot nodes.csv --stencil 42 --op dx -o stencil.svg
    """
    if stencil is not None and (color or limits or window):
        raise click.UsageError("--stencil does not go with --color, --limits or --window.")
    ends = _ranges(limits, "--limits")
    if len(ends) > 1:
        raise click.UsageError("--limits takes two numbers, LOW,HIGH.")

    from stencild.io.extras import optional
    from stencild.io.writing import check_output

    check_output(output, (".png", ".svg"), [file])
    optional("matplotlib", "plot", "stencild plot")
    from stencild.cli.plotting import Plot

    plot = Plot(reading.table(file), output, operators, reading, solving, server)
    if stencil is not None:
        plot.stencil(stencil)
    else:
        plot.cloud(color, _ranges(window, "--window"), ends[0] if ends else None)


def _ranges(given: tuple[float | None, ...], flag: str) -> list[tuple[float, float]]:
    values = [value for value in given if value is not None and abs(value) < float("inf")]
    pairs = list(zip(values[::2], values[1::2], strict=False))
    if 2 * len(pairs) != len(given) or any(low >= high for low, high in pairs):
        raise click.UsageError(f"{flag} takes pairs of numbers, each low and then high.")
    return pairs
