"""Solving many targets: grouping them by size into bounded batches, and writing their rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stencild.core.basis import Floats, basis_size
from stencild.core.errors import InputError
from stencild.core.neighbors import Ints, NeighborLists
from stencild.core.parallel import spans, thread_count
from stencild.engine.fit import Group, fit
from stencild.engine.job import Job
from stencild.engine.table import Table
from stencild.geometry.neighborhoods import Cloud
from stencild.kernels.assemble import write_rows
from stencild.kernels.gather import GAP, LENGTH, MAX_NEIGHBORS
from stencild.kernels.simd import LANES
from stencild.kernels.tiles import borrowed_workspace, tile_count

_BATCH_BYTES = 3 << 20  # Large enough to hide Python, small enough for the last-level cache.
_BATCH_FLOPS = 1 << 28  # Bounds the wait for a cancellation.
_WINDOW = 1 << 16  # Rows that are sorted by size together.


@dataclass(frozen=True, eq=False)
class Part:
    """Some targets, and their neighbours in a cloud."""

    cloud: Cloud
    rows: Ints
    centers: Floats
    lists: NeighborLists

    def groups(self, job: Job) -> Iterator[tuple[Group, Ints | slice]]:
        """Batches of one size, each with its positions in the part. Nothing is padded."""
        indptr = self.lists.indptr
        for window in spans(len(self.rows), _WINDOW):
            lengths = indptr[window.start + 1 : window.stop + 1] - indptr[window]
            if len(lengths) == 1 or lengths.min() == lengths.max():
                for span in spans(len(lengths), _batch_rows(job, int(lengths[0]), len(lengths))):
                    at = slice(window.start + span.start, window.start + span.stop)
                    yield self._group(at, int(lengths[0])), at
                continue
            order = np.argsort(lengths.astype(np.min_scalar_type(lengths.max())), kind="stable")
            for same in np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1):
                count = int(lengths[same[0]])
                for span in spans(len(same), _batch_rows(job, count, len(same))):
                    chosen = window.start + same[span]
                    yield self._group(chosen, count), chosen

    def _group(self, at: Ints | slice, count: int) -> Group:
        lists = self.lists
        return Group(
            self.cloud, self.rows[at], self.centers[at], lists.indices, lists.indptr[at], count
        )


def _batch_rows(job: Job, count: int, available: int) -> int:
    if count >= MAX_NEIGHBORS:
        raise InputError(
            f"A target has {count:,} neighbors; the most is {MAX_NEIGHBORS - 1:,}. "
            "Use a smaller radius or fewer neighbors."
        )
    request, size = job.request, job.basis_size
    operators = len(job.functionals.operators) + len(request.operators) * bool(request.surface)
    row_bytes = 8 * (count * (request.dim + operators + 2) + 16)
    if job.functionals.constant is None:
        row_bytes += 8 * operators * size
    if request.samples is not None:
        row_bytes += 8 * count * basis_size(request.dim, request.samples.order)
    if not job.solver.method.cheap:  # Room for a method that builds each row's matrices at once.
        row_bytes += 2 * (count + size) ** 2
    tiles = min(_BATCH_BYTES // row_bytes, _BATCH_FLOPS // (max(count, 1) * size**2)) // LANES
    rows = LANES * max(min(tiles, tile_count(available)), 1)
    tile_bytes = (
        8 * LANES * (count + size) * (2 * size + basis_size(request.dim, request.degree + 2))
    )
    job.need_scratch(thread_count(job.control) * (4 * rows * row_bytes + tile_bytes))
    return rows


def solve_group(job: Job, group: Group, table: Table, slots: Ints) -> None:
    """Solve, verify and scale back a group into the table's rows `slots`."""
    starts = table.indptr[slots]
    if group.count == 0:
        table.indices[starts] = group.cloud.columns[0] if len(group.cloud.columns) else 0
        table.data[:, starts] = table.shape[slots] = np.nan
        table.amplification[slots], table.missing[slots] = 0.0, len(table.data)
        return
    worst, missing = np.empty(len(slots)), np.empty(len(slots), dtype=np.int32)
    with borrowed_workspace() as space:
        result = fit(job, group, space)
        write_rows(
            result.weights, result.scale, result.amplification, result.hoods.columns, starts,
            table.indices, table.data, worst, missing,
        )  # fmt: skip
        gap = result.hoods.fact(GAP).copy()
        if job.request.degree == 0:  # A mean of values is safe anywhere near the cloud.
            np.minimum(gap, result.hoods.fact(LENGTH) * 8 / (job.box[1] or np.inf), out=gap)
    table.amplification[slots] = worst
    if np.count_nonzero(missing):
        table.missing[slots] = missing
    if np.count_nonzero(gap):
        table.gap[slots] = np.minimum(gap, 1e30)
    if result.reused is not None:
        table.reused[slots] = result.reused
    if result.shape is not None:
        table.rough[slots] = result.shape.rough
        table.shape[slots] = np.hstack([result.shape.normals, result.shape.curvatures])
    if result.hoods.repeats:
        table.repeats = True


def solve_part(job: Job, part: Part) -> Table:
    """A table of the part alone, on the calling thread."""
    table = Table(job.request, part.lists.lengths)
    slots = np.arange(len(part.rows))
    for group, at in part.groups(job):
        job.control.checkpoint()
        solve_group(job, group, table, slots[at])
    return table
