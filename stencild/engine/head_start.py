"""Shortening the first ever request: a second process compiles two late kernels meanwhile.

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

from stencild.geometry.growth import better_neighbors
from stencild.geometry.neighborhoods import source_points
from stencild.kernels.enrich import Pools, Rule, choose_from_pools
from stencild.kernels.jit import claim_first_use
from stencild.kernels.tiles import tile
from stencild.plugin import Batch, Problem, Tiles
from stencild.plugin.batch import NO_SAMPLES
from stencild.plugin.registry import installed

METHOD = "gmls"


@cache
def give_head_start() -> None:
    """Start that process, unless one was ever started for these kernels."""
    # In a frozen or embedding program, the executable is that program.
    if not Path(sys.executable or "").name.startswith("python"):
        return
    if not claim_first_use(choose_from_pools):
        return
    with suppress(OSError, RuntimeError):
        silent = subprocess.DEVNULL
        command = [sys.executable, "-P", "-m", __name__]
        process = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
        atexit.register(process.terminate)
        threading.Thread(target=process.wait, name="stencild-compile", daemon=True).start()


def _compile() -> None:
    """Call the solve and the repair as the engine does, on a line of three points."""
    x = np.array([[-1.0, 0.0, 1.0]])
    one = np.ones((1, 1, 1))
    tiles = Tiles(tile(x[None]), tile(abs(x) / 2), tile(one), NO_SAMPLES, tile(x[:, 1]), tile(one))
    method = installed().get(METHOD)
    method.solve(Batch(1, 0, 0, tiles), **method.configure({}, Problem(1, 0, 0, frozenset())))

    pools = Pools(np.zeros((1, 1)), np.ones(1), np.array([0, 3]), np.arange(3, dtype=np.int32))
    better_neighbors(source_points(x.T.copy(), None), pools, 3, 0, Rule())


if __name__ == "__main__":
    _compile()
