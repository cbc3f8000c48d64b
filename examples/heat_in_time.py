"""Heat in a rod of two materials, whose solvers take 3 and 5 time steps in each window.

    python examples/heat_in_time.py ADDRESS

The left solver takes the joint's temperature and gives the heat flux; the right does the opposite.
The exact solution is quadratic in x, so the error is all from time, and falls at second order.
"""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import stencild

CONDUCTIVITY = {"left": 2.0, "right": 1.0}
STEPS = {"left": 3, "right": 5}


def exact(side, x, time):
    """The temperature, and the heat source that it needs. The joint is at x = 0."""
    k = CONDUCTIVITY[side]
    shape = 1 + x / k + x**2
    return shape * np.cos(3 * time), -3 * shape * np.sin(3 * time) - 2 * k * np.cos(3 * time)


def solve(address, side, window):
    """The largest error at the end, by Crank–Nicolson steps."""
    x, k = np.linspace(0, -1 if side == "left" else 1, 11), CONDUCTIVITY[side]
    st = stencild.stencils(x, ["dx", "dxx"], neighbors=3)
    gradient, diffusion = k * st["dx"].toarray()[0], k * st["dxx"].toarray()
    identity = np.eye(len(x))
    rows = {"temperature": identity[0], "flux": gradient}  # Each gives a field at the joint.
    reads, writes = ("temperature", "flux") if side == "left" else ("flux", "temperature")

    def step(u, time, dt, at_joint):
        (_, before), (edge, after) = exact(side, x, time), exact(side, x, time + dt)
        matrix = identity - dt / 2 * diffusion
        known = u + dt / 2 * (diffusion @ u + before + after)
        matrix[[0, -1]], known[[0, -1]] = (rows[reads], identity[-1]), (at_joint, edge[-1])
        return np.linalg.solve(matrix, known)

    u, partner = exact(side, x, 0.0)[0], "right" if side == "left" else "left"
    settings = {"window": window, "end": 1.0, "first": "left", "tolerance": 1e-9}
    with stencild.Client(address) as client:
        client.register(side, x[:1])
        first = {writes: [rows[writes] @ u]}
        with client.couple(side, partner, writes=first, reads=reads, **settings) as run:
            while run.ongoing:
                if run.must_save:
                    saved = u
                dt = min(window / STEPS[side], run.remaining)
                u = step(u, run.time, dt, run.read(reads, dt)[0])
                run.advance(dt, {writes: [rows[writes] @ u]})
                if run.must_restore:
                    u = saved
    return np.abs(u - exact(side, x, 1.0)[0]).max()


if __name__ == "__main__":
    print("window  largest error")
    with ThreadPoolExecutor() as pool:
        for window in (0.2, 0.1, 0.05, 0.025):
            solvers = [pool.submit(solve, sys.argv[1], side, window) for side in STEPS]
            print(f"{window:6}  {max(solver.result() for solver in solvers):13.2e}")
