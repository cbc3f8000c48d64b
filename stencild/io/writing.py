"""Writing tables and operators: whole or not at all, and never over an input."""

from __future__ import annotations

import os
import re
import zipfile
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from stencild.core.errors import InputError
from stencild.core.files import replacing
from stencild.core.parallel import spans
from stencild.io.numerals import is_missing, is_number
from stencild.io.readers.arrays import TABLE_VERSION, VERSION_MEMBER
from stencild.io.table import Column, unused_name

_ROWS_AT_ONCE = 20_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "＝", "＋", "－", "＠")


def check_output(path: Path, suffixes: Collection[str], inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    for given in inputs:
        if given is not None and path.exists() and _is_part_of(path, given):
            raise InputError(f"The output {path} would replace the input {given}. Give another -o.")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"Cannot tell the format of {path}. End it with {' or '.join(suffixes)}.")
    if path.exists() and not path.is_file():
        raise InputError(f"The output {path} exists and is not a regular file. Give another -o.")
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        state = "is not writable" if folder.is_dir() else "does not exist"
        raise InputError(f"The folder of {path} {state}. Give another -o.")


def _is_part_of(path: Path, given: Path) -> bool:
    """Whether a file is an input, or one of those that ParaView's input lists."""
    parts = [given]
    if given.suffix.lower() in (".pvd", ".pvtu", ".vtm") and given.is_file():
        listed = re.findall(rb'(?:file|Source)="([^"\0]{1,250})"', given.read_bytes())
        parts += [given.parent / os.fsdecode(name) for name in listed]
    return any(part.exists() and path.samefile(part) for part in parts)


def write_csv(
    stream: IO[bytes],
    columns: Sequence[Column],
    length: int,
    progress: Callable[[int], object] | None = None,
    delimiter: str = ",",
) -> None:
    """UTF-8 with decimal points, in which no text is a spreadsheet's formula."""
    header = delimiter.join(_as_cell(column.name) for column in columns)
    stream.write(f"{header}\n".encode(errors="replace"))
    for rows in spans(length, _ROWS_AT_ONCE):
        cells = [_as_cells(column, rows) for column in columns]
        lines = "\n".join(map(delimiter.join, zip(*cells, strict=True)))
        stream.write(f"{lines}\n".encode(errors="replace"))
        if progress is not None:
            progress(rows.stop - rows.start)


def _as_cells(column: Column, rows: slice) -> list[str]:
    cells = column.text(rows)
    if column.spells_numbers:
        return cells
    safe = {text: _as_cell(text) for text in set(cells)}
    return list(map(safe.__getitem__, cells))


def _as_cell(text: str) -> str:
    """An apostrophe makes a spreadsheet show a cell as text. Quotes alone do not."""
    if text.lstrip(" ").startswith(_FORMULA_STARTS) and not (is_number(text) or is_missing(text)):
        text = f"'{text}"
    if re.search(r'[",;\t\r\n]|^[#%!/]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def write_npz(path: Path, columns: Sequence[Column]) -> None:
    """One array for each column. `numpy.savez` cannot take a column called `file`."""
    arrays = {VERSION_MEMBER: np.array(TABLE_VERSION)}
    for column in columns:
        name = re.sub(r"^[/\\]|(?<=\.\.)[/\\]|\x00", "_", column.name)  # Not a path out of the zip.
        arrays[unused_name(name, arrays)] = column.array()
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def matrix_paths(path: Path, names: Sequence[str]) -> dict[str, Path]:
    """A Matrix Market file holds one matrix, so several get `OUT_dx.mtx`, `OUT_dy.mtx`, …."""
    if len(names) == 1:
        return {names[0]: path}
    return {name: path.with_stem(f"{path.stem}_{name}") for name in names}


def write_matrices(matrices: Mapping[Path, Any]) -> None:
    """Matrix Market files. None appears until all are written."""
    from scipy.io import mmwrite

    with ExitStack() as stack:
        for path, matrix in matrices.items():
            with open(stack.enter_context(replacing(path)), "wb") as file:
                mmwrite(file, matrix, precision=17, symmetry="general")
