"""Heat flow in a disc with an insulated edge.

Each edge point carries two data, its temperature and its flux. The flux is zero, so dropping the
flux columns leaves a Laplacian that has the boundary condition built in.
"""

import numpy as np
from scipy.sparse.linalg import expm_multiply
from scipy.special import j0, jnp_zeros

from stencild import D, stencils

turns = np.arange(700)
spiral = np.sqrt((turns + 0.5) / 700) * 0.965 * np.exp(2.399963j * turns)
circle = np.exp(2j * np.pi * np.arange(90) / 90)
points = np.concatenate([spiral, circle, circle]).view(float).reshape(-1, 2)
nodes = points[: -len(circle)]

is_flux = np.arange(len(points)) >= len(nodes)
samples = ~is_flux * D(0, 0) + is_flux * (points[:, 0] * D(1, 0) + points[:, 1] * D(0, 1))
laplacian = stencils(points, "laplacian", targets=nodes, samples=samples)["laplacian"]
laplacian = laplacian[:, : len(nodes)]

rate, time = jnp_zeros(0, 1)[0], 0.05
mode = j0(rate * np.hypot(*nodes.T))
u = expm_multiply(time * laplacian, 1 + mode)
exact = 1 + mode * np.exp(-(rate**2) * time)
print(f"max error {abs(u - exact).max():.2e}")
print(f"fastest growth rate {np.linalg.eigvals(laplacian.toarray()).real.max():.2e}")
