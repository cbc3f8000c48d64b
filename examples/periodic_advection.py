"""Advection and diffusion of a wave on scattered points in a periodic box."""

import numpy as np
from scipy.sparse.linalg import expm_multiply
from scipy.stats import qmc

from stencild import D, stencils

points = qmc.Halton(2, scramble=False).random(2500)
velocity, viscosity, time = np.array([1.0, 0.5]), 0.01, 1.0
transport = viscosity * (D(2, 0) + D(0, 2)) - velocity[0] * D(1, 0) - velocity[1] * D(0, 1)
matrix = stencils(points, {"transport": transport}, degree=4, period=(1, 1))["transport"]

wave = 2 * np.pi * np.array([1, 1])
u = expm_multiply(time * matrix, np.sin(points @ wave))
exact = np.sin((points - velocity * time) @ wave) * np.exp(-viscosity * wave @ wave * time)
print(f"max error {abs(u - exact).max():.2e}")
