"""Where the polynomials live: in the points' own space, or on a curve or surface within it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats, basis_size, monomials
from stencild.core.control import Control
from stencild.core.neighbors import Ints
from stencild.core.operators import D, Operator, coefficient_at
from stencild.core.request import Request
from stencild.engine.doubts import Doubt
from stencild.geometry import sphere, surfaces
from stencild.geometry.neighborhoods import Neighborhoods
from stencild.kernels.charts import multiply
from stencild.kernels.simd import LANES
from stencild.kernels.tiles import Workspace, tile
from stencild.neighbors.orientation import outward


class Weights(NamedTuple):
    """A batch's tiled weights. The true ones are `scaled * scale`."""

    scaled: Floats  # (tiles, q, k)
    scale: Floats  # (tiles, q)
    amplification: Floats  # (tiles, q); NaN where an operator is not exact
    measured: dict[str, NDArray[Any]]  # Fields of the verdicts, with a row per target.


Lift = Callable[[Weights], Weights]
"""From the weights of a space's `operators` to those of the request's."""


@dataclass(frozen=True, eq=False)
class Space:
    """Flat space. Another geometry overrides what differs, and `space_of` picks it."""

    request: Request
    features: frozenset[str] = field(default=frozenset(), init=False)  # What a method must support.
    lowest_degree: int = field(default=0, init=False)

    @property
    def operators(self) -> list[Operator]:
        """What the method solves for, in the coordinates of `chart`."""
        return list(self.request.operators.values())

    @property
    def measures(self) -> tuple[tuple[str, int], ...]:
        """The name and width of each array that it adds to the result."""
        return ()

    def chart(
        self, neighborhoods: Neighborhoods, rows: Ints, workspace: Workspace
    ) -> tuple[Neighborhoods, Lift]:
        """The neighbourhoods of some targets in the polynomials' coordinates, and the way back."""
        return neighborhoods, lambda weights: weights

    def finished(self, verdicts: NDArray[np.void], control: Control) -> dict[str, Floats]:
        """The result's arrays of `measures`."""
        return {name: verdicts[name].copy() for name, _ in self.measures}


@dataclass(frozen=True, eq=False)
class Surface(Space):
    """A curve or surface. The method solves for the plain derivatives over the tangent plane."""

    features: frozenset[str] = field(default=frozenset({"surface"}), init=False)
    lowest_degree: int = field(default=1, init=False)

    @property
    def operators(self) -> list[Operator]:
        request = self.request
        return [D(*powers) for powers in monomials(request.fit_dim, min(request.degree, 2))]

    @property
    def measures(self) -> tuple[tuple[str, int], ...]:
        return ("normals", self.request.dim), ("curvatures", self.request.fit_dim)

    def chart(
        self, neighborhoods: Neighborhoods, rows: Ints, workspace: Workspace
    ) -> tuple[Neighborhoods, Lift]:
        guides = self._guides
        normals = None if guides is None else guides[rows]
        flat, charts = surfaces.flatten(neighborhoods, self.request.fit_dim, normals, workspace)
        return flat, partial(self._lift, charts, rows)

    def finished(self, verdicts: NDArray[np.void], control: Control) -> dict[str, Floats]:
        request, measured = self.request, super().finished(verdicts, control)
        if self._guides is None and request.fit_dim == request.dim - 1 and len(verdicts):
            inward = np.einsum("nd,nd->n", measured["normals"], outward(request, control)) < 0
            measured["normals"] *= np.where(inward, -1.0, 1.0)[:, None]
            curvatures = measured["curvatures"]
            measured["curvatures"] = np.where(inward[:, None], -curvatures[:, ::-1], curvatures)
        return measured

    @property
    def _guides(self) -> Floats | None:
        """The normals that the caller gave."""
        request = self.request
        if request.normals is not None or request.fit_dim != request.dim - 1:
            return request.normals
        return request.where.body.normals

    def _lift(self, charts: surfaces.Charts, rows: Ints, plain: Weights) -> Weights:
        """Combine the stencils of the plain derivatives into the tangential operators."""
        request, count, tiles = self.request, len(rows), len(plain.scaled)
        inexact, growth = np.isnan(plain.amplification), plain.amplification
        scale = np.where(inexact, np.nan, plain.scale)
        local = surfaces.measure(charts, plain.scaled, scale, request.degree, request.order > 0)

        varying = any(operator.lengths for operator in request.operators.values())
        factors = np.zeros((count if varying else 1, len(request.operators), request.dim + 2))
        amplification = np.empty((tiles, factors.shape[1], LANES))
        for i, operator in enumerate(request.operators.values()):
            for powers, coefficient in operator.terms.items():
                if sum(powers) < 2:
                    form = powers.index(1) + 1 if any(powers) else 0
                    factors[:, i, form] = coefficient_at(coefficient, rows)
                elif powers[0] == 2:  # It stands for the whole Laplacian.
                    factors[:, i, -1] = coefficient_at(coefficient, rows)
            amplification[:, i] = growth[:, : basis_size(charts.dim, operator.order)].max(axis=1)
        vectors, (size, k) = charts.workspace.vectors, plain.scaled.shape[1:3]
        mix = vectors("mix", tiles, factors.shape[1], size)
        multiply(tile(factors), local.forms, mix)
        mix *= np.where(inexact, 0.0, plain.scale)[:, None]
        weights = vectors("tangential", tiles, factors.shape[1], k)
        multiply(mix, plain.scaled, weights)
        measured = {
            "normals": local.normals,
            "curvatures": local.curvatures,
            "misfit": local.misfit,
            "relative_misfit": local.relative_misfit,
            "doubt": np.where(local.far, Doubt.FAR.value, Doubt.ROUGH.value * local.rough),
        }
        measured = {name: values[:count] for name, values in measured.items()}
        return Weights(weights, np.ones_like(amplification), amplification, measured)


@dataclass(frozen=True, eq=False)
class Sphere(Space):
    """Longitudes and latitudes. The method solves for the operators on each target's own map."""

    def chart(
        self, neighborhoods: Neighborhoods, rows: Ints, workspace: Workspace
    ) -> tuple[Neighborhoods, Lift]:
        body = self.request.cloud.body
        degrees = self.request.where.body.degrees
        assert degrees is not None and body.radius is not None
        return sphere.mapped(neighborhoods, degrees[rows], float(body.radius)), lambda same: same


def space_of(request: Request) -> Space:
    """The space that a request asks for."""
    if request.cloud.body.radius is not None:
        return Sphere(request)
    return Surface(request) if request.surface else Space(request)
