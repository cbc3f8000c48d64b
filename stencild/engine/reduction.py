"""`on_failure="reduce"`: falling to the highest degree that is exact."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from stencild.core.neighbors import Ints
from stencild.core.parallel import run_all, spans
from stencild.engine.job import Job
from stencild.engine.selection import part_size
from stencild.engine.sweep import Part, solve_part
from stencild.engine.table import Table
from stencild.geometry.neighborhoods import Cloud
from stencild.kernels.assemble import copy_runs


def reduce_degree(job: Job, table: Table, degrees: NDArray[np.int8]) -> None:
    """Solve each missing operator again on the same neighbours, and note the degree reached."""
    request = job.request
    lowest = max(
        int(bool(request.surface)), 0 if request.samples is None else request.samples.order
    )
    failed = np.flatnonzero((table.missing > 0) & ~table.empty)
    for which, (name, operator) in enumerate(request.operators.items()):
        for degree in range(request.degree - 1, max(operator.order, lowest) - 1, -1):
            rows = failed[np.isnan(table.data[which, table.indptr[failed]])]
            if not len(rows):
                break
            lower = job.lowered(degree, [name])
            size = part_size(job, len(rows), 2 * job.basis_size)
            for solved in run_all(
                lambda some, lower=lower, which=which: _retry(lower, table, which, some),  # type: ignore[misc]
                [rows[at] for at in spans(len(rows), size)],
                job.control,
            ):
                degrees[solved] = np.minimum(degrees[solved], degree)


def _retry(job: Job, table: Table, which: int, rows: Ints) -> Ints:
    request = job.request
    cloud = Cloud.of(request.points, request.period)
    lower = solve_part(job, Part(cloud, rows, request.targets[rows], table.pattern.take(rows)))
    exact = np.flatnonzero(lower.missing == 0)
    solved = rows[exact]
    lengths = np.diff(lower.indptr)[exact]
    copy_runs(lower.data[0], lower.indptr[exact], lengths, table.data[which], table.indptr[solved])
    table.missing[solved] -= 1
    table.rough[solved] |= lower.rough[exact]
    table.shape[solved] = np.where(
        np.isnan(table.shape[solved]), lower.shape[exact], table.shape[solved]
    )
    table.amplification[solved] = np.maximum(
        table.amplification[solved], lower.amplification[exact]
    )
    return solved
