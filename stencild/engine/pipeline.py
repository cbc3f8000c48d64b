"""The engine: from a checked request to a result."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from stencild.cache import Cache
from stencild.core.control import Control
from stencild.core.errors import DegenerateError
from stencild.core.neighbors import Ints
from stencild.core.parallel import run_all
from stencild.core.request import Request
from stencild.core.result import Stencils
from stencild.core.status import Status
from stencild.engine import diagnosis, head_start
from stencild.engine.fit import Group
from stencild.engine.job import Allowance, Job, Solver
from stencild.engine.reduction import reduce_degree
from stencild.engine.repair import repair
from stencild.engine.selection import Search, select
from stencild.engine.sweep import solve_group
from stencild.engine.table import EXTRAPOLATES_ABOVE, WEAK_ABOVE, Table
from stencild.plugin.registry import Registry, installed

_log = logging.getLogger(__name__)
_LARGEST_INT32 = 2**31 - 1
_NO_ROWS = np.empty(0, dtype=np.int64)


class Engine:
    """Serves the library, the daemon and the CLI. Any number of threads may share one."""

    def __init__(self, cache: Cache | None = None, registry: Registry | None = None) -> None:
        self.cache = cache or Cache()
        self.registry = registry or installed()

    def compute(self, request: Request, control: Control | None = None) -> Stencils:
        """The stencils. It raises for FAILED rows if asked to, and leaves warning to the caller."""
        control = control or Control()
        solver = Solver.configured(self.registry.get(request.method), request)
        with self.cache.visit(request, solver.method, solver.options, control) as visit:
            if visit.recalled is not None:
                if control.progress is not None:
                    control.progress(len(request.targets))
                return visit.recalled
            result = _solve(
                Job(request, solver, control, visit.shapes, Allowance(request, control))
            )
            visit.remember(result)
            return result


def _solve(job: Job) -> Stencils:
    request = job.request
    if request.method == head_start.METHOD and job.control.threads != 1:
        head_start.give_head_start()
    table, search = _first_pass(job)
    grown = _NO_ROWS
    if search is not None and request.neighbors is None and request.radius is None:
        grown = repair(job, search, table)
    degrees = np.full(len(request.targets), request.degree, dtype=np.int8)
    if request.on_failure == "reduce":
        reduce_degree(job, table, degrees)
    status, warning = _verdicts(job, table, grown, degrees)
    if table.repeats:
        table.add_up_repeats()
    if search is not None and search.sites.members is not None:
        table.spread(search.sites.members, job.control)

    index = np.int32 if table.indptr[-1] <= _LARGEST_INT32 else np.int64
    result = Stencils(
        shape=(len(request.targets), len(request.points)),
        dim=request.dim,
        indptr=table.indptr.astype(index),
        indices=table.pattern.indices.astype(index, copy=False),
        weights=dict(zip(request.operators, table.weights(), strict=True)),
        status=status,
        degree=degrees,
        amplification=table.amplification,
        cache_hits=int(np.count_nonzero(table.reused)),
        warning=warning,
    )
    if request.surface:
        normals, curvatures = map(np.ascontiguousarray, np.hsplit(table.shape, [request.dim]))
        return replace(result, normals=normals, curvatures=curvatures)
    return result


def _first_pass(job: Job) -> tuple[Table, Search | None]:
    """Solve every target on the neighbours first selected for it."""
    parts, search = select(job) if len(job.request.targets) else ([], None)
    lengths = np.empty(len(job.request.targets), dtype=np.int64)
    for part in parts:
        lengths[slice(None) if search is None else part.rows] = part.lists.lengths
    table = Table(job.request, lengths, spare=0 if search is None else int(lengths.sum()) // 2)

    def solve(group: Group) -> None:
        solve_group(job, group, table, group.rows)
        if job.control.progress is not None:
            job.control.progress(len(group.rows))

    run_all(solve, (group for part in parts for group, _ in part.groups(job)), job.control)
    return table, search


def _verdicts(job: Job, table: Table, grown: Ints, degrees: Ints) -> tuple[np.ndarray, str]:
    """Each row's status, and the warning. Also marks the degree and amplification of failures."""
    status = np.zeros(len(degrees), dtype=np.uint8)
    status[grown] = Status.GROWN.value
    weak = (table.amplification > WEAK_ABOVE) | (table.gap > EXTRAPOLATES_ABOVE) | table.rough
    status[weak] = Status.WEAK.value
    if job.request.on_failure == "reduce":
        status[degrees < job.request.degree] = Status.REDUCED
    failed = table.missing.nonzero()[0]
    if len(failed):
        if job.request.on_failure == "raise":
            raise DegenerateError(diagnosis.failure_message(job, table, failed), failed.tolist())
        if diagnosis.method_is_to_blame(job, table, int(failed[0])):
            _log.warning("%s", diagnosis.failure_message(job, table, failed))
        status[failed], degrees[failed], table.amplification[failed] = Status.FAILED, -1, np.inf
    rows = (status == Status.WEAK.value).nonzero()[0]
    return status, diagnosis.weak_message(job, table, rows) if len(rows) else ""
