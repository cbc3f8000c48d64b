"""The steps of `stencild plot`: what to colour by, and which rows to draw."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from stencild.cli.messages import say, tally
from stencild.cli.reading import Reading
from stencild.cli.server import Server
from stencild.cli.solving import Solving
from stencild.cli.task import Task
from stencild.core.basis import Floats
from stencild.core.errors import InputError
from stencild.core.neighbors import Ints
from stencild.core.result import Stencils
from stencild.io import pictures
from stencild.io.coordinates import PointTable
from stencild.io.fields import Field, axes_named, field_values, find_field, named_operators
from stencild.io.statuses import StatusColumn, recorded_status, status_names
from stencild.io.table import Column, DataTable, counted

_Range = tuple[float, float]
_DERIVED = re.compile(
    r"(.+_)(?:(d[xyz])|d[xyzuvw]+|value|laplacian)|(?:.+_)?(?:div|curl(?:_[xyz])?)"
)


@dataclass(frozen=True)
class Plot:
    """A file and the flags."""

    table: DataTable
    output: Path
    operators: Sequence[str]
    reading: Reading
    solving: Solving
    server: Server

    def cloud(self, color: str | None, window: list[_Range], limits: _Range | None) -> None:
        """Draw every point in the window."""
        recorded = None if self.operators else recorded_status(self.table)
        field = None
        if color is None and recorded is not None:
            field = _last_result(self.table)
        elif color not in (None, "status", "amplification"):
            field = find_field(self.table, str(color), "--color")
        located, rows = self._located(list(field.parts.values()) if field else [])
        shown = _within(located.points()[rows], window)
        scene = self._scene(located, rows[shown], Path(self.table.source).name)
        if field is not None:
            values, name = self._magnitude(field)
            self._draw_values(scene, values[rows[shown]], name, limits)
        elif color != "amplification" and recorded is not None:
            pictures.draw_status(self.output, scene, recorded[rows[shown]])
        else:
            result = self._judged(located, rows, rows if shown.all() else rows[shown])
            scene = replace(scene, title=f"{scene.title}: {self._caption(list(result))}")
            if color == "amplification":
                self._draw_values(scene, result.amplification, color, limits)
            else:
                pictures.draw_status(self.output, scene, status_names(result.status))

    def stencil(self, index: int) -> None:
        """Draw one row's weights."""
        located, rows = self._located([])
        if index not in rows:
            raise InputError(
                f"--stencil {index} is not a point of {self.table.source}, whose rows are 0 to "
                f"{self.table.length - 1}. Give a row that has coordinates."
            )
        operators = self.operators or ["laplacian"]
        if len(names := list(named_operators(operators, located.axes))) > 1:
            raise InputError(f"--stencil draws one operator. Give --op one of {', '.join(names)}.")
        result = Task(self.solving, located, located, operators, rows, np.array([index])).solve(
            self.server
        )
        weights = result.weights[names[0]]
        if not len(weights) or not np.isfinite(weights).all():
            raise InputError(f"Row {index} has no weights. Leave out --on-failure to learn why.")
        title = (
            f"Row {index}: {self._caption(names)}\n{status_names(result.status)[0]}, "
            f"{counted(len(weights), 'point')}, amplification {result.amplification[0]:.3g}"
        )
        scene = self._scene(located, rows, title)
        pictures.draw_stencil(self.output, scene, located.points()[index], result.indices, weights)

    def _located(self, fields: list[Column]) -> tuple[PointTable, Ints]:
        """The points, and its rows that have a position."""
        needed = self.solving.needed_axes(axes_named(self.operators))
        located = self.reading.located(self.table, fields + _differentiated(self.table), needed)
        if len(located.axes) > 3:
            raise InputError("plot draws at most three coordinates. Choose them with --coords.")
        rows = np.flatnonzero(np.isfinite(located.points()).all(axis=1))
        if len(rows) < self.table.length:
            say(f"Left out {counted(self.table.length - len(rows), 'row')} without a position.")
        return located, rows

    def _scene(self, located: PointTable, rows: Ints, title: str) -> pictures.Scene:
        if not len(rows):
            raise InputError("There are no points to draw. Check --window and --coords.")
        return pictures.Scene(located.points()[rows], [c.name for c in located.coordinates], title)

    def _caption(self, names: list[str]) -> str:
        return f"{', '.join(names)} by {self.solving.method} at degree {self.solving.degree}"

    def _judged(self, located: PointTable, sources: Ints, targets: Ints) -> Stencils:
        """Failed rows are what one wants to see, so they do not stop the picture."""
        on_failure = self.solving.on_failure.replace("raise", "nan")
        solving = replace(self.solving, on_failure=on_failure)
        operators = self.operators or ["grad"]
        result = Task(solving, located, located, operators, sources, targets).solve(self.server)
        say(f"{counted(len(targets), 'row')}: {tally(StatusColumn('', result.status).counts())}")
        return result

    def _magnitude(self, field: Field) -> tuple[Floats, str]:
        notes: list[str] = []
        parts = [field_values(c, self.reading.missing, notes) for c in field.parts.values()]
        for note in notes:
            say(note)
        names = [column.name for column in field.parts.values()]
        if len(parts) == 1:
            return parts[0], names[0]
        return np.hypot.reduce(parts, axis=0), f"magnitude of ({', '.join(names)})"

    def _draw_values(
        self, scene: pictures.Scene, values: Floats, name: str, limits: _Range | None
    ) -> None:
        if not np.isfinite(values).any():
            raise InputError(f"No point has a finite {name} to draw. Try --color status.")
        say(f"Coloured by {name}.")
        pictures.draw_field(self.output, scene, values, name, limits)


def _last_result(table: DataTable) -> Field | None:
    """The last column that `derive` added, with the rest of its gradient if it is part of one."""
    found = [(c, match) for c in table.columns if (match := _DERIVED.fullmatch(c.name))]
    if not found:
        return None
    last, match = found[-1]
    parts = [c for c, other in found if other[2] and other[1] == match[1]] if match[2] else [last]
    return Field({column.name: column for column in parts})


def _differentiated(table: DataTable) -> list[Column]:
    """A z beside a z_dx is a height, not a coordinate."""
    names = {column.name.casefold() for column in table.columns}
    return [column for column in table.columns if f"{column.name.casefold()}_dx" in names]


def _within(points: Floats, window: list[_Range]) -> np.ndarray:
    if len(window) > points.shape[1]:
        raise InputError(f"--window has more pairs than the {points.shape[1]} coordinates.")
    inside = np.ones(len(points), dtype=bool)
    for coordinate, (low, high) in zip(points.T, window, strict=False):
        inside &= (low <= coordinate) & (coordinate <= high)
    return inside
