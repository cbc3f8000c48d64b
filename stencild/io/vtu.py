"""Writing VTU. It needs no other package, and holds every type of cell that is read."""

from __future__ import annotations

import base64
import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.io.mesh import POLYHEDRON, VERTEX, Mesh
from stencild.io.table import Column, listed, unused_name

_BLOCK = 1 << 20
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}
_Arrays = dict[str, NDArray[Any]]


def write_vtu(
    path: Path,
    points: Floats,
    mesh: Mesh | None,
    point_data: Sequence[Column],
    cell_data: Sequence[Column],
) -> list[str]:
    """Write `(n, 3)` points and their cells, or a vertex for each. Gives notes."""
    mesh = mesh or Mesh.block(VERTEX, np.arange(len(points))[:, None])
    words: list[Column] = []
    sections = {
        "Points": {"Points": points},
        "Cells": _cells(mesh),
        "PointData": _as_vectors(_numeric(point_data, words)),
        "CellData": _as_vectors(_numeric(cell_data, words)),
    }
    with open(path, "wb") as file:
        file.write(
            b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            b'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
            b'<UnstructuredGrid>\n<Piece NumberOfPoints="%d" NumberOfCells="%d">\n'
            % (len(points), len(mesh))
        )
        for section, arrays in sections.items():
            file.write(f"<{section}>\n".encode())
            for name, array in arrays.items():
                _write_array(file, name, array)
            file.write(f"</{section}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")
    return [f"VTU holds no text, so {listed(words)} is left out."] if words else []


def _cells(mesh: Mesh) -> _Arrays:
    arrays: _Arrays = {"connectivity": mesh.cells.nodes, "offsets": np.cumsum(mesh.cells.sizes)}
    arrays["types"] = mesh.types
    if len(mesh.face_cells):  # A polyhedron gives its number of faces, and each face its size.
        sizes, counts = mesh.faces.sizes, np.bincount(mesh.face_cells, minlength=len(mesh))
        stream = np.insert(mesh.faces.nodes, np.cumsum(sizes) - sizes, sizes)
        lengths = np.bincount(mesh.face_cells, sizes + 1, len(mesh)).astype(np.int64)
        solid = mesh.types == POLYHEDRON
        arrays["faces"] = np.insert(stream, (np.cumsum(lengths) - lengths)[solid], counts[solid])
        arrays["faceoffsets"] = np.where(solid, np.cumsum(lengths + solid), -1)
    return arrays


def _numeric(columns: Sequence[Column], words: list[Column]) -> _Arrays:
    arrays: _Arrays = {}
    for column in columns:
        array = column.array()
        if array.dtype.kind in "fiub":
            kind = {"f": np.float64, "b": np.uint8}.get(array.dtype.kind, array.dtype)
            arrays[unused_name(column.name, arrays)] = array.astype(kind)
        else:
            words.append(column)
    return arrays


def _as_vectors(arrays: _Arrays) -> _Arrays:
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


def _write_array(file: IO[bytes], name: str, array: NDArray[Any]) -> None:
    """The sizes of the compressed blocks, and then the blocks, each part in base 64."""
    data = array.astype(array.dtype.newbyteorder("<")).tobytes()
    blocks = [zlib.compress(data[at : at + _BLOCK], 1) for at in range(0, len(data), _BLOCK)]
    last = (len(data) - 1) % _BLOCK + 1
    sizes = np.array([len(blocks), _BLOCK, last, *map(len, blocks)], "<u8")
    name = quoteattr(re.sub("[\0-\x1f\ud800-\udfff\ufffe\uffff]", " ", name), {'"': "&quot;"})
    width = f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    kind = f"{_KINDS[array.dtype.kind]}{8 * array.itemsize}"
    tag = f'<DataArray type="{kind}" Name={name}{width} format="binary">\n'
    file.write(tag.encode("ascii", "xmlcharrefreplace") + base64.b64encode(sizes.tobytes()))
    file.write(base64.b64encode(b"".join(blocks)) + b"\n</DataArray>\n")
