"""The engine: from a checked request to a result."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from stencild.cache import Cache, ShapeMemo
from stencild.core.basis import Floats
from stencild.core.control import Control
from stencild.core.parallel import thread_count
from stencild.core.request import Request
from stencild.core.result import Stencils
from stencild.core.scaling import without_scale
from stencild.engine import head_start, stable
from stencild.engine.crowds import thin_crowds
from stencild.engine.forecast import guarded
from stencild.engine.job import Budget, Job, Solver
from stencild.engine.reduction import reduce_degree
from stencild.engine.repair import repair
from stencild.engine.review import review
from stencild.engine.selection import select
from stencild.engine.spaces import Space, space_of
from stencild.engine.statuses import judged
from stencild.engine.stored import is_still_right
from stencild.engine.sweep import solve_all
from stencild.plugin.registry import Registry, installed

_LARGEST_INT32 = 2**31 - 1


class Engine:
    """Serves the library, the daemon and the CLI. Any number of threads may share one."""

    def __init__(self, cache: Cache | None = None, registry: Registry | None = None) -> None:
        self.cache = cache or Cache()
        self.registry = registry or installed()

    def compute(self, request: Request, control: Control | None = None) -> Stencils:
        """The stencils. It raises for FAILED rows if asked to, and leaves warning to the caller."""
        control = control or Control()
        space, solver = self._configured(request)
        method = solver.method
        if stable.is_composed(space.request, method):
            method = replace(method, version=f"{method.version}, composed {stable.REVISION}")
        with self.cache.visit(space.request, method, solver.options, control) as visit:
            stored = visit.recalled
            if stored is not None and visit.is_old:
                solve = partial(self._plain, control=control)
                stored = stored if is_still_right(space.request, stored, solve) else None
            if stored is not None:
                if control.progress is not None:
                    control.progress(len(request.targets))
                return stored
            result, _ = self._run(space, solver, control, visit.shapes)
            visit.remember(result)
            return result

    def explore(self, request: Request, control: Control) -> tuple[Stencils, Floats]:
        """The stencils, solved afresh, and how far from each target points were looked at."""
        space, solver = self._configured(request)
        with Cache().visit(space.request, solver.method, solver.options, control) as visit:
            return self._run(space, solver, control, visit.shapes)

    def _run(
        self, space: Space, solver: Solver, control: Control, shapes: ShapeMemo
    ) -> tuple[Stencils, Floats]:
        if stable.is_composed(space.request, solver.method):
            return stable.compose(space.request, solver.method, self._plain, control)
        return _solve(_job(space, solver, control, shapes))

    def _plain(self, request: Request, control: Control) -> tuple[Stencils, Floats]:
        """One fit on each neighbourhood, whatever the method."""
        space, solver = self._configured(request)
        with self.cache.visit(space.request, solver.method, solver.options, control, False) as part:
            return _solve(_job(space, solver, control, part.shapes))

    def _configured(self, request: Request) -> tuple[Space, Solver]:
        method = self.registry.get(request.method)
        space = space_of(
            without_scale(request.for_method([option.name for option in method.options]))
        )
        return space, Solver.configured(method, space)


def _job(space: Space, solver: Solver, control: Control, memo: ShapeMemo) -> Job:
    control = guarded(control, space.request)
    return Job(space, solver, control, memo, Budget(space.request, control, solver))


def _solve(job: Job) -> tuple[Stencils, Floats]:
    request, control = job.request, job.control
    if request.method == head_start.METHOD and thread_count(control) > 1:
        head_start.give_head_start()
    parts, searched = select(job)
    rows = solve_all(job, parts, searched is not None)
    del parts  # As large as the result's pattern.
    grown, reach = np.zeros(len(request.targets), dtype=bool), np.zeros(len(request.targets))
    if searched is not None:
        bounds = searched.bounds
        if request.is_automatic:
            patches, looked_at, verdicts, bounds = repair(job, searched, rows)
            rows = rows.patched(patches, control).with_verdicts(looked_at, verdicts)
            for patch in patches:
                grown[patch.rows] = True
        doubted, verdicts, reach = review(job, searched, rows, bounds)
        rows = rows.with_verdicts(doubted, verdicts)
    degrees = np.full(len(grown), request.degree, dtype=np.int8)
    if request.on_failure == "reduce":
        reduced = reduce_degree(job, rows)
        rows = rows.patched([patch for patch, _ in reduced], control)
        for patch, lowered in reduced:
            degrees[patch.rows] = lowered
    members = None if searched is None else searched.search.sites.members
    if members is not None and request.is_automatic:
        rows, members = thin_crowds(rows, members)
    fields = judged(job, rows, grown, degrees)
    fields.update(job.space.finished(rows.verdicts, control))
    if np.count_nonzero(rows.verdicts["repeats"]):
        rows = rows.without_repeats()
    if members is not None:
        rows = rows.spread(members, control)

    entries = rows.indptr[-1]
    index = np.int32 if entries <= _LARGEST_INT32 else np.int64
    return Stencils(
        shape=(len(request.targets), len(request.points)),
        dim=request.dim if request.cloud.body.radius is None else request.fit_dim,
        point_lonlat=request.cloud.body.degrees,
        target_lonlat=request.where.body.degrees,
        indptr=rows.indptr.astype(index),
        indices=rows.pattern.indices.astype(index, copy=False),
        weights=dict(zip(request.operators, rows.data[:, :entries], strict=True)),
        cache_hits=int(np.count_nonzero(rows.verdicts["reused"])),
        **fields,
    ), reach
