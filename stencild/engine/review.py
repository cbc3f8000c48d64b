"""The doubts that no choice of neighbours removes, and that take the cloud to see."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints
from stencild.core.parallel import run_all, spans
from stencild.engine.doubts import Doubt
from stencild.engine.job import Job
from stencild.engine.rows import Rows, Verdicts
from stencild.engine.selection import Searched, default_count
from stencild.geometry import creases, metric, survey
from stencild.geometry.query import Query

_FAR = 2.5  # A target is far at this many times the reach of its nearest site's own stencil.
_SPANS = 0.4  # Neighbours span an axis if they reach this share of it each way.
_FLAT = 1e-7  # The height, over their reach, below which neighbours lie on a true plane.
_BESIDE = 2.5  # In the first neighbours' reach, how near a site off a sheet must be to count.
_CHUNK = 2048

Mask = NDArray[np.bool_]


def review(
    job: Job, searched: Searched, rows: Rows, bounds: Floats
) -> tuple[Ints, Verdicts, Floats]:
    """The rows in doubt, their verdicts, and how far from each target sites were looked at.

    `bounds` is the square of that so far, in the query's order.
    """
    request, query, search, verdicts = job.request, searched.query, searched.search, rows.verdicts
    doubts, reach = np.zeros(len(query), dtype=np.uint8), np.empty(len(query))
    reach[query.rows] = bounds

    def check(doubt: Doubt, suspects: Mask, test: Callable[..., tuple[Mask, Any]]) -> None:
        if not suspects.any():
            return
        at = np.flatnonzero(suspects[query.rows])
        chunks = [query[at[span]] for span in spans(len(at), _CHUNK)]
        results = run_all(partial(test, job, searched, rows), chunks, job.control)
        for some, (found, looked) in zip(chunks, results, strict=True):
            doubts[some.rows[found]] = doubt
            reach[some.rows] = np.maximum(reach[some.rows], looked)

    if request.is_automatic and request.order and request.fit_dim == request.dim:
        if request.cloud.body.unit is None and request.cloud.mesh is None:
            spanning = query.rows[_spans_an_axis(job, searched)]
            doubts[spanning[~verdicts["follows"][spanning]]] = Doubt.SPAN
        confined = verdicts["confined"] | on_one_sheet(job, verdicts)
        check(Doubt.SHEET, confined & (verdicts["missing"] == 0), _leaves_sheet)
    if not request.at_points:
        check(Doubt.FAR, verdicts["hollow"], _is_far)
    if request.surface and request.fit_dim == request.dim - 1:
        check(Doubt.TWO_SHEETS, _may_be_doubled(job, verdicts), _has_two_sheets)
    if query.unsure is not None:
        doubts[query.rows[query.unsure]] = Doubt.SIDE
    if search.two_sided is not None and search.sites.members is not None:
        # Points that coincide on a wall were merged, and which side each was meant for is unknown.
        merged = np.zeros(len(request.points), dtype=bool)
        merged[search.sites.tree.order[search.two_sided]] = True
        merged &= search.sites.members.lengths > 1
        doubts[np.logical_or.reduceat(merged[rows.pattern.indices], rows.indptr[:-1])] = Doubt.SIDE
    doubted = np.flatnonzero(doubts)
    revised = verdicts.take(doubted)
    revised["doubt"] = np.maximum(revised["doubt"], doubts[doubted])
    return doubted, revised, np.sqrt(reach, out=reach)


def _may_be_doubled(job: Job, verdicts: Verdicts) -> Mask:
    misfit = verdicts["relative_misfit"]
    if not (misfit > creases.SMOOTH).any():
        return np.zeros(len(misfit), dtype=bool)
    usual = survey.roughness(job.request)
    if not usual.half_gap:
        return np.asarray(misfit > max(4 * usual.relative, creases.SMOOTH))
    # Clean neighbours may still be those of the other sheet than a target's.
    return np.asarray(
        ((misfit > creases.SMOOTH) | (not job.request.at_points)) & ~verdicts["empty"]
    )


def on_one_sheet(job: Job, first: Verdicts) -> bool:
    """Whether the whole cloud is a curve or a surface. It is asked only if many rows are thin."""
    thin = first["stretched"] | (first["lined"] > 0)
    return 4 * int(np.count_nonzero(thin)) > len(first) and survey.sheet(job.request) > 0


def _spans_an_axis(job: Job, searched: Searched) -> Ints:
    """Positions in the query."""
    extents = np.ptp(survey.box(job.request), axis=0)
    if extents.min() >= 0.25 * extents.max():
        return np.empty(0, dtype=np.int64)
    least = extents[survey.narrow_axes(job.request)].min(initial=np.inf)
    local = searched.bounds < (0.1 * extents.max()) ** 2
    return np.flatnonzero(local & (searched.bounds >= (_SPANS * least) ** 2))


def _leaves_sheet(job: Job, searched: Searched, rows: Rows, some: Query) -> tuple[Mask, Floats]:
    """Which rows take a derivative from how their curve or surface bends or wobbles."""
    search, reach = searched.search, searched.row_bounds[some.rows]
    ways = np.nan_to_num(search.ways(some, searched.count, job.control)[0])
    heights = np.square(ways @ metric.principal_directions(ways)[:, -1, :, None]).max(axis=(1, 2))
    bent = (
        heights > _FLAT**2 * reach
    )  # On a true plane, a row that is exact asks nothing across it.
    at = np.flatnonzero(bent)
    if len(at) and search.links is None:  # A borehole in a terrain serves the rows beside it.
        sites = search.anchors(some[at], job.control)
        found = metric.along_lines(search, sites, job.request.dim - 1, job.control)
        bent[at] = (found.steepness < survey.STEEP) | (found.distance > _BESIDE**2 * reach[at])
    return bent, (_BESIDE + 1) ** 2 * reach


def _is_far(job: Job, searched: Searched, rows: Rows, some: Query) -> tuple[Mask, Floats]:
    """Which targets are farther from the data than the data's own stencils reach."""
    request, search, control = job.request, searched.search, job.control
    sites = search.anchors(some, control)
    gaps = np.linalg.norm(search.between(some.centers, sites.centers), axis=1)
    if search.links is not None:
        reach = looked = search.rings(sites, 2, control).bounds
    else:
        stretch = metric.along_lines(search, sites, request.fit_dim - 1, control)
        stretch.metrics[stretch.steepness < survey.STEEP] = np.eye(request.dim)
        count = default_count(request.fit_dim, 2)
        reach = search.nearest(replace(sites, metrics=stretch.metrics), count, control).bounds
        looked = np.maximum(reach, stretch.reach)
    least = survey.diagonal(request) / 4 if request.degree == 0 else 0
    return (gaps > _FAR * np.sqrt(reach)) & (gaps > least), (gaps + np.sqrt(looked)) ** 2


def _has_two_sheets(job: Job, searched: Searched, rows: Rows, some: Query) -> tuple[Mask, Floats]:
    ways, bounds = searched.search.ways(some, creases.pool_size(job.request.dim), job.control)
    found = np.asarray(~np.isnan(ways).any(axis=(1, 2)))
    if found.any():
        found[found] = creases.two_sheets(ways[found], survey.roughness(job.request).half_gap)
    return found, np.minimum(bounds, 1e300)
