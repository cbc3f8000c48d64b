"""The flags that say what `stencild plot` draws, and how."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import click

from stencild.cli.options import numbers, option_group

_Pair = tuple[float, float]


@dataclass(frozen=True)
class Look:
    """The values of `look_options`."""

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


look_options = option_group(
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
