"""Reading Exodus II through netCDF4.

VTK's reader rounds the nodes to single precision, and fills a field with whatever is in memory
if the file lacks an attribute that other writers leave out. meshio's takes only the first step.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stencild.core.errors import InputError
from stencild.io.mesh import POINT_SET, Mesh
from stencild.io.readers.netcdf import open_netcdf
from stencild.io.source import Source
from stencild.io.steps import Steps
from stencild.io.table import DataTable, mesh_table

# VTK's type, by how the name of an element begins and its number of nodes.
_TYPES = {
    "SPH|CIR|POI|NOD": {1: 1},
    "BAR|BEA|TRU|EDG": {2: 3, 3: 21},
    "TRI": {3: 5, 6: 22, 7: 34},
    "QUA|SHE": {2: 3, 3: 5, 4: 9, 8: 23, 9: 28},
    "TET": {4: 10, 10: 24},
    "PYR": {5: 14, 13: 27},
    "WED": {6: 13, 15: 26, 18: 32},
    "HEX": {8: 12, 20: 25, 27: 29},
}
_HEXAHEDRON = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15, 23, 24, 25, 26, 21, 22, 20]
_WEDGE = [*range(9), 12, 13, 14, 9, 10, 11, 15, 16, 17]
_VTK_ORDER = {25: _HEXAHEDRON[:20], 29: _HEXAHEDRON, 26: _WEDGE[:15], 32: _WEDGE}


def read_exodus(source: Source) -> Steps:
    """The undisplaced nodes, the element blocks, and the variables on both."""
    with _variables(source) as stored:
        times = stored["time_whole"][:].tolist() if "time_whole" in stored else []

    def load(step: int) -> DataTable:
        with _variables(source) as stored:
            return _table(source, stored, step if times else None)

    return Steps(times, load)


@contextmanager
def _variables(source: Source) -> Iterator[dict[str, Any]]:
    with open_netcdf(source, "Exodus") as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        yield file.variables


def _table(source: Source, stored: dict[str, Any], step: int | None) -> DataTable:
    axes = [stored[name][:] for name in ("coordx", "coordy", "coordz") if name in stored]
    points = np.column_stack(axes) if axes else stored["coord"][:].T
    numbers = sorted(int(name[7:]) for name in stored if re.fullmatch(r"connect\d+", name))
    blocks = [_block(stored[f"connect{number}"]) for number in numbers]
    on_nodes, on_cells = {}, {}
    if blocks:
        ids = stored["eb_prop1"][:][np.array(numbers) - 1] if "eb_prop1" in stored else numbers
        on_cells["block"] = np.repeat(ids, list(map(len, blocks)))
    if step is not None:
        for index, name in enumerate(_names(stored, "name_nod_var")):
            own = stored.get(f"vals_nod_var{index + 1}")
            on_nodes[name] = stored["vals_nod_var"][step, index] if own is None else own[step]
        for index, name in enumerate(_names(stored, "name_elem_var") if blocks else []):
            parts = (stored.get(f"vals_elem_var{index + 1}eb{number}") for number in numbers)
            pairs = zip(parts, blocks, strict=True)
            on_cells[name] = np.concatenate(
                [np.full(len(block), np.nan) if p is None else p[step] for p, block in pairs]
            )
    return mesh_table(source, points, on_nodes, Mesh.joined(blocks) if blocks else None, on_cells)


def _names(stored: dict[str, Any], variable: str) -> list[str]:
    rows: NDArray[Any] = stored[variable][:] if variable in stored else np.empty(0)
    return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]


def _block(connect: Any) -> Mesh:
    name = str(getattr(connect, "elem_type", "")).upper()
    if connect.ndim != 2:
        raise InputError(f"Exodus elements of type {name!r} are not supported. Export it as VTU.")
    types = next((kinds for start, kinds in _TYPES.items() if re.match(start, name)), {})
    kind = types.get(connect.shape[1], POINT_SET)
    return Mesh.block(kind, connect[:][:, _VTK_ORDER.get(kind, slice(None))] - 1)
