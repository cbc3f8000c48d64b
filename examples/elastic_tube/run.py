"""Couple the flow in an elastic tube with its wall, by each way of accelerating the iteration.

    python examples/elastic_tube/run.py [--server ADDRESS] [--wall PROGRAM] [ACCELERATION ...]

Without --server it starts a daemon of its own. PROGRAM takes the place of the Python wall.
"""

import argparse
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import tube

SOLVER = [sys.executable, Path(__file__).with_name("solver.py")]
SERVE = [sys.executable, "-m", "stencild", "serve", "--listen", "127.0.0.1:0"]


def launch(stack, *command):
    """A process that does not outlive the stack."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = stack.enter_context(subprocess.Popen(command, text=True, **pipes))
    stack.callback(process.terminate)
    return process


def couple(address, wall, acceleration):
    """One line on how the run went."""
    with ExitStack() as stack:
        partner = launch(stack, *wall, address)
        flow = launch(stack, *SOLVER, "flow", address, f"acceleration={acceleration}")
        (output, errors), (_, partners) = flow.communicate(), partner.communicate()
    if flow.returncode or partner.returncode:
        return f"failed\n  {errors.strip()}\n  {partners.strip()}"
    _, iterations, pressure, velocity = np.loadtxt(output.splitlines()).T
    error = np.abs(pressure - tube.wave_pressure(velocity)).max() / pressure.max()
    return (
        f"mean {iterations.mean():.1f} and most {iterations.max():.0f} iterations a window; "
        f"pressure within {error:.1e} of the exact wave's"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--server", metavar="ADDRESS", help="a running daemon")
    parser.add_argument("--wall", metavar="PROGRAM", help="a wall solver that takes the address")
    parser.add_argument("accelerations", nargs="*", default=["none", "aitken", "iqn-ils"])
    arguments = parser.parse_args()
    wall = [arguments.wall] if arguments.wall else [*SOLVER, "wall"]
    with ExitStack() as stack:
        address = arguments.server
        if address is None:
            daemon = launch(stack, *SERVE, "--log-level", "error")
            address = daemon.stdout.readline().removeprefix("listening on ").strip()
        for acceleration in arguments.accelerations:
            print(f"{acceleration}: {couple(address, wall, acceleration)}")


if __name__ == "__main__":
    main()
