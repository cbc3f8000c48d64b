"""A result left in a folder: one file per part, and a list of them that is written last."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stencild.core import archive
from stencild.core.errors import InputError, StencildError
from stencild.core.files import replacing
from stencild.core.neighbors import Ints
from stencild.core.result import Stencils, from_arrays, to_arrays
from stencild.core.status import Status

FORMAT_VERSION = 1
MANIFEST = "parts.json"


@dataclass(frozen=True, eq=False)
class Summary:
    """What is known of a result whose weights stay in files."""

    shape: tuple[int, int]
    operators: tuple[str, ...]
    files: tuple[Path, ...]
    by_status: Mapping[Status, int]
    cache_hits: int
    warning: str

    def counts(self) -> dict[Status, int]:
        """How many targets have each status that occurs."""
        return dict(self.by_status)


def empty_folder(path: str | os.PathLike[str]) -> Path:
    """The absolute path of a new or empty folder."""
    folder = Path(path).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{str(folder)!r} is not empty. Give a new folder for the parts.")
    except OSError as error:
        raise InputError(
            f"Cannot use {str(folder)!r} for the parts: {error.strerror}. Give another folder."
        ) from error
    return folder


def part_path(folder: Path, number: int) -> Path:
    """The file of one part."""
    return folder / f"part-{number:05d}.npz"


def write_part(path: Path, rows: Ints, stencils: Stencils) -> None:
    """A saved `Stencils`, with the targets' numbers as one more array."""
    header, arrays = to_arrays(stencils)
    try:
        archive.write(path, header, {**arrays, "rows": rows.astype(np.int64)})
    except OSError as error:
        raise StencildError(
            f"A worker could not write {str(path)!r}: {error.strerror}. "
            "Give a folder that every worker can write to, at the same path."
        ) from error


def write_manifest(folder: Path, summary: Summary) -> None:
    """Mark the folder as complete."""
    for path in summary.files:
        if not path.exists():
            raise StencildError(
                f"A worker wrote {str(path)!r}, but it is not to be seen from here. "
                "Give a folder that this machine shares with the workers."
            )
    manifest = {
        "format_version": FORMAT_VERSION,
        "shape": summary.shape,
        "operators": summary.operators,
        "parts": len(summary.files),
        "counts": {status.name: count for status, count in summary.by_status.items()},
        "warning": summary.warning,
    }
    with replacing(folder / MANIFEST) as scratch:
        scratch.write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")


def load_parts(folder: str | os.PathLike[str]) -> Iterator[tuple[Ints, Stencils]]:
    """Read a result that a cluster left in a folder, one part at a time.

    Args:
        folder: The `parts_dir` of `stencild.cluster.stencils`, or the `--parts-dir` of the command.

    Returns:
        An iterator of pairs `(rows, st)`. `rows` is `(r,)`, and `st` is a `Stencils` of `(r, n)`
        matrices. Its row `i` belongs to target `rows[i]`, and its columns number the whole cloud.

    Example:
        >>> import stencild.cluster
        >>> from distributed import LocalCluster
        >>> x, slope = np.linspace(0, 1, 100), np.zeros(100)
        >>> local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
        >>> with LocalCluster(n_workers=1, processes=False, **local) as dask:
        ...     summary = stencild.cluster.stencils(x, "dx", scheduler=dask, parts_dir="parts")
        >>> for rows, st in stencild.cluster.load_parts("parts"):
        ...     slope[rows] = st["dx"] @ x**2
        >>> np.allclose(slope, 2 * x)
        True
    """
    home = Path(folder)
    try:
        manifest = json.loads((home / MANIFEST).read_bytes())
        version = manifest["format_version"]
        numbers = range(manifest["parts"] if version == FORMAT_VERSION else 0)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{str(home)!r} has no readable {MANIFEST}, so it is not a finished folder of parts "
            f"({error}). Compute it again."
        ) from error
    if version != FORMAT_VERSION:
        raise InputError(
            f"{str(home)!r} has format version {version}, and this release reads version "
            f"{FORMAT_VERSION}. Upgrade stencild."
        )
    return (_read_part(part_path(home, number)) for number in numbers)


def _read_part(path: Path) -> tuple[Ints, Stencils]:
    if not path.exists():
        raise InputError(f"The part {str(path)!r} is missing. Restore it, or compute it again.")
    header, arrays = archive.read(path)
    try:
        stencils, rows = from_arrays(header, arrays), arrays.get("rows", np.empty(0))
        if rows.dtype != np.int64 or rows.shape != stencils.shape[:1]:
            raise InputError("it does not number its rows.")
    except InputError as error:
        raise InputError(f"{str(path)!r} is damaged: {error} Compute it again.") from error
    return rows, stencils
