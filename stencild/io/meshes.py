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
from stencild.io.table import Column, Table, components, listed, unused_name

# Listed here so that a mesh is recognised, and the extra named, where meshio is not installed.
MESH_SUFFIXES = (
    ".avs", ".bdf", ".cgns", ".dato", ".dato.gz", ".e", ".ele", ".ex2", ".exo", ".f3grid", ".fem",
    ".h5m", ".hmf", ".inp", ".mdpa", ".med", ".mesh", ".meshb", ".msh", ".nas", ".node", ".obj",
    ".off", ".ply", ".post", ".post.gz", ".stl", ".su2", ".tec", ".ugrid", ".vol", ".vol.gz",
    ".vtk", ".vtu", ".wkt", ".xdmf", ".xmf", ".xml",
)  # fmt: skip


def load_meshio() -> ModuleType:
    """meshio, or an error that says how to install it."""
    return optional("meshio", "mesh", "Reading a mesh or writing VTU")


def read_mesh(path: Path) -> Table:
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
    return Table(str(path), columns, len(points), coordinates=axes, mesh=mesh)


def _read(path: Path) -> Any:
    meshio = load_meshio()
    try:
        with _silenced() as said:
            mesh = meshio.read(path)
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
    return mesh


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
        parts = []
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
