"""Saying why a row failed or is weak, and what to do. Runs for one row of a request."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stencild.core.basis import Floats
from stencild.core.neighbors import Ints
from stencild.engine.fit import Group, Prepared, prepare
from stencild.engine.job import Job
from stencild.engine.table import EXTRAPOLATES_ABOVE, WEAK_ABOVE, Table
from stencild.geometry.neighborhoods import Cloud
from stencild.kernels.tiles import Workspace, untile


@dataclass(frozen=True)
class _Cause:
    what: str
    remedy: str


def failure_message(job: Job, table: Table, rows: Ints) -> str:
    """The text of a `DegenerateError`."""
    row = int(rows[0])
    missing = np.isnan(table.data[:, table.indptr[row]])
    names = [repr(name) for name, bad in zip(job.request.operators, missing, strict=True) if bad]
    listed = ", ".join(names[:4]) + (", …" if len(names) > 4 else "")
    if method_is_to_blame(job, table, row):
        reason = (
            f"its neighbours determine {listed}, but the weights from method "
            f"{job.solver.method.name!r} are not exact, or not finite. Use another method"
        )
    else:
        cause = _geometric_cause(job, table, row, thin=1e-6)
        verb = "is" if len(names) == 1 else "are"
        reason = f"{cause.what}, so {listed} {verb} undetermined. {cause.remedy}"
    return (
        f'{_opening(job, rows, "failed")}: {reason}, or pass on_failure="nan" or "reduce" '
        "to keep the other rows."
    )


def weak_message(job: Job, table: Table, rows: Ints) -> str:
    """The text of a `WeakStencilWarning`."""
    row = int(rows[0])
    if table.rough[row]:
        cause = _Cause(
            "its neighbours do not lie on one smooth sheet at this spacing",
            "Smooth the surface or sample it more finely",
        )
    else:
        cause = _geometric_cause(job, table, row, thin=0.02)
    growth = table.amplification[row]
    amplifies = f", and it amplifies errors {growth:.3g} times" if growth > WEAK_ABOVE else ""
    return (
        f"{_opening(job, rows, 'are exact but WEAK')}: {cause.what}{amplifies}. {cause.remedy}, "
        "or see the result's status for the rows to distrust."
    )


def method_is_to_blame(job: Job, table: Table, row: int) -> bool:
    """Whether a plain least-squares solve finds modest, exact weights where the method did not."""
    if table.empty[row]:
        return False
    prepared = _prepared(job, table, row)
    batch = prepared.batch
    basis, wanted = batch.basis()[0][batch.distances[0] < 1].T, batch.functionals[0].T
    if not (basis.size and np.isfinite(basis).all() and np.isfinite(wanted).all()):
        return False
    if not ((prepared.scale > 1e-300) & (prepared.scale < 1e300)).all():
        return False
    weights = np.linalg.lstsq(basis, wanted, rcond=1e-6)[0]
    rounding = 1e-14 * np.abs(weights).sum(axis=0)
    return bool((np.abs(basis @ weights - wanted) <= 1e-10 + rounding).all())


def _opening(job: Job, rows: Ints, verdict: str) -> str:
    place = ", ".join(f"{x:.10g}" for x in job.request.targets[rows[0]])
    return (
        f"{len(rows):,} of {len(job.request.targets):,} stencils {verdict}; "
        f"the first is target {rows[0]} at ({place})"
    )


def _prepared(job: Job, table: Table, row: int) -> Prepared:
    request, rows = job.request, np.array([row])
    count = int(table.indptr[row + 1] - table.indptr[row])
    cloud = Cloud.of(request.points, request.period)
    group = Group(cloud, rows, request.targets[rows], table.indices, table.indptr[rows], count)
    return prepare(job, group, Workspace())


def _geometric_cause(job: Job, table: Table, row: int, thin: float) -> _Cause:
    request = job.request
    more = "Add points, or raise radius or neighbors"
    if table.empty[row]:
        return _Cause("it has too few neighbours, none at all", more)
    prepared = _prepared(job, table, row)
    inside = prepared.batch.distances[0] < 1
    offsets: Floats = untile(prepared.hoods.offsets, 1)[0].T[inside]
    if not np.isfinite(offsets).all() or not (np.abs(np.log10(prepared.scale)) < 300).all():
        return _Cause(
            "its weights do not fit in a float64", "Use a unit of length nearer the spacing"
        )
    count = len(offsets if request.samples is not None else np.unique(offsets, axis=0))
    dim, nearly = request.fit_dim, "nearly " if thin > 1e-3 else ""
    spans = (
        np.linalg.svd(offsets - offsets.mean(axis=0), compute_uv=False) if count else np.zeros(1)
    )
    rank = int((spans > thin * spans[0]).sum())
    too_few = _Cause(
        f"it has too few neighbours, {count} distinct for the {job.basis_size} monomials of "
        f"degree {request.degree}",
        f"{more}, or lower the degree",
    )
    if count <= dim:
        return too_few
    if rank < dim and count > rank + 1:
        if rank <= 1:
            on_it = 'surface="curve"' if request.dim > 2 else "surface=True"
            return _Cause(
                f"its {count} neighbours are {nearly}collinear (they lie on a line)",
                f"Add points off that line, pass {on_it} for derivatives along it",
            )
        return _Cause(
            f"its {count} neighbours are {nearly}coplanar (they lie in a plane)",
            "Add points off that plane, pass surface=True for derivatives along it",
        )
    if count < job.basis_size and not nearly:
        return too_few
    if table.gap[row] > EXTRAPOLATES_ABOVE:
        return _Cause(
            f"it is extrapolating, far outside its {count} neighbours",
            "Move the target into the cloud or add points around it",
        )
    shape = "a conic" if request.degree == 2 else f"a curve or surface of degree {request.degree}"
    return _Cause(
        f"its {count} neighbours lie {nearly}on {shape} (such as a circle or two lines)",
        "Add points off it or lower the degree",
    )
