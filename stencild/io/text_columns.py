"""Columns of a text file. They keep their cells as written, so no digit is lost."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.errors import InputError
from stencild.io.numerals import Notation, is_missing, is_number
from stencild.io.table import Column

_INTEGER = re.compile(r"[-+]?\d+")
_SAFE_INTEGER = re.compile(r"[-+]?(?:0|[1-9]\d{0,17})")


class PlainColumn(Column):
    """Numbers that are already parsed. Their cells are cut from the lines only when written."""

    def __init__(self, name: str, values: Floats, cells: Callable[[slice], list[str]]) -> None:
        super().__init__(name, values)
        self._cells = cells

    def array(self) -> NDArray[Any]:
        """Floats, unless every cell is an integer."""
        return _lossless(self, self._values)

    def text(self, rows: slice) -> list[str]:
        """The cells as written."""
        return self._cells(rows)


class SpelledColumn(Column):
    """Numbers in any notation. A bad cell is an error only if the numbers are asked for."""

    def __init__(
        self, name: str, cells: list[str], notation: Notation, place: Callable[[int], str]
    ) -> None:
        self.name = name
        self._cells, self._notation, self._place = cells, notation, place

    @property
    def is_numeric(self) -> bool:
        """Always."""
        return True

    @property
    def spells_numbers(self) -> bool:
        """Unless some cell is not a number."""
        return self.is_numeric and self._parsed[2] is None

    @property
    def is_single(self) -> bool:
        """Never."""
        return False

    def numbers(self) -> Floats:
        """The values, or an error that names the first cell that is not a number."""
        _, values, bad = self._parsed
        if bad is None:
            return values
        cell = self._cells[bad]
        shown = f"{self._place(bad)}: {cell[:40]!r} in column {self.name!r}"
        if is_number(cell):
            raise InputError(
                f"{shown} leaves the decimal mark in doubt. Use one mark throughout, and pass "
                "--decimal point or --decimal comma; the other then groups thousands."
            )
        raise InputError(
            f"{shown} is not a number. Correct it, pass it to --missing if it stands for no "
            "value, or pass --header-line if that line is the header."
        )

    def array(self) -> NDArray[Any]:
        """Numbers, or the text if some cell is not one."""
        _, values, bad = self._parsed
        return _lossless(self, values) if bad is None else np.array(self._cells)

    def text(self, rows: slice) -> list[str]:
        """The cells' own digits, respelled if all are numbers."""
        plain, _, bad = self._parsed
        return (plain if bad is None else self._cells)[rows]

    @cached_property
    def _parsed(self) -> tuple[list[str], Floats, int | None]:
        """The respelled cells, their values, and the first row that is not a number."""
        cells, joined = self._cells, "".join(self._cells)
        if self._notation.mark == "," and "." not in joined:
            cells = [cell.replace(",", ".") for cell in cells]
        if (
            joined.isascii()
            and "_" not in joined
            and (self._notation.mark == "." or "." not in joined)
        ):
            try:
                return cells, np.array([cell or "nan" for cell in cells], dtype=np.float64), None
            except ValueError:
                pass
        return self._parse_each()

    def _parse_each(self) -> tuple[list[str], Floats, int | None]:
        plain, values = list(self._cells), np.full(len(self._cells), np.nan)
        for row, cell in enumerate(self._cells):
            if (number := self._notation.plain(cell)) is not None:
                plain[row], values[row] = number, float(number)
            elif not is_missing(cell):
                return plain, values, row
        return plain, values, None


class WordColumn(SpelledColumn):
    """Text, which is passed on untouched."""

    @property
    def is_numeric(self) -> bool:
        """Never."""
        return False

    def array(self) -> NDArray[Any]:
        """The text."""
        return np.array(self._cells)

    def text(self, rows: slice) -> list[str]:
        """The cells as written."""
        return self._cells[rows]


def _lossless(column: Column, values: Floats) -> NDArray[Any]:
    """Integers stay integers, and labels such as `007` or one of 20 digits stay text."""
    if not (values == np.round(values)).all():
        return values
    cells: Sequence[str] = column.text(slice(0, len(values)))
    if all(map(_SAFE_INTEGER.fullmatch, cells)):
        return np.array(cells, dtype=np.int64)
    return np.array(cells) if all(map(_INTEGER.fullmatch, cells)) else values
