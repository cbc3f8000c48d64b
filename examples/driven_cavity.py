"""The lid-driven cavity at Re 100, in the stream function ψ and the vorticity ω.

The velocity is (∂ψ/∂y, −∂ψ/∂x). Each round solves the equations with the last round's velocity.
"""

import numpy as np

from stencild import D, pde


def lid(x, y):
    """Its speed falls to 0 over the last node or two, or the vorticity would be infinite there."""
    return np.tanh(np.minimum(x, 1 - x) / 0.02)


def solve(spacing=0.015, reynolds=100, **placing):
    """The nodes, the solution (ψ, ω), and the velocity along the lid in the cavity's middle."""
    cavity = pde.Polygon([(0, 0), (1, 0), (1, 1), (0, 1)], ["wall", "wall", "lid", "wall"])
    nodes = pde.fill(cavity, spacing, **placing)
    laplacian, u, v = D(2, 0) + D(0, 2), np.zeros(len(nodes)), np.zeros(len(nodes))
    last = 0
    for _ in range(30):
        transport = laplacian / reynolds - u * D(1, 0) - v * D(0, 1)
        problem = pde.Problem(nodes, [[laplacian, "value"], [None, transport]], degree=2)
        problem.neumann("wall", 0, component=0).neumann("lid", lid, component=0)
        problem.condition(nodes.on(), ["value", None], 0, component=1)  # ψ has both conditions.
        flow = problem.solve()
        u, v, center = flow("dy")[:, 0], -flow("dx")[:, 0], flow("dy", at=[(0.5, 0.5)])[0, 0]
        u[nodes.on()] = v[nodes.on()] = 0
        u[nodes.on("lid")] = lid(*nodes.points[nodes.on("lid")].T)
        if abs(center - last) < 1e-4:
            return nodes, flow, center
        last = center
    raise RuntimeError("The rounds did not converge.")


def center_velocity(*arguments, **options):
    return solve(*arguments, **options)[2]


if __name__ == "__main__":
    print(f"velocity {center_velocity():.5f}; Ghia, Ghia and Shin have -0.20581")
