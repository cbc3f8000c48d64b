"""Poisson's equation on a plate: u is given on the outer edge, and its flux around the hole.

With a file name as its argument it also draws the solution, which needs the `plot` extra.
"""

import sys

import numpy as np
from scipy.sparse.linalg import spsolve
from scipy.stats import qmc

from stencild import D, stencils

h, hole = 0.03, 0.4
scattered = 2 * qmc.Halton(2, scramble=False).random(int(4 / h**2)) - 1
inside = scattered[(np.hypot(*scattered.T) > hole + h / 2) & (abs(scattered).max(1) < 1 - h / 2)]
side = np.linspace(-1, 1, int(2 / h), endpoint=False) - 1j
edge = np.concatenate([side * 1j**turn for turn in range(4)]).view(float).reshape(-1, 2)
angles = np.linspace(0, 2 * np.pi, int(2 * np.pi * hole / h), endpoint=False)
outward = -np.column_stack([np.cos(angles), np.sin(angles)])
nodes = np.vstack([inside, -hole * outward, edge])
free = len(nodes) - len(edge)

x, y = nodes.T
exact = np.sin(3 * x) * np.cos(2 * y)
slope = np.column_stack([3 * np.cos(3 * x) * np.cos(2 * y), -2 * np.sin(3 * x) * np.sin(2 * y)])
known = np.concatenate([exact[free:], (outward * slope[len(inside) : free]).sum(axis=1)])

# The hole's points come again, with the flux as their datum. So the equation holds there too,
# which is far steadier than a row for the flux in its place.
points = np.vstack([nodes, -hole * outward])
normal = np.vstack([np.zeros_like(nodes), outward])
samples = ~normal.any(axis=1) * D(0, 0) + normal[:, 0] * D(1, 0) + normal[:, 1] * D(0, 1)
matrix = stencils(points, "laplacian", targets=nodes[:free], samples=samples, degree=4)["laplacian"]

solved = spsolve(matrix[:, :free].tocsc(), -13 * exact[:free] - matrix[:, free:] @ known)
u = np.concatenate([solved, exact[free:]])
print(f"max error {abs(u - exact).max():.2e}")

if len(sys.argv) > 1:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.3), layout="constrained")
    panels = [(u, "Solution", "RdBu_r"), (abs(u - exact), "Error", "viridis")]
    for axes, (values, title, colours) in zip(figure.subplots(1, 2), panels, strict=True):
        figure.colorbar(axes.scatter(x, y, c=values, s=5, cmap=colours))
        axes.set(title=title, aspect="equal", xticks=[], yticks=[])
    figure.savefig(sys.argv[1], dpi=90)
