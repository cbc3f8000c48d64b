"""The steps of `stencild derive`."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from copy import copy
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stencild.cli.messages import progress_bar, say, tally
from stencild.cli.server import Server
from stencild.cli.solving import Solving
from stencild.cli.task import Task
from stencild.core.basis import Floats
from stencild.core.errors import InputError
from stencild.core.files import replacing
from stencild.io.coordinates import PointTable
from stencild.io.fields import Field, derivatives, field_values, vectors_for
from stencild.io.meshes import load_meshio, write_vtu
from stencild.io.statuses import MISSING, StatusColumn
from stencild.io.table import Column, DataTable, counted, unused_name
from stencild.io.writing import check_output, write_csv, write_npz


def check_destination(output: Path | None, inputs: Iterable[Path | None]) -> None:
    """Fail now rather than after the work."""
    if output is not None:
        check_output(output, (".csv", ".tsv", ".vtu", ".npz"), inputs)
        if output.suffix.lower() == ".vtu":
            load_meshio()


def derive(
    located: PointTable,
    targets: PointTable,
    fields: Sequence[Field],
    operators: Sequence[str],
    missing: Sequence[str],
    solving: Solving,
    server: Server,
) -> list[Column]:
    """The new columns, with a row for each of the targets' rows."""
    vectors_for(fields, operators, located.axes)
    notes: list[str] = []
    values = {c: field_values(c, missing, notes) for field in fields for c in field.parts.values()}
    for note in notes:
        say(note)
    sources = _complete_rows(
        located.table, [located.points(), *values.values()], "left out of the fits"
    )
    rows = sources
    if targets is not located:
        rows = _complete_rows(targets.table, [targets.points()], "not evaluated")
    stencils = Task(solving, located, targets, operators, sources, rows).solve(server)
    known = {column: numbers[sources] for column, numbers in values.items()}
    added = []
    for name, result in derivatives(stencils, operators, located.axes, fields, known).items():
        spread = np.full(targets.table.length, np.nan)
        spread[rows] = result
        added.append(Column(name, spread))
    codes = np.full(targets.table.length, MISSING, dtype=np.uint8)
    codes[rows] = stencils.status
    status = StatusColumn("status", codes)
    say(f"{counted(len(codes), 'row')}: {tally(status.counts())}")
    return [*added, status]


def _complete_rows(table: DataTable, arrays: list[Floats], fate: str) -> NDArray[np.int64]:
    complete = np.isfinite(np.column_stack(arrays)).all(axis=1)
    if not complete.any():
        raise InputError(f"Every row of {table.source} has a missing value. Check the columns.")
    if not complete.all():
        say(
            f"{counted(int((~complete).sum()), 'row')} of {table.source} with a missing value "
            f"{fate}; the first is {table.place(int(np.argmin(complete)))}."
        )
    return np.flatnonzero(complete)


def write(output: Path | None, located: PointTable, added: Sequence[Column]) -> None:
    """The cloud's own columns and then the new ones, in the format of the output's suffix."""
    suffix = output.suffix.lower() if output else ".csv"
    table, columns = located.table, _joined(located, added)
    if output is None:
        with progress_bar(table.length, "Writing", hidden=sys.stdout.isatty()) as progress:
            write_csv(sys.stdout.buffer, columns, table.length, progress)
        sys.stdout.buffer.flush()
        return
    with replacing(output) as scratch:
        if suffix == ".npz":
            write_npz(scratch, columns)
        elif suffix == ".vtu":
            _write_vtu(scratch, located, columns)
        else:
            with open(scratch, "wb") as file, progress_bar(table.length, "Writing") as progress:
                write_csv(file, columns, table.length, progress, "\t" if suffix == ".tsv" else ",")


def _joined(located: PointTable, added: Sequence[Column]) -> list[Column]:
    """Coordinates without names get theirs, and no new column takes an old one's name."""
    columns = list(located.table.columns)
    if not located.table.named:
        for axis, column in located.in_space().items():
            columns[columns.index(column)] = _renamed(column, axis)
    for column in added:
        name = unused_name(column.name, (other.name for other in columns))
        if name != column.name:
            say(f"There is a column {column.name!r} already, so the new one is {name!r}.")
        columns.append(_renamed(column, name))
    return columns


def _renamed(column: Column, name: str) -> Column:
    twin = copy(column)
    twin.name = name
    return twin


def _write_vtu(path: Path, located: PointTable, columns: list[Column]) -> None:
    table = located.table
    axes = (
        dict(zip("xyz", table.coordinates, strict=False))
        if table.coordinates
        else located.in_space()
    )
    if not set(axes) <= set("xyz"):
        raise InputError("VTU holds at most three coordinates. Write .csv or .npz.")
    points = np.zeros((table.length, 3))
    for axis, column in axes.items():
        points[:, "xyz".index(axis)] = column.numbers()
    places = {table.columns.index(column) for column in axes.values()}
    data = [column for index, column in enumerate(columns) if index not in places]
    for note in write_vtu(path, points, data, table.mesh):
        say(note)
