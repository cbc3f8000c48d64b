"""What every format is read into: named columns with one row per point."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.errors import InputError
from stencild.io.names import bare_name


class Column:
    """A column that came as an array. The columns of text files extend it."""

    def __init__(self, name: str, values: NDArray[Any]) -> None:
        self.name = name
        self._values = values

    @property
    def is_numeric(self) -> bool:
        """Whether it is meant to hold numbers, even if some cell is mistyped."""
        return self._values.dtype.kind in "fiub"

    @property
    def spells_numbers(self) -> bool:
        """Whether `text` gives only numbers and blanks, which need no quoting."""
        return self.is_numeric

    def numbers(self) -> Floats:
        """The values, with NaN where one is missing, or `InputError`."""
        if not self.is_numeric:
            kind = "complex numbers" if self._values.dtype.kind == "c" else "text"
            raise InputError(f"Column {self.name!r} holds {kind}. Name a column of real numbers.")
        return np.asarray(self._values, dtype=np.float64)

    def array(self) -> NDArray[Any]:
        """The values for a binary format, in a type that loses nothing."""
        return self._values

    def text(self, rows: slice) -> list[str]:
        """Some cells with every digit; numbers have a decimal point and no grouping."""
        values = self._values[rows]
        return list(map(str, (values.astype(str) if values.dtype.kind == "S" else values).tolist()))


@dataclass
class DataTable:
    """The contents of a file."""

    source: str
    columns: list[Column]
    length: int
    named: bool = True
    """False if the file gave no names, and the columns are `column1`, `column2`, …."""
    is_array: bool = False
    """True for a bare array, whose columns are taken as the library would take them."""
    coordinates: list[Column] | None = None
    """The points, where the format itself says which they are."""
    lines: Sequence[int] | None = None
    """For a text file, the line that each row starts on."""
    mesh: Any = None
    """The `meshio.Mesh`, for its cells."""
    notes: list[str] = field(default_factory=list)
    """What the reader assumed or skipped, to tell the user."""

    def place(self, row: int) -> str:
        """Where a user finds a row."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def matching(self, name: str) -> list[Column]:
        """Columns of exactly this name; failing that, in any case; then without their units."""
        for spelling in (str, str.casefold, bare_name):
            wanted = spelling(name.strip())
            if found := [column for column in self.columns if spelling(column.name) == wanted]:
                return found if wanted else []
        return []

    def column(self, name: str, flag: str) -> Column:
        """The column that the user means by a name or a number, given after `flag`."""
        found = self.matching(name)
        if len(found) == 1:
            return found[0]
        if found:
            numbers = " and ".join(str(self.columns.index(column) + 1) for column in found)
            raise InputError(
                f"Columns {numbers} of {self.source} are all called {name!r}. "
                f"Give {flag} the number of the one that you mean."
            )
        if name.strip().isdecimal() and 1 <= int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        if self.mesh is not None and name in self.mesh.cell_data:
            raise InputError(
                f"{name!r} in {self.source} has one value per cell, and {flag} needs one per "
                "point. Convert it first, as ParaView's Cell Data to Point Data does."
            )
        raise InputError(
            f"{self.source} has no column {name!r}. Give {flag} a number from 1 to "
            f"{len(self.columns)}, or one of these names: {listed(self.columns)}."
        )


def listed(columns: Iterable[Column]) -> str:
    """Names for a message, on one line whatever they hold."""
    names = [c.name if c.name.isprintable() else repr(c.name) for c in columns]
    return ", ".join(names[:30]) + (", …" if len(names) > 30 else "")


def counted(count: int, noun: str) -> str:
    """`1 row`, `2,000 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def default_name(index: int) -> str:
    """The name of a column that has none."""
    return f"column{index + 1}"


def unused_name(name: str, taken: Iterable[str]) -> str:
    """`name`, or else the first free one of `name_2`, `name_3`, …."""
    used = set(taken)
    candidate, number = name, 1
    while candidate in used:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def components(name: str, array: NDArray[Any]) -> list[Column]:
    """An array with a row per point as columns: `name`, or `name:0`, `name:1`, … as in ParaView."""
    flat = array.reshape(len(array), -1)
    if flat.shape[1] == 1:
        return [Column(name, flat[:, 0])]
    return [Column(f"{name}:{index}", flat[:, index]) for index in range(flat.shape[1])]
