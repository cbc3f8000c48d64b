"""Choosing the reader for a file."""

from __future__ import annotations

import gzip
import re
import zlib
from pathlib import Path

from stencild.core.errors import InputError
from stencild.io.arrays import read_arrays
from stencild.io.meshes import MESH_SUFFIXES, read_mesh
from stencild.io.pcd import read_pcd
from stencild.io.table import DataTable
from stencild.io.text import TextFormat, read_text

_TECPLOT_ZONE = re.compile(
    rb"(?im)^\s*ZONE\b.*(?:BLOCK|\bFE|ZONETYPE|\bE\s*=)|DATAPACKING\s*=\s*BLOCK"
)


def read_table(path: Path, given: TextFormat | None = None) -> DataTable:
    """The file by its suffix; with any other suffix, a text table."""
    name = path.name.lower()
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path} is empty. Give a file with points in it.")
    if name.endswith((".npy", ".npz")):
        return read_arrays(path)
    if name.endswith(MESH_SUFFIXES):
        return read_mesh(path)
    data = _inflated(path) if name.endswith(".gz") else path.read_bytes()
    if name.endswith(".pcd"):
        return read_pcd(data, str(path))
    if name.endswith(".dat") and _TECPLOT_ZONE.search(data[:4096]):
        return read_mesh(path)
    return read_text(data, str(path), given or TextFormat())


def _inflated(path: Path) -> bytes:
    try:
        return gzip.decompress(path.read_bytes())
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from error
