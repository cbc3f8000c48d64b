"""Reading PLY through plyfile. meshio takes a binary `uchar` as signed."""

from __future__ import annotations

import io
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stencild.io.extras import optional
from stencild.io.mesh import POLYGON, QUAD, TRIANGLE, Mesh, Ragged
from stencild.io.source import Source
from stencild.io.table import DataTable, mesh_table

_CORNERS = ("vertex_indices", "vertex_index")


def read_ply(source: Source) -> DataTable:
    """The vertices and the faces, with the properties of both."""
    plyfile = optional("plyfile", "mesh", f"Reading {source.name}")
    with source.reading_as("PLY"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = _parsed(plyfile, source)
        vertices = _scalars(data["vertex"].data)
        points = np.column_stack([vertices.pop(axis) for axis in "xyz" if axis in vertices])
        if "face" not in data or not data["face"].count:
            return mesh_table(source, points, vertices)
        faces = data["face"].data
        corners = next((faces[name] for name in _CORNERS if name in faces.dtype.names), None)
        if corners is None:
            return mesh_table(source, points, vertices)
        if corners.dtype == object:
            sizes = np.fromiter(map(len, corners), np.int64)
            types = np.select([sizes == 3, sizes == 4], [TRIANGLE, QUAD], POLYGON)
            mesh = Mesh.of(types, Ragged(sizes, np.concatenate(corners).astype(np.int64)))
        else:
            mesh = Mesh.block(TRIANGLE, corners)
        return mesh_table(source, points, vertices, mesh, _scalars(faces))


def _parsed(plyfile: Any, source: Source) -> Any:
    header, found, body = source.read().partition(b"end_header")
    counts = [line.split()[-1] for line in header.splitlines() if line.startswith(b"element")]
    if not found or sum(map(int, counts)) > len(body):
        raise ValueError("it is shorter than its header declares")
    if b"format ascii" in header or not header.isascii():  # Comments are in any encoding.
        header = header.decode("latin-1").encode("ascii", "replace")
        return plyfile.PlyData.read(io.BytesIO(header + found + body))
    try:  # Faces that are all triangles are read at once, and any others one by one.
        return plyfile.PlyData.read(
            source.path, known_list_len={"face": dict.fromkeys(_CORNERS, 3)}
        )
    except plyfile.PlyElementParseError:
        return plyfile.PlyData.read(source.path)


def _scalars(records: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Copies in this machine's byte order."""
    return {
        name: records[name].astype(records[name].dtype.newbyteorder("="), subok=False)
        for name in records.dtype.names or ()
        if records[name].ndim == 1 and records[name].dtype != object
    }
