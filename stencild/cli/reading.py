"""The flags that say how to read a file, and reading it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stencild.core.errors import InputError

if TYPE_CHECKING:
    from stencild.core.basis import Floats
    from stencild.io.cloud import Cloud
    from stencild.io.table import Column, Table

INPUT = click.Path(exists=True, dir_okay=False, path_type=Path)
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def say(message: str) -> None:
    """Tell the user something that is not the result."""
    click.echo(message, err=True)


def comma_separated(_context: Any, _parameter: Any, value: str | None) -> tuple[str, ...]:
    """The callback of a flag that takes `A,B,C`."""
    return tuple(part.strip() for part in value.split(",")) if value else ()


@dataclass(frozen=True)
class Reading:
    """The values of `reading_options`."""

    coords: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    missing: tuple[str, ...] = ()

    def table(self, file: Path) -> Table:
        """The file's columns."""
        from stencild.io.formats import read_table
        from stencild.io.text import TextFormat

        mark = _MARKS.get(self.decimal or "")
        given = TextFormat(self.delimiter, mark, self.encoding, self.header_line, self.missing)
        return read_table(file, given)

    def cloud(self, table: Table, fields: Sequence[Column] = (), needed_axes: str = "") -> Cloud:
        """The table with its coordinates, which the user is told."""
        from stencild.io.cloud import flattened, locate

        cloud = locate(table, self.coords, fields)
        return announced(cloud if self.coords else flattened(cloud, needed_axes))


def announced(cloud: Cloud) -> Cloud:
    """Say what was assumed in reading a file."""
    for note in (*cloud.table.notes, cloud.describe()):
        say(note)
    return cloud


def complete_points(cloud: Cloud) -> Floats:
    """The points, where each row must have one because rows number the matrix."""
    import numpy as np

    points = cloud.points()
    rows, axes = np.nonzero(~np.isfinite(points))
    if len(rows):
        raise InputError(
            f"{cloud.table.source}, {cloud.table.place(rows[0])}: the coordinate "
            f"{cloud.coordinates[axes[0]].name!r} is missing, NaN or infinite (rows like that: "
            f"{len(set(rows)):,}). Remove or correct them."
        )
    return points


def read_points(file: Path, reading: Reading) -> Floats:
    """The finite `(n, d)` coordinates in a file."""
    return complete_points(reading.cloud(reading.table(file)))


def _delimiter(_context: Any, _parameter: Any, value: str | None) -> str | None:
    delimiter = _DELIMITERS.get(value or "", value)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise click.BadParameter("give comma, semicolon, tab, space or one character.")
    return delimiter


def option_group(
    kind: type, keyword: str, options: Sequence[Callable[[Any], Any]]
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A decorator that adds options to a command, and passes them as one dataclass."""

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        @wraps(function)
        def gathered(**values: Any) -> None:
            names = kind.__annotations__.keys() & values.keys()
            group = kind(**{name: values.pop(name) for name in names})
            function(**values, **{keyword: group})

        for option in reversed(options):
            option(gathered)
        return gathered

    return decorate


reading_options = option_group(
    Reading,
    "reading",
    [
        click.option(
            "--coords",
            metavar="X,Y[,Z]",
            callback=comma_separated,
            help="The coordinate columns, by name or by number from 1. Default: the usual names.",
        ),
        click.option(
            "--delimiter",
            metavar="NAME",
            callback=_delimiter,
            help="Of a text table: comma, semicolon, tab, space or a character. Default: detected.",
        ),
        click.option(
            "--decimal",
            type=click.Choice(list(_MARKS)),
            metavar="point|comma",
            help="The decimal mark; the other one groups thousands. Default: detected.",
        ),
        click.option(
            "--encoding", metavar="NAME", help="Of a text table, such as cp1251. Default: detected."
        ),
        click.option(
            "--header-line",
            type=click.IntRange(min=0),
            metavar="N",
            help="The line of the column names, or 0 for none. Default: detected.",
        ),
        click.option(
            "--missing",
            multiple=True,
            metavar="TEXT",
            help="A cell that stands for no value, such as -9999. Repeatable.",
        ),
    ],
)
