"""The flags that say how to read a file, and reading it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stencild.cli.messages import say
from stencild.cli.options import comma_separated, option_group
from stencild.core.errors import InputError

if TYPE_CHECKING:
    from stencild.core.basis import Floats
    from stencild.io.coordinates import PointTable
    from stencild.io.table import Column, DataTable

INPUT = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT = click.Path(dir_okay=False, readable=False, path_type=Path)
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class Reading:
    """The values of `reading_options`."""

    coords: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    missing: tuple[str, ...] = ()

    def table(self, file: Path) -> DataTable:
        """The file's columns."""
        from stencild.io.formats import read_table
        from stencild.io.text import TextFormat

        mark = _MARKS.get(self.decimal or "")
        given = TextFormat(self.delimiter, mark, self.encoding, self.header_line, self.missing)
        return read_table(file, given)

    def located(
        self, table: DataTable, fields: Sequence[Column] = (), needed_axes: str = ""
    ) -> PointTable:
        """The table with its coordinates, which the user is told."""
        from stencild.io.coordinates import flattened, locate

        located = locate(table, self.coords, fields)
        return announced(located if self.coords else flattened(located, needed_axes))


def announced(located: PointTable) -> PointTable:
    """Say what was assumed in reading a file."""
    for note in (*located.table.notes, located.describe()):
        say(note)
    return located


def read_targets(file: Path, names: Sequence[str], source: PointTable) -> PointTable:
    """The file of `--at`."""
    from stencild.io.coordinates import locate_targets

    try:
        located = locate_targets(Reading().table(file), names, source)
        located.points()
    except InputError as error:
        raise InputError(error.message.after("In --at, read with only --at-coords: ")) from error
    return announced(located)


def require_complete(located: PointTable) -> None:
    """Refuse a row without a point, where the rows number a matrix."""
    import numpy as np

    rows, axes = np.nonzero(~np.isfinite(located.points()))
    if len(rows):
        raise InputError(
            f"{located.table.source}, {located.table.place(rows[0])}: the coordinate "
            f"{located.coordinates[axes[0]].name!r} is missing, NaN or infinite (rows like that: "
            f"{len(set(rows)):,}). Remove or correct them."
        )


def read_points(file: Path, reading: Reading) -> Floats:
    """The finite `(n, d)` coordinates in a file."""
    located = reading.located(reading.table(file))
    require_complete(located)
    return located.points()


def _delimiter(_context: Any, _parameter: Any, value: str | None) -> str | None:
    delimiter = _DELIMITERS.get(value or "", value)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise click.BadParameter("give comma, semicolon, tab, space or one character.")
    return delimiter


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


def target_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add `--at` and `--at-coords`."""
    function = click.option(
        "--at-coords",
        metavar="X,Y[,Z]",
        callback=comma_separated,
        help="The coordinate columns of the targets. Default: as in FILE, or the usual names.",
    )(function)
    return click.option(
        "--at", "--targets", type=INPUT, help="A file of other points at which to evaluate."
    )(function)
