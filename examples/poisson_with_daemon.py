"""Start a daemon, solve Poisson's equation on a scattered disc with its weights, and stop it.

Give a file's name, such as poisson.png, to draw the solution there.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import spsolve

import stencild


@contextmanager
def daemon() -> Iterator[str]:
    """The address of a daemon on a free loopback port, with a cache that goes when it does.

    Its log is shown only if something goes wrong.
    """
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryFile() as log:
        serve = ["serve", "--listen", "127.0.0.1:0", "--cache-dir", cache]
        command = [sys.executable, "-m", "stencild", *serve]
        try:
            with subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=log, text=True
            ) as process:
                try:
                    ready = process.stdout.readline() if process.stdout else ""
                    if not ready.startswith("listening on "):
                        sys.exit("The daemon did not start; its log is above.")
                    yield ready.split()[-1]
                finally:
                    process.terminate()
        except (Exception, SystemExit):
            log.seek(0)
            sys.stderr.write(log.read().decode(errors="replace"))
            raise


def draw(
    path: str, points: NDArray[np.float64], u: NDArray[np.float64], error: NDArray[np.float64]
) -> None:
    """Save a picture of the solution and its error."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = ("Solution", u, "RdBu_r"), ("Absolute error", error, "viridis")
    for axes, (title, values, colors) in zip(figure.subplots(1, 2), panels, strict=True):
        figure.colorbar(axes.scatter(*points.T, c=values, s=9, cmap=colors, linewidths=0))
        axes.set(title=title, aspect="equal", xlabel="x", ylabel="y")
    figure.savefig(path, dpi=120)


def main() -> None:
    """Solve Δu = -13 sin(2x + 3y) in the unit disc, with u given on the circle."""
    inside, turns = 4000, np.arange(4000)
    spiral = np.sqrt(turns / inside) * 0.99 * np.exp(2.399963j * turns)
    circle = np.exp(2j * np.pi * np.arange(220) / 220)
    points = np.concatenate([spiral, circle]).view(float).reshape(-1, 2)
    exact = np.sin(points @ [2, 3])

    print(
        "Starting a daemon. The first start takes longer, because it compiles the kernels.",
        flush=True,
    )
    with daemon() as address, stencild.Client(address) as client:
        st = client.stencils(points, "laplacian", targets=points[:inside], degree=4)
        again = client.stencils(points, "laplacian", targets=points[:inside], degree=4)

    laplacian = st["laplacian"]
    load = -13 * exact[:inside] - laplacian[:, inside:] @ exact[inside:]
    u = spsolve(laplacian[:, :inside].tocsc(), load)
    error = abs(u - exact[:inside])
    print(f"Solved Poisson's equation on {len(points):,} points: max error {error.max():.2e}")
    print(f"Asked for the same weights again: {again.cache_hits:,} cache hits of {inside:,} rows")
    if len(sys.argv) > 1 and find_spec("matplotlib"):
        draw(sys.argv[1], points[:inside], u, error)
        print(f"Drew the solution and its error in {sys.argv[1]}")
    elif len(sys.argv) > 1:
        print(f"For a picture, run this first: {sys.executable} -m pip install matplotlib")


if __name__ == "__main__":
    main()
