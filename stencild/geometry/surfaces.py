"""Curves and surfaces as graphs over their tangent planes.

Near a target the surface is `height(s)` over tangent coordinates `s`. Stencils for the plain
derivatives in `s` give the height's own derivatives, hence the metric, and with it the tangential
operators as combinations of those same stencils.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats, basis_size, monomials, vandermonde
from stencild.geometry.creases import SMOOTH, misfit_of
from stencild.geometry.metric import principal_directions
from stencild.geometry.neighborhoods import Neighborhoods
from stencild.kernels.frames import principal_axes
from stencild.kernels.simd import LANES
from stencild.kernels.tiles import empty_vectors, tile, untile

ROUGH = 0.1
"""The limit on the heights' distance from their fit, over the tangential spread."""
UNSTEADY = 0.015
"""The limit on the standard deviation, in radians, that this distance gives an estimated normal."""
_TRUSTED = 4.0  # A given normal is kept within this many such deviations of the estimate.


@dataclass(frozen=True, eq=False)
class Charts:
    """For `n` targets on a `t`-dimensional surface in `d` dimensions."""

    axes: Floats  # (n, d, d): t tangents, then the normals, as rows
    coordinates: Floats  # (n, d, k): the offsets along those axes
    dim: int  # t
    given_normals: bool


@dataclass(frozen=True, eq=False)
class LocalGeometry:
    """The surface at each target. Operators are coefficients on the plain derivatives."""

    gradient: Floats  # (n, d, derivatives)
    laplacian: Floats  # (n, derivatives)
    normals: Floats  # (n, d)
    curvatures: Floats  # (n, t), rising; positive where it bends away from the normal
    misfit: Floats  # The standard deviation of the heights about their fit.
    relative_misfit: Floats  # That over the tangential spread.
    rough: NDArray[np.bool_]  # Whether that leaves the normal in doubt.
    far: NDArray[
        np.bool_
    ]  # Whether the target is farther from the sheet than its neighbours reach.


def flatten(
    neighborhoods: Neighborhoods, dim: int, normals: Floats | None
) -> tuple[Neighborhoods, Charts]:
    """The neighbourhoods in `dim` tangent coordinates, and what that leaves out."""
    tiles, ambient = neighborhoods.offsets.shape[:2]
    if normals is None:
        spread = neighborhoods.offsets - neighborhoods.offsets.mean(axis=2, keepdims=True)
        tiled_axes = empty_vectors(tiles, ambient, ambient)
        principal_axes(spread, np.ones((tiles, LANES)), tiled_axes)
        widths = untile(np.einsum("tdkl,tdkl->tdl", spread, spread), neighborhoods.size)
        widest_first = np.argsort(-widths, axis=1)[:, :, None]
        axes = np.take_along_axis(untile(tiled_axes, neighborhoods.size), widest_first, axis=1)
        widths = -np.sort(-widths, axis=1)
        # A long neighbourhood may sag by more than it is wide, which then passes for its height.
        if len(long := np.flatnonzero(widths[:, dim - 1] < 0.03 * widths[:, 0])):
            ways = neighborhoods.offsets[long // LANES, ..., long % LANES].swapaxes(1, 2)
            nearest = np.square(ways).sum(axis=2).argmin(axis=1)
            others = principal_directions(ways - ways[np.arange(len(long)), nearest, None])
            swapped = (
                np.square(others[:, dim:] @ axes[long, :dim].swapaxes(1, 2)).sum((1, 2)) > 0.25
            )
            axes[long[swapped]] = others[swapped]
    else:
        axes = _completed(normals)
    coordinates = axes @ untile(neighborhoods.offsets, neighborhoods.size)
    flat = replace(neighborhoods, offsets=tile(coordinates[:, :dim]))
    return flat, Charts(axes, coordinates, dim, normals is not None)


def _completed(normals: Floats) -> Floats:
    """Orthonormal rows that end with the normal, by a Householder reflection."""
    unit = normals / np.abs(normals).max(axis=1, keepdims=True)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    mirror = unit.copy()
    mirror[:, -1] += np.where(unit[:, -1] < 0, -1.0, 1.0)
    outer = mirror[:, :, None] * mirror[:, None, :]
    axes = np.eye(unit.shape[1]) - 2 * outer / np.trace(outer, axis1=1, axis2=2)[:, None, None]
    axes[:, -1] = unit
    return np.asarray(axes)


def measure(charts: Charts, derivatives: Floats, degree: int, slopes_matter: bool) -> LocalGeometry:
    """From `(n, derivatives, k)` stencils of a `degree`, for the derivatives up to the second."""
    order = min(degree, 2)
    dim, count = charts.dim, len(charts.axes)
    tangent, heights = charts.coordinates[:, :dim], charts.coordinates[:, dim:]
    jets = heights @ derivatives.swapaxes(1, 2)  # (n, d - t, derivatives)
    known = np.isfinite(jets)
    jets = np.where(known, jets, 0.0)
    powers = np.array(monomials(dim, order))
    model = (jets / np.where(powers.max(axis=1) == 2, 2.0, 1.0)) @ vandermonde(
        tangent.swapaxes(1, 2), order
    ).swapaxes(1, 2)
    size, spread = tangent.shape[2], np.sqrt(np.square(tangent).sum(axis=1).mean(axis=1)) + 1e-300
    misfit = np.sqrt(np.square(heights - model).sum(axis=1).mean(axis=1))
    fitted = min(max(degree, 2), 4)
    # That misfit holds the curvature which a fit of another degree follows, or does not.
    if len(at := np.flatnonzero(misfit > SMOOTH * spread)) and size > basis_size(dim, fitted):
        local = charts.coordinates[at].swapaxes(1, 2)
        each = [misfit_of(local[..., [*range(dim), h]], fitted) for h in range(dim, local.shape[2])]
        misfit[at] = np.linalg.norm(each, axis=0)
    slope = jets[:, :, 1 : 1 + dim]
    unsteady = misfit * np.sqrt(np.square(derivatives[:, 1 : 1 + dim]).sum(axis=2).max(axis=1))
    rough = misfit > ROUGH * (3 - order) * spread
    if charts.given_normals:
        slope = slope * (np.linalg.norm(slope, axis=(1, 2)) > _TRUSTED * unsteady)[:, None, None]
    elif slopes_matter:
        rough |= unsteady > UNSTEADY
    far = np.square(jets[:, :, 0]).sum(axis=1) > np.square(tangent).sum(axis=1).max(axis=1)
    bending = np.zeros((*slope.shape, dim))
    first, second = np.triu_indices(dim)
    if order > 1:
        bending[:, :, first, second] = bending[:, :, second, first] = jets[:, :, 1 + dim :]
    inverse_metric = np.linalg.inv(np.eye(dim) + slope.swapaxes(1, 2) @ slope)
    tangents = charts.axes[:, :dim] + slope.swapaxes(1, 2) @ charts.axes[:, dim:]
    duals = inverse_metric @ tangents

    gradient = np.zeros((count, charts.axes.shape[1], len(powers)))
    gradient[:, :, 1 : 1 + dim] = duals.swapaxes(1, 2)
    laplacian = np.zeros((count, len(powers)))
    mean_bending = np.einsum("nab,nhab->nh", inverse_metric, bending)
    if order > 1:
        laplacian[:, 1 : 1 + dim] = -np.einsum("nh,nha->na", mean_bending, slope @ inverse_metric)
        laplacian[:, 1 + dim :] = inverse_metric[:, first, second] * np.where(first == second, 1, 2)

    # The parts of the height axes that are normal to the surface.
    across = charts.axes[:, dim:] - slope @ duals
    if slope.shape[1] == 1:
        normals = across[:, 0] / np.linalg.norm(across[:, 0], axis=1, keepdims=True)
        form = -bending[:, 0] * np.einsum("nd,nd->n", charts.axes[:, dim], normals)[:, None, None]
        curvatures = _principal_values(inverse_metric @ form)
    else:  # A curve in space: its normal points away from the centre of curvature.
        bend = -np.einsum("nh,nhd->nd", mean_bending, across)
        curvatures = np.linalg.norm(bend, axis=1, keepdims=True)
        normals = np.where(curvatures > 0, bend, across[:, 0])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    normals[~known[:, :, 1 : 1 + dim].all(axis=(1, 2))] = np.nan
    curvatures[~known.all(axis=(1, 2)) | (order < 2)] = np.nan
    return LocalGeometry(
        gradient, laplacian, normals, curvatures, misfit, misfit / spread, rough, far
    )


def _principal_values(matrices: Floats) -> Floats:
    """The rising, real eigenvalues of Weingarten maps."""
    if matrices.shape[1] != 2:
        return np.sort(np.linalg.eigvals(matrices).real, axis=1)
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    half_gap = np.sqrt(np.maximum((a - d) ** 2 / 4 + b * c, 0.0))
    return np.column_stack([(a + d) / 2 - half_gap, (a + d) / 2 + half_gap])
