"""One of two heat solvers: python solver.py core|ring ADDRESS SPACING OUT.npz

They share no points, and know of each other only the names of two clouds and two fields. The core
takes the interface's temperature and gives its heat flux; the ring does the opposite. Each round
of this Dirichlet-Neumann iteration is one step.
"""

import sys

import numpy as np
from problem import CONDUCTIVITY, OUTER, circles, exact
from scipy import sparse
from scipy.sparse.linalg import splu

import stencild

ROUNDS = 12  # Each divides the mismatch by the ratio of the conductivities.
DEGREE = 4
ALONG_THE_INTERFACE = {"surface": True, "degree": DEGREE, "timeout": 120}


def operators(client, points, body):
    """The Laplacian, and the heat that flows outwards through the circle of radius 1."""
    x, y = points.T
    radial = x * stencild.D(1, 0) + y * stencild.D(0, 1)
    wanted = {"laplacian": "laplacian", "flux": -CONDUCTIVITY[body] * radial}
    st = client.stencils(points, wanted, degree=DEGREE)
    return st["laplacian"], st["flux"]


def solve_core(client, spacing):
    layers = circles(np.linspace(1, 0, round(1 / spacing) + 1), spacing)
    points, edge = np.concatenate(layers), len(layers[0])
    laplacian, flux = operators(client, points, "core")
    system = splu(sparse.vstack([sparse.eye_array(edge, len(points)), laplacian[edge:]]).tocsc())
    client.register("core", points[:edge])
    known = np.zeros(len(points))
    for step in range(ROUNDS):
        known[:edge] = client.fetch("ring", "temperature", step, onto="core", **ALONG_THE_INTERFACE)
        temperature = system.solve(known)
        client.publish("core", "flux", step, flux[:edge] @ temperature)
    return points, temperature


def solve_ring(client, spacing):
    layers = circles(np.linspace(1, OUTER, round((OUTER - 1) / spacing) + 1), spacing)
    # Ghost points just inside the interface let it have both the flux and the equation. With the
    # flux in the equation's place, the matrix is nearly singular at some spacings.
    points = np.concatenate([(1 - spacing) * layers[0], *layers])
    edge, rim = len(layers[0]), -len(layers[-1])
    interface = slice(edge, 2 * edge)
    laplacian, flux = operators(client, points, "ring")
    rows = [flux[interface], laplacian[edge:rim], sparse.eye_array(len(points), format="csr")[rim:]]
    system = splu(sparse.vstack(rows).tocsc())
    client.register("ring", points[interface])
    known = np.zeros(len(points))
    known[rim:] = exact(points[rim:])
    for step in range(ROUNDS):
        client.publish("ring", "temperature", step, system.solve(known)[interface])
        # A flux is heat per length, so it maps consistently. Heat per point would be conserved.
        known[:edge] = client.fetch("core", "flux", step, onto="ring", **ALONG_THE_INTERFACE)
    return points[edge:], system.solve(known)[edge:]


def main(body, address, spacing, out):
    with stencild.Client(address) as client:
        solve = {"core": solve_core, "ring": solve_ring}[body]
        points, temperature = solve(client, float(spacing))
    np.savez(out, points=points, temperature=temperature)


if __name__ == "__main__":
    main(*sys.argv[1:])
