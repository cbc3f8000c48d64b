"""Reading NumPy's .npy and .npz. Nothing is unpickled."""

from __future__ import annotations

import tokenize
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stencild.core.errors import InputError
from stencild.io.names import coordinate_role
from stencild.io.table import Column, DataTable, components, default_name

TABLE_VERSION = 1
VERSION_MEMBER = "stencild_table_version"
_MAX_COLUMNS = 10_000
_DAMAGE = (
    ValueError, EOFError, SyntaxError, MemoryError, NotImplementedError, tokenize.TokenError,
    zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def read_arrays(path: Path) -> DataTable:
    """A bare array's columns, or the named arrays that have one row per point."""
    source, loaded = str(path), _load(path)
    if isinstance(loaded, dict):
        if {"format_version", "indptr"} <= loaded.keys():
            raise InputError(f"{source} holds stencils, not points. Give the file of points.")
        if not np.array_equal(loaded.pop(VERSION_MEMBER, TABLE_VERSION), TABLE_VERSION):
            raise InputError(f"{source} is from a later release of stencild. Upgrade to read it.")
        if len(loaded) != 1:
            return _named(source, loaded)
        (loaded,) = loaded.values()
    if loaded.dtype.names:
        return _named(source, {name: loaded[name] for name in loaded.dtype.names})
    if loaded.ndim not in (1, 2) or not loaded.size or loaded.size > len(loaded) * _MAX_COLUMNS:
        raise InputError(
            f"{source} holds an array of shape {loaded.shape}. Save one of shape (n, columns), "
            "with a row for each point."
        )
    block = loaded.reshape(len(loaded), -1)
    columns = [Column(default_name(i), block[:, i]) for i in range(block.shape[1])]
    return DataTable(source, columns, len(block), named=False, is_array=True)


def _load(path: Path) -> NDArray[Any] | dict[str, NDArray[Any]]:
    with open(path, "rb") as file:
        if not file.peek(6).startswith((b"\x93NUMPY", b"PK")):
            raise InputError(f"{path} is not a NumPy file. Give it the suffix of its format.")
        try:
            loaded = np.load(file, allow_pickle=False)
            if isinstance(loaded, np.ndarray):
                return loaded
            return {name: np.asarray(loaded[name]) for name in loaded.files}
        except _DAMAGE as error:
            raise InputError(
                f"{path} is truncated or damaged, or holds pickled objects, which are not safe to "
                f"read ({error}). Save it again as arrays of numbers."
            ) from error


def _named(source: str, arrays: dict[str, NDArray[Any]]) -> DataTable:
    arrays = {name: array for name, array in arrays.items() if array.ndim and array.size}
    if not arrays:
        raise InputError(f"{source} is empty. Save arrays with a row for each point.")
    axes = [array for name, array in arrays.items() if coordinate_role(name)]
    if len(axes) > 1 and axes[0].ndim > 1:  # From numpy.meshgrid.
        grid = axes[0].shape
        arrays = {
            name: array.reshape(axes[0].size, -1) if array.shape[: len(grid)] == grid else array
            for name, array in arrays.items()
        }
    elif len(axes) > 1:
        _refuse_grid_axes(source, arrays, axes)
    placed = [a for n, a in arrays.items() if coordinate_role(n) or coordinate_role(f"{n}:0")]
    length = Counter(map(len, placed or arrays.values())).most_common(1)[0][0]
    fitting = {
        name: array
        for name, array in arrays.items()
        if len(array) == length and array.size <= length * _MAX_COLUMNS
    }
    columns = [column for name, array in fitting.items() for column in components(name, array)]
    table = DataTable(source, columns, length)
    if others := [repr(name) for name in arrays if name not in fitting]:
        table.notes.append(f"Skipped {', '.join(others)} in {source}: not one row per point.")
    return table


def _refuse_grid_axes(
    source: str, arrays: dict[str, NDArray[Any]], axes: list[NDArray[Any]]
) -> None:
    lengths = sorted(map(len, axes))
    if lengths[0] != lengths[-1] or any(sorted(a.shape) == lengths for a in arrays.values()):
        raise InputError(
            f"The coordinates in {source} look like the axes of a grid. Save one value of each "
            "per point, as numpy.meshgrid gives."
        )
