"""One of the tube's two solvers: python solver.py flow|wall ADDRESS [SETTING=VALUE ...]

Their grids do not match. The flow gives the run's settings, and prints a line for each window: the
time, the iterations, and the pressure and velocity in the middle of the tube.
"""

import sys

import numpy as np
import tube

import stencild


def flow(client, **settings):
    cells = 100
    client.register("flow", tube.cell_centres(cells))
    state = tube.steady_flow(cells)
    settings = {"window": tube.STEP, "end": tube.END, "first": "flow", **settings}
    with client.couple(
        "flow", "wall", writes={"pressure": np.zeros(cells)}, reads="area", **settings
    ) as run:
        while run.ongoing:
            if run.must_save:
                saved = state
            dt, iteration = run.remaining, run.iteration
            state, pressure = tube.flow_step(state, run.read("area"), run.time + dt, dt)
            run.advance(dt, {"pressure": pressure})
            if run.must_restore:
                state = saved
            else:
                print(run.time, iteration, pressure[49:51].mean(), state.velocity[50])


def wall(client):
    cells = 73
    client.register("wall", tube.cell_centres(cells))
    with client.couple("wall", "flow", writes={"area": np.ones(cells)}, reads="pressure") as run:
        while run.ongoing:  # The wall has no mass, and so no state to save.
            run.advance(run.remaining, {"area": tube.wall_area(run.read("pressure"))})


if __name__ == "__main__":
    name, address, *given = sys.argv[1:]
    with stencild.Client(address) as client, np.errstate(all="ignore"):
        try:
            {"flow": flow, "wall": wall}[name](client, **dict(word.split("=") for word in given))
        except stencild.StencildError as error:
            sys.exit(f"{name}: {type(error).__name__}: {error}")
