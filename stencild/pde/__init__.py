"""Nodes, boundary-value problems and a report on stability. See docs/pde.md."""

from stencild.pde.equations import elasticity
from stencild.pde.implicit import Ball, Implicit
from stencild.pde.nodes import Nodes, fill
from stencild.pde.polytopes import Polygon, Polyhedron
from stencild.pde.problem import Problem
from stencild.pde.solution import Solution
from stencild.pde.spectrum import Stability, stability

__all__ = [
    "Ball",
    "Implicit",
    "Nodes",
    "Polygon",
    "Polyhedron",
    "Problem",
    "Solution",
    "Stability",
    "elasticity",
    "fill",
    "stability",
]
