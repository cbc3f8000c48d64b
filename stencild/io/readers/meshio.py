"""Reading the mesh formats that have no reader of their own here, through meshio."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

import numpy as np

from stencild.core.errors import StencildError
from stencild.io.extras import optional
from stencild.io.mesh import Mesh
from stencild.io.source import Source
from stencild.io.steps import Steps
from stencild.io.table import DataTable, mesh_table

# Listed here so that a mesh is recognised, and the extra named, where meshio is not installed.
IN_HDF5 = (".h5m", ".hmf", ".med")
SUFFIXES = (
    *IN_HDF5, ".avs", ".bdf", ".dato", ".ele", ".f3grid", ".fem", ".inp", ".mdpa", ".mesh",
    ".meshb", ".msh", ".nas", ".node", ".obj", ".off", ".post", ".stl", ".su2", ".ugrid", ".vol",
    ".wkt", ".xdmf", ".xmf", ".xml",
)  # fmt: skip
# On a truncated file these readers of meshio's loop for ever. Each has its name, and whether it
# reads text rather than bytes.
_WAIT_FOR_MORE = {".mdpa": ("mdpa", False), ".msh": ("ansys", False), ".off": ("off", True)}
_TYPES = {
    "vertex": 1, "line": 3, "triangle": 5, "polygon": 7, "pixel": 8, "quad": 9, "tetra": 10,
    "hexahedron": 12, "wedge": 13, "pyramid": 14, "line3": 21, "triangle6": 22, "quad8": 23,
    "tetra10": 24, "hexahedron20": 25, "wedge15": 26, "pyramid13": 27, "quad9": 28,
    "hexahedron27": 29, "wedge18": 32, "triangle7": 34, "line4": 35,
}  # fmt: skip


def read_mesh(source: Source, name: str | None = None) -> DataTable | Steps:
    """The nodes as x, y and z, followed by the point data. `name` is meshio's for the format."""
    meshio = optional("meshio", "mesh", f"Reading {source.name}")
    if source.suffix in (".xdmf", ".xmf") and b'"Temporal"' in source.read():
        return _time_series(meshio, source)
    if source.suffix not in SUFFIXES and name is None:
        name = "stl" if source.head.lstrip().startswith(b"solid") else "off"
    with _guarded(source), io.BufferedReader(_EndingFile(source.path)) as file:
        looping, is_text = _WAIT_FOR_MORE.get(".off" if name == "off" else source.suffix, ("", 0))
        if looping:
            found = meshio.read(
                io.TextIOWrapper(file, errors="replace") if is_text else file, looping
            )
        else:
            found = meshio.read(source.path, name)
        return _table(source, found.points, found.cells, found.point_data, found.cell_data)


def _time_series(meshio: Any, source: Source) -> Steps:
    with _guarded(source), meshio.xdmf.TimeSeriesReader(source.path) as series:
        points, cells = series.read_points_cells()
        times = [float(grid.find("Time").get("Value")) for grid in series.collection]

    def load(step: int) -> DataTable:
        with _guarded(source), meshio.xdmf.TimeSeriesReader(source.path) as series:
            series.read_points_cells()
            return _table(source, points, cells, *series.read_data(step)[1:])

    return Steps(times, load)


def _table(source: Source, points: Any, cells: Any, point_data: Any, cell_data: Any) -> DataTable:
    blocks = [block for block in cells if len(block)]
    if unknown := {block.type for block in blocks} - _TYPES.keys():
        note = f"Cells of type {min(unknown)} are not supported: {source.name} is read without any."
        table = mesh_table(source, np.asarray(points), point_data)
        table.notes.append(note)
        return table
    parts = [Mesh.block(_TYPES[block.type], block.data) for block in blocks]
    joined = {name: np.concatenate(arrays) for name, arrays in cell_data.items() if parts}
    mesh = Mesh.joined(parts) if parts else None
    whole = {name: array for name, array in joined.items() if len(array) == len(mesh or ())}
    return mesh_table(source, np.asarray(points), point_data, mesh, whole)


@contextmanager
def _guarded(source: Source) -> Iterator[None]:
    """meshio prints as it goes, even to standard output, where the results belong. It may exit."""
    said, kind = io.StringIO(), f"a mesh in the format of {source.suffix or 'its first line'}"
    with source.reading_as(kind), redirect_stdout(said), redirect_stderr(said):
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except ImportError as error:
            raise StencildError(
                f"Reading {source.name} needs {error.name}. Install it with pip install "
                f"{error.name}."
            ) from error
        except SystemExit as error:
            raise source.damaged(kind, said.getvalue()) from error


class _EndingFile(io.FileIO):
    """Raises once it has been read many times at its end."""

    _misses = 0

    def readinto(self, buffer: Any, /) -> int | None:
        count = super().readinto(buffer)
        self._misses = 0 if count else self._misses + 1
        if self._misses > 1000:
            raise EOFError("it ends too soon")
        return count
