"""Unsteady flow through an elastic tube, in units that make its length, area and density 1.

The equations are those of Degroote, Bruggeman, Haelterman and Vierendeels, "Stability of a coupling
technique for partitioned solvers in FSI applications". With area a, velocity u and pressure p:

    ∂a/∂t + ∂(a u)/∂x = 0,    ∂(a u)/∂t + ∂(a u²)/∂x + a ∂p/∂x = 0,    a = (c² / (c² − p/2))²

The wall has no mass and the fluid is incompressible. So a small error in the area makes a large one
in the pressure, the more so the softer the wall and the shorter the time step.
"""

from typing import NamedTuple

import numpy as np

WAVE_SPEED = 100.0  # c, over the mean velocity of 1: the paper's stiffness κ
STEP = 0.01  # The paper's τ.
END = 1.0


def cell_centres(count):
    return (np.arange(count) + 0.5) / count


def inflow(time):
    return 1 + 0.1 * np.sin(np.pi * time) ** 2


def wall_area(pressure):
    return (WAVE_SPEED**2 / (WAVE_SPEED**2 - pressure / 2)) ** 2


def wave_pressure(velocity):
    """The exact relation in a wave that runs one way into the steady flow."""
    return 2 * (WAVE_SPEED**2 - (WAVE_SPEED - (velocity - 1) / 4) ** 2)


class Flow(NamedTuple):
    area: np.ndarray  # In each cell.
    velocity: np.ndarray  # At each face,
    rate: np.ndarray  # and times the area there.
    outlet_pressure: float


def steady_flow(cells):
    return Flow(np.ones(cells), np.ones(cells + 1), np.ones(cells + 1), 0.0)


def flow_step(state, area, time, dt):
    """Backward Euler on a staggered grid, up to `time`. Returns the new state and the pressures."""
    old_area, old_velocity, old_rate, old_outlet = state
    dx = 1 / len(area)
    faces = np.concatenate([area[:1], (area[:-1] + area[1:]) / 2, area[-1:]])
    rate = faces[0] * inflow(time) - np.append(0, np.cumsum(area - old_area)) * dx / dt
    velocity = rate / faces
    # No wave comes back in through the outlet.
    speed = np.sqrt(WAVE_SPEED**2 - old_outlet / 2) - (velocity[-1] - old_velocity[-1]) / 4
    outlet = 2 * (WAVE_SPEED**2 - speed**2)
    drops = ((rate - old_rate)[1:] * dx / dt + np.diff(rate * velocity)) / faces[1:]
    drops[-1] /= 2  # The outlet is half a cell from the last centre.
    return Flow(area, velocity, rate, outlet), outlet + np.cumsum(drops[::-1])[::-1]
