"""Reading a sheet of an Excel or OpenDocument workbook through python-calamine."""

from __future__ import annotations

import csv
import io
from dataclasses import replace
from typing import Any

from stencild.core.errors import InputError
from stencild.io.extras import optional
from stencild.io.source import Source
from stencild.io.table import DataTable
from stencild.io.text import read_text


def read_workbook(source: Source) -> DataTable:
    """The sheet of `--sheet`, or else the first with a table. Its rows are the table's lines."""
    calamine = optional("python_calamine", "excel", f"Reading {source.name}", "python-calamine")
    with source.open() as file, source.reading_as("a spreadsheet"):
        book = calamine.CalamineWorkbook.from_filelike(file)
        names, wanted = book.sheet_names, source.hints.sheet
        listed = ", ".join(map(repr, names))
        if wanted is not None and wanted not in names:
            raise InputError(f"{source.name} has no such sheet. Give --sheet one of {listed}.")
        for name in names if wanted is None else [wanted]:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if sum(any(isinstance(cell, float | int) for cell in row) for row in rows[:1000]) > 2:
                break
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cells, rows))
    hints = replace(source.hints, delimiter="\t", encoding="utf-8")
    table = read_text(replace(source, hints=hints, held=text.getvalue().encode()))
    if wanted is None and len(names) > 1:
        table.notes.append(
            f"{source.name} has the sheets {listed}. Took {name!r}; choose another with --sheet."
        )
    return table


def _cells(row: list[Any]) -> list[str]:
    """A workbook holds every number as a float, so whole ones lose their `.0` again."""
    return [
        repr(cell).removesuffix(".0") if isinstance(cell, float) else " ".join(str(cell).split())
        for cell in row
    ]
