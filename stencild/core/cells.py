"""Simplices and boxes, and the means of monomials over them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import product
from math import factorial
from typing import Any, Literal

import numpy as np

from stencild.core.arrays import real_array
from stencild.core.basis import Floats, vandermonde
from stencild.core.errors import InputError

Shape = Literal["simplex", "box"]


@dataclass(frozen=True, eq=False)
class Cells:
    """One cell per target: `(n, v, d)` vertices of simplices, or two opposite corners of boxes."""

    vertices: Floats
    shape: Shape

    @classmethod
    def checked(cls, vertices: Any, shape: str) -> Cells:
        """Cells from the caller's array, which is copied."""
        if shape not in ("simplex", "box"):
            raise InputError(f"shape must be 'simplex' or 'box', not {shape!r}.")
        array = real_array(vertices, "cells").copy()
        if array.ndim == 2 and array.shape[1] == 2:
            array = array[:, :, None]
        if array.ndim != 3 or not 2 <= array.shape[1] <= (
            2 if shape == "box" else min(array.shape[2], 3) + 1
        ):
            raise InputError(
                f"cells has shape {array.shape}. Give (n, 2, d) for segments or the opposite "
                "corners of boxes, (n, 3, d) for triangles, or (n, 4, d) for tetrahedra."
            )
        return cls(array, "box" if shape == "box" else "simplex")

    def centroids(self) -> Floats:
        """The `(n, d)` centres of mass."""
        return np.asarray(self.vertices.mean(axis=1))

    def measures(self) -> Floats:
        """Each cell's length, area or volume."""
        edges = self.vertices[:, 1:] - self.vertices[:, :1]
        if self.shape == "box":
            return np.asarray(np.abs(edges[:, 0]).prod(axis=1))
        heights = np.diagonal(np.linalg.qr(edges.swapaxes(1, 2), mode="r"), axis1=1, axis2=2)
        return np.asarray(np.abs(heights).prod(axis=1) / factorial(edges.shape[1]))


def monomial_means(vertices: Floats, shape: Shape, degree: int) -> Floats:
    """The exact `(n, m)` means of the monomials over `(n, v, d)` cells."""
    edges = vertices[:, 1:] - vertices[:, :1]
    if shape == "box":
        edges = edges * np.eye(vertices.shape[2])
    nodes, weights = _quadrature(shape, edges.shape[1], degree)
    terms = (
        weight * vandermonde(vertices[:, 0] + node @ edges, degree)
        for node, weight in zip(nodes, weights, strict=True)
    )
    return np.asarray(sum(terms))


@cache
def _quadrature(shape: Shape, dim: int, degree: int) -> tuple[Floats, Floats]:
    """A Gauss rule on the unit cube, or on the unit simplex by collapsing the cube."""
    exact_to = degree if shape == "box" else degree + dim - 1
    line, line_weights = np.polynomial.legendre.leggauss(exact_to // 2 + 1)
    nodes = np.array(list(product((line + 1) / 2, repeat=dim)))
    weights = np.prod(list(product(line_weights, repeat=dim)), axis=1)
    if shape == "simplex":
        remaining = np.ones(len(nodes))
        for axis in range(dim):
            weights *= remaining
            nodes[:, axis] *= remaining
            remaining = remaining - nodes[:, axis]
    return nodes, weights / weights.sum()
