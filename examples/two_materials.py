"""A disc that conducts 100 times as well as the plate around it, in a uniform gradient."""

import numpy as np

from stencild import diffusion, pde

SQUARE, DISC = pde.Polygon([(-1, -1), (1, -1), (1, 1), (-1, 1)]), pde.Ball((0, 0), 0.5, "joint")


def exact(x, y):
    return x * (1 - 99 / 101 * 0.25 / np.maximum(x * x + y * y, 0.25))


def solve_with_interface(spacing, **placing):
    """Nodes on the interface keep the scheme's order."""
    nodes = pde.fill(SQUARE, spacing, interfaces=[DISC], **placing)
    k = np.where(nodes.regions == 1, 100, 1)
    return nodes, pde.Problem(nodes, diffusion(k)).dirichlet("boundary", exact).solve()


def error_with_interface(spacing, **placing):
    nodes, u = solve_with_interface(spacing, **placing)
    return abs(u.values - exact(*nodes.points.T)).max()


def error_without(spacing, **placing):
    """The coefficient alone places the interface only to within a spacing."""
    nodes = pde.fill(SQUARE, spacing, **placing)
    k = np.where(DISC.contains(nodes.points), 100, 1)
    u = pde.Problem(nodes, diffusion(k), degree=2, stable=True).dirichlet("boundary", exact).solve()
    return abs(u.values - exact(*nodes.points.T)).max()


if __name__ == "__main__":
    print(f"max error {error_with_interface(0.032):.1e} with nodes on the interface")
    for spacing in (0.064, 0.032, 0.016):
        print(f"max error {error_without(spacing):.1e} without, at the spacing {spacing}")
