"""Shortening the first ever request: a second process compiles the choice of neighbours meanwhile.

numba compiles on one thread. The two processes meet only in its store on disk, so if this one
fails or is late, the request compiles those kernels itself.
"""

from __future__ import annotations

import atexit
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from stencild.core.neighbors import NeighborLists
from stencild.geometry.neighborhoods import source_points
from stencild.kernels.jit import claim_first_use
from stencild.neighbors.blocks import blocks_of
from stencild.neighbors.graph import Graph
from stencild.neighbors.growth import pick_from_pools, picked

METHOD = "gmls"


@cache
def give_head_start(dim: int) -> None:
    """Start that process, unless one was ever started for these kernels."""
    # In a frozen or embedding program, the executable is that program.
    if not Path(sys.executable or "").name.startswith("python"):
        return
    if not claim_first_use(pick_from_pools):
        return
    with suppress(OSError, RuntimeError):
        silent = subprocess.DEVNULL
        command = [sys.executable, "-P", "-m", __name__, str(dim)]
        process = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
        atexit.register(process.terminate)
        threading.Thread(target=process.wait, name="stencild-compile", daemon=True).start()


def _compile(dim: int) -> None:
    """Call the kernels that a request needs after its search, as the engine does."""
    from stencild.engine.library import stencils  # It imports this module.

    points = np.indices([3] * dim).reshape(dim, -1).T.copy() * 100.0 ** np.arange(dim)
    size, rows = len(points), np.zeros(1, dtype=np.int64)
    lists = NeighborLists(np.array([0, size]), np.arange(size, dtype=np.int32))
    stencils(points, "grad", targets=points[:1], neighbors=[lists.indices], threads=1)

    source, alone = source_points(points, None), np.arange(size + 1)
    links = np.full((size, dim, 2), -1, dtype=np.int32)
    graph = Graph(
        source.points, source.period, tuple(range(dim)), dim, alone, lists.indices,
        np.ones(size, dtype=np.int8), np.tile(np.eye(dim), (size, 1, 1)), links,
    )  # fmt: skip
    blocks_of(graph, None, NeighborLists(alone, lists.indices), rows, 2)
    picked(source, points[:1].copy(), lists, rows + 3, rows + 4, rows == 0, 1, rows, 0.0)


if __name__ == "__main__":
    _compile(int(sys.argv[1]))
