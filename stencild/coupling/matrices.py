"""The matrix that carries a field from one cloud to another, for the library and the daemon."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from stencild.core.cloud import Cloud
from stencild.core.control import Control
from stencild.core.errors import InputError
from stencild.core.messages import Message, Targets, Text, setting
from stencild.core.neighbors import Ints
from stencild.core.request import ARGUMENTS, Request
from stencild.core.result import Stencils
from stencild.core.scaling import without_scale
from stencild.core.status import Status
from stencild.coupling import loads
from stencild.coupling.interpolation.rows import default_rows
from stencild.coupling.interpolation.trimmed import TRIMMED
from stencild.engine.pipeline import Engine
from stencild.plugin.registry import Registry

_NO_ROWS = np.empty(0, dtype=np.int64)


class Solved(NamedTuple):
    """A matrix, with the reason why some of its stencils are weak, and their targets."""

    matrix: sparse.csr_array
    first: Stencils | None = None  # The engine's first answer for all of them.
    warning: str = ""
    weak: Ints = _NO_ROWS


@dataclass(frozen=True, eq=False)
class Mapper:
    """A caller's way of mapping."""

    engine: Engine
    request: Callable[[Cloud, Cloud], Request]  # For one cloud's `value` at another's points.
    is_default: bool  # Whether the caller chose nothing of the fit.
    control: Control

    def solve(self, source: Cloud, target: Cloud, conservative: bool) -> Solved:
        """Targets by sources.

        A conservative mapping is the transpose of the consistent one in the other direction: rows
        that sum to one become columns that do, so each source value is shared out entirely.
        """
        if not conservative:
            return self._interpolate(self.request(source, target))
        back = self._interpolate(request := self.request(target, source))
        usable = back.matrix.nnz and np.isfinite(back.matrix.data).all()
        if (
            source.areas is None
            or target.areas is None
            or not usable
            or self._is(request, "nearest")
        ):
            return back._replace(matrix=back.matrix.T.tocsr())
        forth = self._interpolate(replace(self.request(source, target), on_failure="nan"))
        self.control.announce(_LOAD_BYTES * (back.matrix.nnz + forth.matrix.nnz))
        shares = loads.shares(
            loads.Side(source.points, source.areas, back.matrix),
            loads.Side(target.points, target.areas, forth.matrix),
            np.full(request.dim, np.inf) if request.period is None else request.period,
            self.control.checkpoint,
        )
        return back._replace(matrix=shares)

    def _is(self, request: Request, name: str) -> bool:
        """Whether the request names one of the mappings' own methods. A plugin keeps its name."""
        if request.method != name:
            return False
        try:
            self.engine.registry.get(name)
        except InputError:
            return True
        return False

    def _interpolate(self, request: Request) -> Solved:
        is_nearest = self._is(request, "nearest")
        if is_own := is_nearest or self.is_default or self._is(request, "auto"):
            request = _without_fit(request)
        if not len(request.targets):
            return Solved(sparse.csr_array((0, len(request.points))))
        if is_nearest:
            result = self.engine.compute(replace(request, degree=0, neighbors=1), self.control)
            solved = Solved(result["value"], result)
        elif is_own:
            solved = self._by_default(without_scale(request), request)
        else:
            result = self.engine.compute(request, self.control)
            weak = np.flatnonzero(result.status == Status.WEAK)
            solved = Solved(result["value"], result, result.warning, weak)
        self.control.announce(_ENTRY_BYTES * solved.matrix.nnz)
        return solved._replace(matrix=_with_unit_row_sums(solved.matrix))

    def _by_default(self, scaled: Request, request: Request) -> Solved:
        own_engine = Engine(registry=Registry(methods=[TRIMMED]))

        def compute(some: Request) -> Stencils:
            engine = own_engine if some.method == TRIMMED.name else self.engine
            return engine.compute(some, self.control)

        rows = default_rows(scaled, compute)
        if not len(far := np.flatnonzero(rows.far)):
            return Solved(rows.matrix, rows.first)
        first = int(far[0])
        which = Targets(len(far), len(rows.far), "reach across a gap", first)
        place = ", ".join(f"{x:.10g}" for x in request.targets[first])
        cause = (
            f" at ({place}): the nearest point is {rows.distance[first]:.3g} away, and the points "
            f"there are {rows.spacing[first]:.3g} apart."
        )
        remedy = "Check that both clouds have the same units and origin, and cover the same part"
        return Solved(rows.matrix, rows.first, Message(Text(which, cause), remedy), far)


_ENTRY_BYTES = 36  # A row is normalised, transposed and cut into parts.
_LOAD_BYTES = 40


def _without_fit(request: Request) -> Request:
    """The request with the engine's default method, after refusing what chooses a fit."""
    chosen = [
        name
        for name, declared in ARGUMENTS.items()
        if name not in ("method", "period", "on_failure")
        and _differs(request, name, declared.default)
    ]
    for name in (*chosen, *request.options):
        raise InputError(
            setting("method", request.method) + " chooses its own fit, and takes no "
            + setting(name) + ". Leave one of them out."
        )  # fmt: skip
    return replace(request, method=ARGUMENTS["method"].default)


def _differs(request: Request, name: str, default: Any) -> bool:
    value = getattr(request, name)
    return value is not None if default is None else bool(value != default)


def _with_unit_row_sums(matrix: sparse.csr_array) -> sparse.csr_array:
    """Rows are verified to a tolerance; this keeps constants and totals to rounding."""
    sums = np.repeat(matrix @ np.ones(matrix.shape[1]), np.diff(matrix.indptr))
    arrays = matrix.data / sums, matrix.indices.copy(), matrix.indptr.copy()
    return sparse.csr_array(arrays, shape=matrix.shape)
