"""Reading meshes, and writing VTU, through meshio."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.errors import InputError, StencildError
from stencild.io.extras import optional
from stencild.io.table import Column, DataTable, components, listed, unused_name

# Listed here so that a mesh is recognised, and the extra named, where meshio is not installed.
MESH_SUFFIXES = (
    ".avs", ".bdf", ".cgns", ".dato", ".dato.gz", ".e", ".ele", ".ex2", ".exo", ".f3grid", ".fem",
    ".h5m", ".hmf", ".inp", ".mdpa", ".med", ".mesh", ".meshb", ".msh", ".nas", ".node", ".obj",
    ".off", ".ply", ".post", ".post.gz", ".stl", ".su2", ".tec", ".ugrid", ".vol", ".vol.gz",
    ".vtk", ".vtu", ".wkt", ".xdmf", ".xmf", ".xml",
)  # fmt: skip
# On a truncated file these readers of meshio's loop for ever. Each has its name, and whether it
# reads text rather than bytes.
_WAIT_FOR_MORE = {
    ".dat": ("tecplot", True),
    ".mdpa": ("mdpa", False),
    ".msh": ("ansys", False),
    ".off": ("off", True),
    ".ply": ("ply", False),
    ".tec": ("tecplot", True),
}


def load_meshio() -> ModuleType:
    """meshio, or an error that says how to install it."""
    return optional("meshio", "mesh", "Reading a mesh or writing VTU")


def read_mesh(path: Path) -> DataTable:
    """The nodes as x, y and z, followed by the point data."""
    mesh = _read(path)
    points = np.asarray(mesh.points)
    if points.ndim != 2 or not points.size:
        raise InputError(f"{path} has no points: it is empty, truncated or in another format.")
    axes = [Column(name, values) for name, values in zip("xyz", points.T, strict=False)]
    columns = list(axes)
    for name, values in mesh.point_data.items():
        if len(values) != len(points):
            raise InputError(f"{path} is truncated or damaged: {name!r} does not cover its points.")
        columns += components(unused_name(name, "xyz"), np.asarray(values))
    table = DataTable(str(path), columns, len(points), coordinates=axes, mesh=mesh)
    if _stops_in_a_number(path):
        table.notes.append(f"{path} stops without a line ending. It may be truncated.")
    return table


def _read(path: Path) -> Any:
    meshio = load_meshio()
    try:
        with _silenced() as said:
            mesh = _read_guarded(meshio, path)
    except ImportError as error:
        raise StencildError(
            f"Reading {path} needs {error.name}. Install it with pip install {error.name}."
        ) from error
    except (Exception, SystemExit) as error:  # meshio's readers fail in every way, and it exits.
        detail = said.getvalue() if isinstance(error, SystemExit) else repr(error)
        raise InputError(
            f"{path} is truncated, damaged or not the mesh format of its suffix "
            f"({' '.join(detail.split())[:200]}). Export it again."
        ) from error
    if "not closed by" in " ".join(said.getvalue().split()):  # Of this, meshio only warns.
        raise InputError(f"{path} is truncated: its last section has no end. Export it again.")
    return mesh


class _EndingFile(io.FileIO):
    """Raises once it has been read many times at its end."""

    _misses = 0

    def readinto(self, buffer: Any, /) -> int | None:
        count = super().readinto(buffer)
        self._misses = 0 if count else self._misses + 1
        if self._misses > 1000:
            raise EOFError("it ends too soon")
        return count


def _read_guarded(meshio: ModuleType, path: Path) -> Any:
    with io.BufferedReader(_EndingFile(path)) as file:
        name, is_text = _WAIT_FOR_MORE.get(path.suffix.lower(), (None, False))
        if name is None or (name == "ansys" and not file.peek().lstrip().startswith(b"(")):
            return meshio.read(path, "gmsh" if name else None)
        return meshio.read(io.TextIOWrapper(file, errors="replace") if is_text else file, name)


def _stops_in_a_number(path: Path) -> bool:
    with open(path, "rb") as file:
        file.seek(max(path.stat().st_size - 16, 0))
        return re.fullmatch(rb"[\s!-~]*[\d.+-]", file.read()) is not None


@contextmanager
def _silenced() -> Iterator[io.StringIO]:
    """meshio prints as it goes, even to standard output, where the results belong."""
    said = io.StringIO()
    with redirect_stdout(said), redirect_stderr(said), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield said


def write_vtu(path: Path, points: Floats, columns: Sequence[Column], mesh: Any) -> list[str]:
    """Write `(n, 3)` points and their data, on the cells of `mesh` if there is one. Gives notes."""
    meshio = load_meshio()
    arrays: dict[str, NDArray[Any]] = {}
    words = []
    for column in columns:
        array = column.array()
        if array.dtype.kind in "fiub":
            kind = {"f": np.float64, "b": np.uint8}.get(array.dtype.kind, array.dtype)
            arrays[unused_name(column.name, arrays)] = array.astype(kind)
        else:
            words.append(column)
    cells = [] if mesh is None else mesh.cells
    result = meshio.Mesh(
        points,
        cells or [("vertex", np.arange(len(points))[:, None])],
        point_data=_escaped(_as_vectors(arrays)),
        cell_data=_escaped(mesh.cell_data) if cells else {},
    )
    try:
        with _silenced():
            meshio.write(path, result, file_format="vtu")
    except (meshio.WriteError, KeyError, ValueError) as error:
        raise InputError(f"VTU cannot hold this mesh ({error!r}). Write .csv or .npz.") from error
    return [f"VTU holds no text, so {listed(words)} is left out."] if words else []


def _as_vectors(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """`name:0`, `name:1`, … as one array again."""
    joined = dict(arrays)
    for name in (
        first[:-2] for first in arrays if first.endswith(":0") and first[:-2] not in arrays
    ):
        parts: list[NDArray[Any]] = []
        while f"{name}:{len(parts)}" in joined:
            parts.append(joined.pop(f"{name}:{len(parts)}"))
        joined[name] = np.column_stack(parts)
    return joined


def _escaped(data: dict[str, Any]) -> dict[str, Any]:
    """meshio puts names into the XML as they are, in the locale's encoding."""

    def attribute(name: str) -> str:
        text = escape(re.sub(r"[\x00-\x1f]", " ", name), {'"': "&quot;"})
        return text.encode("ascii", "xmlcharrefreplace").decode()

    return {attribute(name): values for name, values in data.items()}
