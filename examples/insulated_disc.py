"""A pure Neumann problem. It fixes u only up to a constant, and the solution has the mean 0."""

import numpy as np

from stencild import pde


def solve(spacing, degree=4, **placing):
    """Δu = f in the unit disc with no flux through its edge: the nodes, u and the exact u."""
    nodes = pde.fill(pde.Ball((0, 0), 1), spacing, **placing)
    s = np.pi * np.square(nodes.points).sum(axis=1)
    exact, laplacian = np.cos(s), -4 * np.pi * (np.sin(s) + s * np.cos(s))
    u = pde.Problem(nodes, "laplacian", laplacian, degree=degree).neumann("boundary", 0).solve()
    return nodes, u.values, exact - exact.mean()


def error(spacing, degree=4, **placing):
    _, u, exact = solve(spacing, degree, **placing)
    return abs(u - exact).max()


if __name__ == "__main__":
    for spacing in (0.08, 0.04, 0.02):
        print(f"max error {error(spacing):.1e} at the spacing {spacing}")
