"""`stencild tune`: the least and the best support radius."""

from __future__ import annotations

import json
from pathlib import Path

import click

from stencild.cli.reading import INPUT, Reading, read_points, reading_options


@click.command("tune")
@click.argument("file", type=INPUT, required=False)
@click.option("--degree", default=2, show_default=True, help="Of the polynomials, 0 to 8.")
@click.option("--weight", default="auto", show_default=True, help="The weight function of gmls.")
@click.option(
    "--norm",
    default=0,
    show_default=True,
    help="Minimise the error of values (0), or of values and full first derivatives (1).",
)
@click.option("--dim", type=int, help="The dimension of the grid, 1 to 3. Default: 2.")
@click.option("--at", type=INPUT, help="Judge the fit at this file's points only.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with every digit.")
@reading_options
def command(
    file: Path | None,
    degree: int,
    weight: str,
    norm: int,
    dim: int | None,
    at: Path | None,
    as_json: bool,
    reading: Reading,
) -> None:
    """Find the least and the best support radius.

    For the points in FILE, in their units; or without FILE, for a square grid, in steps.

    \b
    Examples:
      stencild tune --degree 2 --weight quartic_spline
      stencild tune points.csv --norm 1
    """
    from stencild.tuning.domain import Domain
    from stencild.tuning.existence import least
    from stencild.tuning.optimum import Model

    model = Model.checked(degree, weight, norm)
    points, targets = (None if path is None else read_points(path, reading) for path in (file, at))
    domain = Domain.of(points, dim, targets, degree)
    smallest = least(domain, degree)
    best = model.optimum(domain, smallest)
    found = {
        "least_radius": smallest * domain.unit,
        "optimal_radius": best * domain.unit,
        "mean_neighbors": domain.mean_neighbors(best),
    }
    if as_json:
        click.echo(json.dumps(found))
        return
    unit = "" if file else " grid steps"
    click.echo(f"least radius    {found['least_radius']:.6g}{unit}")
    click.echo(f"optimal radius  {found['optimal_radius']:.4g}{unit}")
    click.echo(f"neighbours      {found['mean_neighbors']:,.1f} within that, on average")
