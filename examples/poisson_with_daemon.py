"""Start a daemon, solve Poisson's equation on a scattered disc with its weights, and stop it."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.sparse.linalg import spsolve

import stencild


@contextmanager
def daemon() -> Iterator[str]:
    """The address of a daemon on a free loopback port, with a cache that goes when it does."""
    with tempfile.TemporaryDirectory() as cache:
        serve = ["serve", "--listen", "127.0.0.1:0", "--cache-dir", cache]
        command = [sys.executable, "-m", "stencild", *serve]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                ready = process.stdout.readline() if process.stdout else ""
                if not ready.startswith("listening on "):
                    sys.exit("The daemon did not start; its log is above.")
                yield ready.split()[-1]
            finally:
                process.terminate()


def main() -> None:
    """Solve Δu = -13 sin(2x + 3y) in the unit disc, with u given on the circle."""
    inside, turns = 4000, np.arange(4000)
    spiral = np.sqrt(turns / inside) * 0.99 * np.exp(2.399963j * turns)
    circle = np.exp(2j * np.pi * np.arange(220) / 220)
    points = np.concatenate([spiral, circle]).view(float).reshape(-1, 2)
    exact = np.sin(points @ [2, 3])

    print("Starting a daemon. The first start compiles its kernels.", flush=True)
    with daemon() as address, stencild.Client(address) as client:
        st = client.stencils(points, "laplacian", targets=points[:inside], degree=4)
        again = client.stencils(points, "laplacian", targets=points[:inside], degree=4)

    laplacian = st["laplacian"]
    load = -13 * exact[:inside] - laplacian[:, inside:] @ exact[inside:]
    u = spsolve(laplacian[:, :inside].tocsc(), load)
    print(f"Poisson on {len(points):,} points: max error {abs(u - exact[:inside]).max():.2e}")
    print(f"Second request: {again.cache_hits:,} cache hits of {inside:,} rows")


if __name__ == "__main__":
    main()
