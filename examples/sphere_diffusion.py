"""Diffusion on a sphere, known only by its points. The harmonic xyz decays at the rate 12."""

import numpy as np
from scipy.sparse.linalg import expm_multiply

from stencild import stencils

turns = np.arange(2000)
z = 1 - (2 * turns + 1) / len(turns)
ring = np.sqrt(1 - z * z)
points = np.column_stack([ring * np.cos(2.399963 * turns), ring * np.sin(2.399963 * turns), z])

laplace_beltrami = stencils(points, "laplacian", degree=4, surface=True)["laplacian"]
start, time = points.prod(axis=1), 0.1
u = expm_multiply(time * laplace_beltrami, start)
exact = start * np.exp(-12 * time)
print(f"max error {abs(u - exact).max():.2e}")
