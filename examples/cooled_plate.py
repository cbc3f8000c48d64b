"""NAFEMS T4: a plate that is heated along one edge, and cooled by convection along two others."""

import numpy as np

from stencild import pde


def solve(**placing):
    """The flux jumps at (0.6, 0), so the nodes are closer there."""
    corners = [(0, 0), (0.6, 0), (0.6, 1), (0, 1)]
    plate = pde.Polygon(corners, ["hot", "cooled", "cooled", "insulated"])
    nodes = pde.fill(plate, lambda x, y: 0.003 + 0.02 * np.hypot(x - 0.6, y), **placing)
    problem = pde.Problem(nodes, "laplacian")
    problem.dirichlet("hot", 100)
    problem.neumann("insulated", 0)
    problem.robin("cooled", 750 / 52, 0)  # 750 W/(m² K) into air at 0 °C, over 52 W/(m K).
    return nodes, problem.solve()


def temperature(**placing):
    """At the point (0.6, 0.2)."""
    _, u = solve(**placing)
    return u(at=[(0.6, 0.2)])[0]


if __name__ == "__main__":
    print(f"temperature {temperature():.4f} °C; a series gives 18.2538 °C")
