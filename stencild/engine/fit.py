"""One batch: shift and scale, look up, solve, verify."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats, basis_size
from stencild.core.neighbors import Ints
from stencild.core.operators import coefficient_at
from stencild.engine.functionals import multiplicities, sample_tiles
from stencild.engine.job import Job
from stencild.geometry import surfaces
from stencild.geometry.frames import Frames, fit_frames
from stencild.geometry.neighborhoods import Cloud, Neighborhoods, collect, normalize
from stencild.kernels import verify
from stencild.kernels.gather import LENGTH, NOISE, SUPPORT
from stencild.kernels.monomials import monomial_recipe, sample_recipe
from stencild.kernels.simd import LANES
from stencild.kernels.tiles import Workspace, tile, untile
from stencild.plugin.batch import NO_SAMPLES, Batch, Tiles


@dataclass(frozen=True, eq=False)
class Group:
    """Targets with `count` neighbours each: those of `cloud` at `indices[start:start + count]`."""

    cloud: Cloud
    rows: Ints
    centers: Floats
    indices: Ints
    starts: Ints
    count: int


@dataclass(frozen=True, eq=False)
class Prepared:
    """A batch, and what the host keeps to itself to judge it and to scale it back."""

    batch: Batch
    hoods: Neighborhoods
    framed: bool
    unframed: Floats  # The functionals on the monomials of `hoods.offsets`.
    unframed_samples: Floats
    scale: Floats  # (tiles, q)
    sample_norms: Floats | None  # (tiles, k)
    charts: surfaces.Charts | None


@dataclass(frozen=True, eq=False)
class Fit:
    """Tiled results. The true weights are `weights * scale`."""

    hoods: Neighborhoods
    weights: Floats
    scale: Floats
    amplification: Floats  # (tiles, q); NaN where an operator is not exact
    reused: NDArray[np.bool_] | None  # Which rows came from the cache, if any did.
    shape: surfaces.Shape | None = None


def prepare(job: Job, group: Group, space: Workspace) -> Prepared:
    """Normalise a group's neighbourhoods, and express the operators in their coordinates."""
    request, functionals = job.request, job.functionals
    hoods = collect(group.cloud, group.centers, group.indices, group.starts, group.count, space)
    charts = None
    if request.surface:
        normals = None if request.normals is None else request.normals[group.rows]
        hoods, charts = surfaces.flatten(hoods, request.fit_dim, normals)
    normalize(hoods, job.radii(group.rows), space)
    # Cells are placed about the target as it was given, before any periodic wrapping.
    centers = group.centers if request.period is None else request.targets[group.rows]
    unframed, scale = functionals.at(group.rows, centers, hoods)
    frames = fit_frames(hoods, space)

    samples = unframed_samples = NO_SAMPLES
    sample_order, sample_norms = -1, None
    if request.samples is not None:
        sample_order = request.samples.order
        lengths = hoods.facts[:, LENGTH]
        by_point, sample_norms = sample_tiles(request.samples, hoods.columns, lengths)
        samples = unframed_samples = by_point.swapaxes(1, 2).copy()
        if frames is not None:
            samples = frames.express(by_point, sample_order).swapaxes(1, 2).copy()
            stretch = np.linalg.norm(samples, axis=1, keepdims=True)
            samples /= stretch
            unframed_samples /= stretch
            sample_norms *= stretch[:, 0]
    tiles = Tiles(
        points=hoods.offsets if frames is None else frames.points,
        distances=hoods.distance,
        functionals=unframed if frames is None else frames.express(unframed, functionals.order),
        samples=samples,
        noise=hoods.facts[:, NOISE].copy(),
        metric=_metric(hoods, frames),
    )
    batch = Batch(hoods.size, request.degree, functionals.order, tiles, sample_order, space)
    return Prepared(
        batch, hoods, frames is not None, unframed, unframed_samples, scale, sample_norms, charts
    )


def _metric(hoods: Neighborhoods, frames: Frames | None) -> Floats:
    per_square = (1.0 / np.square(hoods.facts[:, SUPPORT]))[:, None, None]
    if frames is None:
        return per_square
    identity = np.eye(frames.extents.shape[1])[:, :, None]
    return np.asarray(per_square * identity * np.square(frames.extents)[:, None])


def fit(job: Job, group: Group, space: Workspace) -> Fit:
    """Verified weights for a group."""
    prepared = prepare(job, group, space)
    weights, amplification, reused = job.memo.solve(
        prepared.batch, job.solver, lambda w, tolerance: _judge(job, prepared, w, tolerance, space)
    )
    if prepared.framed:
        _judge_truncation(job, prepared, weights, amplification, space)
    if prepared.sample_norms is not None:
        weights = weights / prepared.sample_norms[:, None]
    result = Fit(prepared.hoods, weights, prepared.scale, amplification, reused)
    return result if prepared.charts is None else _on_surface(job, group, prepared.charts, result)


def _judge(
    job: Job, prepared: Prepared, weights: Floats, tolerance: float, space: Workspace
) -> Floats:
    batch, tiles = prepared.batch, prepared.batch.tiles
    (_, q, k), m = batch.shape, len(batch.recipe)
    amplification = np.empty((len(tiles.points), q, LANES))
    verify.judge(
        tiles.points, tiles.samples, tiles.functionals, prepared.unframed, weights, batch.recipe,
        batch.sampling, batch.degree, job.functionals.reference, tolerance,
        space.vectors("method basis", m, k), space.vectors("residual", q, m),
        space.vectors("reach", k), amplification,
    )  # fmt: skip
    return amplification


def _judge_truncation(
    job: Job, prepared: Prepared, weights: Floats, amplification: Floats, space: Workspace
) -> None:
    batch, hoods = prepared.batch, prepared.hoods
    higher = batch.degree + 2
    verify.judge_truncation(
        hoods.offsets, prepared.unframed_samples, prepared.unframed, weights, hoods.facts,
        monomial_recipe(batch.dim, higher), sample_recipe(batch.dim, higher, batch.sample_order),
        multiplicities(batch.dim, batch.degree), job.functionals.reference,
        space.vectors("higher", basis_size(batch.dim, higher), batch.shape[2]), amplification,
    )  # fmt: skip


def _on_surface(job: Job, group: Group, charts: surfaces.Charts, plain: Fit) -> Fit:
    """Combine the stencils of the plain derivatives into the tangential operators."""
    count, order = len(group.rows), job.functionals.order
    growth = untile(plain.amplification, count)
    derivatives = untile(plain.weights * plain.scale[:, :, None], count)
    derivatives[np.isnan(growth)] = np.nan
    shape = surfaces.measure_shape(charts, derivatives, order, group.centers - job.box[0])
    derivatives[np.isnan(growth)] = 0.0

    operators = job.request.operators.values()
    mix = np.zeros((count, len(operators), derivatives.shape[1]))
    amplification = np.empty(mix.shape[:2])
    for i, operator in enumerate(operators):
        for powers, coefficient in operator.terms.items():
            factor = np.reshape(coefficient_at(coefficient, group.rows), (-1, 1))
            if sum(powers) == 0:
                mix[:, i, :1] += factor
            elif sum(powers) == 1:
                mix[:, i] += factor * shape.gradient[:, powers.index(1)]
            elif powers[0] == 2:  # It stands for the whole Laplacian.
                mix[:, i] += factor * shape.laplacian
        amplification[:, i] = growth[:, : basis_size(charts.dim, operator.order)].max(axis=1)
    tiled = tile(amplification)
    return Fit(
        plain.hoods, tile(mix @ derivatives), np.ones_like(tiled), tiled, plain.reused, shape
    )
