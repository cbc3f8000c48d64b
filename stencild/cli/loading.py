"""From a file and the reading flags to points, fields and a `Cloud`, saying what is assumed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stencild.cli.messages import say
from stencild.cli.reading import Reading
from stencild.core.basis import Floats
from stencild.core.cloud import Cloud, as_targets, keeping
from stencild.core.errors import InputError
from stencild.io import doubts, selection
from stencild.io.connectivity import Links, links
from stencild.io.coordinates import PointTable, flattened, locate, locate_targets, on_the_earth
from stencild.io.fields import Field, field_values, find_field
from stencild.io.formats import read_table
from stencild.io.mesh import Indices
from stencild.io.source import Hints
from stencild.io.table import Column, DataTable, counted


@dataclass(frozen=True)
class Loaded:
    """A file as the flags say to take it. Every array has a row for each of the file's."""

    located: PointTable
    fields: list[Field]
    values: dict[Column, Floats]
    """Of the fields' columns, with NaN where a value is missing or fails `--where`."""
    rows: Indices
    """Those that have a position and every value, and meet `--where`."""
    reading: Reading
    regions: Indices | None
    links: Links | None

    @cached_property
    def sources(self) -> Indices:
        """The rows of `cloud`. Those without a value stay in a mesh, which they hold together."""
        if self.values and self.links and self.links.groups:
            return np.flatnonzero(np.isfinite(self.located.points()).all(axis=1))
        return self.rows

    @cached_property
    def cloud(self) -> Cloud:
        """The `sources`, of which only `rows` are neighbours."""
        cloud = self.cloud_of(self.sources)
        whole = len(self.sources) == len(self.rows)
        return cloud if whole else keeping(cloud, np.isin(self.sources, self.rows))

    def cloud_of(self, rows: Indices) -> Cloud:
        """Some rows that have a position, with their mesh, regions and scale."""
        points, joined = self.located.points(), self.links or Links([], "")
        own = points[rows if joined.copies is None else joined.copies[rows]]
        mesh = joined.among(rows, len(points)) or None
        regions = None if self.regions is None else self.regions[rows]
        if self.located.on_sphere:
            return Cloud.lonlat(*own.T, mesh=mesh, regions=regions)
        scale = self._scale() if self.reading.scale else None
        return Cloud(own, mesh=mesh, regions=regions, scale=scale)

    def targets(self, located: PointTable, rows: Indices) -> Cloud | None:
        """Some rows of this file or of another, as targets. None for the whole of `cloud`."""
        if located is self.located:
            if len(rows) == len(self.sources):
                return None
            return as_targets(self.cloud, np.searchsorted(self.sources, rows), of_source=True)
        points = located.points()[rows]
        if self.regions is None:
            return Cloud(points)
        own = self.located.table
        both = selection.regions(own, self.reading.by, located.table)
        number = np.full(both.max() + 1, -1)
        number[both[self.rows]] = self.regions[self.rows]
        regions = number[both[own.length :][rows]]
        if (regions < 0).any():
            raise InputError(
                f"{located.table.source}, {located.table.place(rows[np.argmin(regions)])}: no row "
                f"of {own.source} has this value in the column of --by. Remove the target."
            )
        return Cloud(points, regions=regions)

    def _scale(self) -> Any:
        scale, axes = self.reading.scale, self.located.axes
        if scale != "auto" and len(scale) != len(axes):
            raise InputError(f"--scale needs auto, or a length for each of {', '.join(axes)}.")
        return scale


def load(
    file: Path, reading: Reading, fields: Sequence[str] = (), needed_axes: str = "",
    on_surface: bool = False,
) -> Loaded:  # fmt: skip
    """The points of a file, and the fields that `--field` names.

    `needed_axes` are kept even if the points do not vary along them.
    """
    return prepare(read(file, reading, fields), reading, fields, needed_axes, on_surface)


def load_points(
    file: Path, reading: Reading, needed_axes: str = "", on_surface: bool = False,
    fields: Sequence[str] = (),
) -> Loaded:  # fmt: skip
    """The points of a file, all of which have a position. Rows that fail `--where` are dropped."""
    data = load(file, reading, fields, needed_axes, on_surface)
    require_complete(data.located, selection.satisfying(data.located.table, reading.where))
    return data


def read(file: Path, reading: Reading, fields: Sequence[str] = ()) -> DataTable:
    """The file's columns."""
    return read_table(file, reading.hints(fields))


def prepare(
    table: DataTable, reading: Reading, fields: Sequence[str] = (), needed_axes: str = "",
    on_surface: bool = False, data: Sequence[Column] = (), flag: str = "--field",
) -> Loaded:  # fmt: skip
    """`load` for a table that is read. `data` are more columns that are not coordinates."""
    fields = [_at_step(table, name, reading.step) for name in fields]
    centred = reading.cell_data or (
        bool(fields) and not _has(table, fields) and _has(_of_cells(table), fields)
    )
    known = (
        []
        if centred
        else [c for name in fields for c in find_field(table, name, flag).parts.values()]
    )
    if reading.step is not None and not table.step_taken:
        whole, table = table, selection.at_step(table, reading.step, known)
        moved = dict(zip(whole.columns, table.columns, strict=True))
        known, data = [moved[c] for c in known], [moved[c] for c in data]
    if not centred:
        table = selection.with_cell_labels(table, reading.by)
    located = locate(table, reading.coords, [*known, *data])
    if known and not centred and _has(_of_cells(table), [column.name for column in known]):
        table.notes.append(
            f"Took {fields[0]} at the nodes. For the cells' values, pass --cell-data."
        )
    located = flattened(located.at_cell_centres() if centred else located, needed_axes)
    if reading.lonlat and reading.scale:
        raise InputError("--lonlat measures distances on the Earth. Leave out --scale.")
    located = announced(on_the_earth(located) if reading.lonlat else located)
    table = located.table
    found = [find_field(table, name, flag) for name in fields]
    wanted, missing = selection.satisfying(table, reading.where), [*reading.missing, *table.fills]
    values = {
        column: np.where(wanted, field_values(column, missing), np.nan)
        for field in found
        for column in field.parts.values()
    }
    if not wanted.all():
        say(f"--where leaves out {counted(int((~wanted).sum()), 'row')} of {table.source}.")
    rows = complete_rows(
        table, [located.points(), *values.values()], "left out of the fits", wanted
    )
    regions = selection.regions(table, reading.by) if reading.by else None
    joined = None if reading.no_mesh else links(located, regions, on_surface)
    loaded = Loaded(located, found, values, rows, reading, regions, joined)
    for note in _notes(loaded):
        say(note)
    return loaded


def _at_step(table: DataTable, name: str, step: int | None) -> str:
    parts = [name] if table.matching(name) and "," not in name else name.split(",")
    return ",".join(selection.field_at_step(table, part, step) for part in parts)


def _of_cells(table: DataTable) -> DataTable:
    return replace(table, columns=table.cell_columns, cell_columns=[])


def _has(table: DataTable, fields: Sequence[str]) -> bool:
    try:
        return all(find_field(table, name) for name in fields)
    except InputError:
        return False


def _notes(data: Loaded) -> Iterator[str]:
    located, rows, regions, joined = data.located, data.rows, data.regions, data.links
    table, taken = located.table, [*located.coordinates, *data.values]
    if regions is not None:
        count = len(np.unique(regions[rows]))
        yield f"{counted(count, 'region')}, by {', '.join(data.reading.by)}, are kept apart."
    if joined:
        yield joined.note
    for column, values in data.values.items():
        yield from doubts.fill_values(column, values)
    yield from doubts.flags(table, rows, taken)
    if table.zero_is_rejected:
        yield from doubts.zero_vectors(table, rows)
    yield from doubts.two_layers(located.coordinates, rows)
    yield from doubts.mixed_steps(table, rows, regions, taken)
    thin = located.flat and located.is_one_cell_thick(located.flat[0])
    kept_apart = joined and joined.groups and joined.copies is None and not thin
    if data.values and not kept_apart:
        points = located.points()
        known = [each[rows] for each in data.values.values()]
        groups = None if regions is None else regions[rows]
        yield from doubts.repeats(table, rows, points[rows], groups, known)


def complete_rows(
    table: DataTable, arrays: list[Floats], fate: str, wanted: selection.Mask | bool = True
) -> Indices:
    """The wanted rows that lack nothing. The user hears of the others, and their `fate`."""
    whole = np.logical_and.reduce([np.isfinite(a).reshape(len(a), -1).all(axis=1) for a in arrays])
    if not (whole & wanted).any():
        raise InputError(f"Every row of {table.source} has a missing value. Check the columns.")
    if (lacking := wanted & ~whole).any():
        say(
            f"{counted(int(lacking.sum()), 'row')} of {table.source} with a missing value "
            f"{fate}; the first is {table.place(int(np.argmax(lacking)))}."
        )
    return np.flatnonzero(whole & wanted)


def announced(located: PointTable) -> PointTable:
    """Say what was assumed in reading a file."""
    for note in (*located.table.notes, located.describe()):
        say(note)
    return located


def read_targets(file: Path, names: Sequence[str], source: Loaded) -> PointTable:
    """The file of `--at`."""
    try:
        hints = Hints(limits=source.reading.hints().limits)
        located = locate_targets(read_table(file, hints), names, source.located)
        located = on_the_earth(located) if source.located.on_sphere else located
        located.points()
    except InputError as error:
        raise InputError(error.message.after("In --at, read with only --at-coords: ")) from error
    return announced(located)


def require_complete(located: PointTable, wanted: selection.Mask | bool = True) -> None:
    """Refuse a row without a point, where the rows number a matrix."""
    rows, axes = np.nonzero(~np.isfinite(located.points()) & np.reshape(wanted, (-1, 1)))
    if len(rows):
        raise InputError(
            f"{located.table.source}, {located.table.place(rows[0])}: the coordinate "
            f"{located.coordinates[axes[0]].name!r} is missing, NaN or infinite (rows like that: "
            f"{len(set(rows)):,}). Remove or correct them."
        )
