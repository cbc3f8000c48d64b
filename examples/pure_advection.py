"""A wave that is carried twenty times round a periodic box of random nodes, with no viscosity."""

import numpy as np

from stencild import D, stencils

points = np.random.default_rng(0).random((4000, 2))
matrix = stencils(points, {"A": -D(1, 0) - 0.5 * D(0, 1)}, degree=4, period=1, stable=True)["A"]

u = start = np.sin(2 * np.pi * points.sum(axis=1))
steps, time = 4000, 20  # A Courant number of 0.35.
for _ in range(steps):
    stage = u
    for order in (4, 3, 2, 1):  # For a linear equation, this is RK4.
        stage = u + time / steps / order * (matrix @ stage)
    u = stage
print(f"max error {abs(u - start).max():.2e}")
