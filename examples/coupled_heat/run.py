"""Couple two heat solvers through a daemon, refine their clouds, and draw the result.

    python examples/coupled_heat/run.py [--server ADDRESS] [-o coupled_heat.png]

Without --server it starts a daemon of its own. The picture needs the `plot` extra.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from problem import exact

import stencild

SOLVER = Path(__file__).with_name("solver.py")
SPACINGS = [0.1, 0.05, 0.025]
RELATIVE_SPACING = {"core": 1.3, "ring": 1.0}  # So that the clouds do not match.


def launch(stack, *arguments, **options):
    """A Python process that does not outlive the stack."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options)
    stack.enter_context(process)
    stack.callback(process.terminate)
    return process


def start_daemon(stack):
    flags = ["--listen", "127.0.0.1:0", "--log-level", "warning"]
    daemon = launch(stack, "-m", "stencild", "serve", *flags, stdout=subprocess.PIPE)
    return daemon.stdout.readline().removeprefix("listening on ").strip()


def couple(address, spacing):
    """Each body's points and temperatures, from a process of its own."""
    with stencild.Client(address) as client:
        for body in RELATIVE_SPACING:
            client.remove(body)  # Steps start again from 0, so the last run's must go.
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        files = {body: Path(folder, f"{body}.npz") for body in RELATIVE_SPACING}
        solvers = [
            launch(stack, SOLVER, body, address, spacing * factor, files[body])
            for body, factor in RELATIVE_SPACING.items()
        ]
        while (statuses := {solver.poll() for solver in solvers}) != {0}:
            if statuses - {0, None}:
                sys.exit("A solver failed.")
            time.sleep(0.05)
        return {body: dict(np.load(file)) for body, file in files.items()}


def largest_error(result):
    return np.abs(result["temperature"] - exact(result["points"])).max()


def draw(runs, path):
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    field, clouds, errors = figure.subplots(1, 3)
    points, temperature = (
        np.concatenate([result[name] for result in runs[-1].values()])
        for name in ("points", "temperature")
    )
    filled = field.tricontourf(*points.T, temperature, levels=24, cmap="coolwarm")
    field.tricontour(*points.T, temperature, levels=filled.levels, colors="k", linewidths=0.3)
    figure.colorbar(filled)
    field.set(title="Temperature, from two solvers", aspect="equal")

    angles = np.linspace(0, 2 * np.pi, 400)
    for axes in (field, clouds):
        axes.plot(np.cos(angles), np.sin(angles), "k", linewidth=0.8)
    for body, marker in zip(RELATIVE_SPACING, "o^", strict=True):
        clouds.plot(*runs[0][body]["points"].T, marker, markersize=4, label=body)
        errors.loglog(
            SPACINGS, [largest_error(run[body]) for run in runs], f"{marker}-", label=body
        )
    clouds.set(title="The coarsest clouds", aspect="equal", xlim=(0, 1.7), ylim=(0, 1.7))
    clouds.legend(loc="upper right")

    slope = 0.5 * largest_error(runs[0]["ring"]) * (np.array(SPACINGS) / SPACINGS[0]) ** 4
    errors.loglog(SPACINGS, slope, "k:", label="order 4")
    errors.set_xticks(SPACINGS, map(str, SPACINGS))
    errors.xaxis.set_minor_locator(NullLocator())
    errors.set(title="Largest error against the exact solution", xlabel="spacing of the ring")
    errors.legend()
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--server", metavar="ADDRESS", help="a running daemon")
    parser.add_argument("-o", "--output", default="coupled_heat.png", help="the picture")
    arguments = parser.parse_args()
    runs = []
    with ExitStack() as stack:
        address = arguments.server or start_daemon(stack)
        print("spacing  core points  ring points  largest error")
        for spacing in SPACINGS:
            runs.append(run := couple(address, spacing))
            core, ring = (len(result["points"]) for result in run.values())
            print(
                f"{spacing:7}  {core:11}  {ring:11}  {max(map(largest_error, run.values())):13.2e}"
            )
    draw(runs, arguments.output)
    print(f"Drew {arguments.output}")


if __name__ == "__main__":
    main()
