"""The rows of the default mapping: the engine's trimmed fit, on more neighbours where that helps.

Most rows are exact on quadratics at once. The others try a few other fits, and keep the one with
the least estimated error on a field that varies over the size of the body.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stencild.core.basis import Floats
from stencild.core.cloud import as_targets, assembled
from stencild.core.neighbors import Ints
from stencild.core.request import Request
from stencild.core.result import Stencils
from stencild.core.status import Status
from stencild.coupling.interpolation.moments import Moments, moments
from stencild.coupling.interpolation.survey import Hull, Kind, sample
from stencild.coupling.interpolation.trimmed import FAINT, LIMIT, TRIMMED
from stencild.engine.selection import default_count

Compute = Callable[[Request], Stencils]
"""An engine that has the method `TRIMMED` beside the installed ones."""

FAR = 3.0
"""A gap of more spacings than this is reported."""
VOLUME_LIMIT = 10.0
"""The Σ|w| that a row at the edge of a volume may have, to be exact on quadratics."""
_NO_GAP = 1e-6  # A gap of this many reaches, which the points cannot see across, is ignored.
_GOOD = 0.1  # In reaches squared.
# Estimated errors are weighted, to prefer rows that are exact on polynomials:
_LINEAR_TERM = 30.0
_NOT_LINEAR = 4.0
_EXACT = 0.1


@dataclass(frozen=True, eq=False)
class Rows:
    """Weights, targets by points, and how far each target is from the points."""

    matrix: sparse.csr_array
    first: Stencils  # The engine's first answer for all targets.
    far: NDArray[np.bool_]
    distance: Floats  # To the nearest point that it uses.
    spacing: Floats  # Of the points there.


def default_rows(request: Request, compute: Compute) -> Rows:
    """Interpolate at the targets of a request for `value`, whatever shape its points have."""
    fits, everyone = _Fits(request, compute), np.arange(len(request.targets))
    probe = fits.trimmed(sample(request.targets, everyone), default_count(request.dim, 2))
    kind = Kind.of(request.points, probe.result["value"])
    first = fits.trimmed(everyone, kind.count, on_failure=request.on_failure)
    best = _Best(fits, first, VOLUME_LIMIT if kind.is_volume else LIMIT)
    if kind.spanned < fits.axes:
        best.try_fit(best.inexact(), partial(fits.trimmed, count=kind.count, axes=kind.spanned))
    for factor in (2, 4):
        best.try_fit(best.inexact(), partial(fits.trimmed, count=factor * kind.count))
    # On stretched cells, only a choice among very many points gets off the nearest line. That is
    # slow and does nothing for a gap, so a few rows find out first whether it is of use.
    for fit in (fits.automatic, partial(fits.trimmed, count=16 * kind.count)):
        tried = sample(request.targets, pending := best.inexact())
        if best.try_fit(tried, fit):
            best.try_fit(np.setdiff1d(pending, tried), fit)
    matrix, spacing = best.matrix(), kind.spacing(first.moments.spread, len(request.points))
    seen = fits.measure(matrix, request.targets)
    among = best.sound & (seen.outside < seen.nearest / 4)
    far = (seen.nearest > FAR * spacing + fits.rounding) & ~among & np.isfinite(seen.total)
    return Rows(matrix, first.result, far, seen.nearest, spacing)


class _Fit(NamedTuple):
    result: Stencils
    moments: Moments
    sound: NDArray[np.bool_]  # False where the engine's own rows extrapolate or amplify.


class _Fits:
    """Asks the engine for rows, and measures them."""

    def __init__(self, request: Request, compute: Compute) -> None:
        self._compute, self._points = compute, request.points
        self._period = np.full(request.dim, np.inf) if request.period is None else request.period
        magnitude = float(max(self._points.max(), -self._points.min()))
        hull = Hull.of(request.cloud)
        self._targets = hull.projected(request.targets)
        where = request.where
        if self._targets is not request.targets:
            body = as_targets(where, np.arange(len(where)), of_source=False).body
            where = assembled(self._targets, body)
        self._request = replace(request, where=where, on_failure="nan")
        self.axes = hull.dim
        self.size = float(np.linalg.norm(np.ptp(self._points, axis=0))) or 1.0
        self.rounding = 1e-13 * magnitude + 2 * hull.thickness

    def trimmed(self, rows: Ints, count: int, axes: int | None = None, **rest: Any) -> _Fit:
        """The trimmed fit on so many nearest points, along so many of their widest axes."""
        rest["options"] = {"axes": axes or self.axes}
        fit = self._solve(rows, method=TRIMMED.name, degree=0, neighbors=count, **rest)
        return fit._replace(sound=np.ones(len(rows), dtype=bool))

    def automatic(self, rows: Ints) -> _Fit:
        """GMLS on the engine's own choice of neighbours, with its repair."""
        return self._solve(rows)

    def _solve(self, rows: Ints, **arguments: Any) -> _Fit:
        request = self._request if len(rows) == len(self._targets) else self._request.take(rows)
        result = self._compute(replace(request, **arguments))
        seen = self.measure(result["value"], request.targets)
        return _Fit(result, seen, result.status <= Status.GROWN)

    def measure(self, matrix: sparse.csr_array, targets: Floats) -> Moments:
        """The moments of rows for these targets."""
        return moments(matrix, self._points, targets, self._period)


class _Verdict(NamedTuple):
    linear: NDArray[np.bool_]  # Exact on linear fields.
    good: NDArray[np.bool_]  # And about as near on quadratics as linear interpolation is.
    exact: NDArray[np.bool_]  # And on all but faint quadratics.
    error: Floats


class _Best:
    """For each target, the best row so far."""

    def __init__(self, fits: _Fits, first: _Fit, limit: float) -> None:
        self._fits, self._limit, self._reach = fits, limit, first.moments.reach
        self._matrices = [first.result["value"]]
        self._choice = np.arange(len(self._reach))  # Among the rows of all the matrices.
        self._verdict = self._judge(self._choice, first.moments, _NO_GAP)
        self.sound = first.sound

    def inexact(self) -> Ints:
        """The rows that another fit may better."""
        return np.flatnonzero(~self._verdict.exact)

    def try_fit(self, rows: Ints, solve: Callable[[Ints], _Fit]) -> bool:
        """Take the rows of another fit that are better. Whether any was."""
        if not len(rows):
            return False
        fit = solve(rows)
        old, new = self._verdict, self._judge(rows, fit.moments)
        allowed = (fit.moments.total <= self._limit * (1 + 1e-12)) & (new.linear | ~old.good[rows])
        better = np.flatnonzero(allowed & (new.error < 0.9 * old.error[rows]))
        rows, earlier = rows[better], sum(matrix.shape[0] for matrix in self._matrices)
        self._choice[rows] = earlier + np.arange(len(rows))
        for kept, offered in zip(old, new, strict=True):
            kept[rows] = offered[better]
        self.sound[rows] = fit.sound[better]
        self._matrices.append(fit.result["value"][better])
        return bool(len(rows))

    def matrix(self) -> sparse.csr_array:
        """All the rows."""
        if not any(matrix.shape[0] for matrix in self._matrices[1:]):
            return self._matrices[0]
        return sparse.vstack(self._matrices, format="csr")[self._choice]

    def _judge(self, rows: Ints, seen: Moments, ignored: float = 0.0) -> _Verdict:
        reach, rounding, length = self._reach[rows], self._fits.rounding, self._fits.size / 4
        linear = seen.linear <= rounding + ignored * reach
        exact = linear & (seen.quadratic <= 10 * FAINT * reach**2 + rounding * seen.reach)
        error = _LINEAR_TERM * seen.linear + (seen.quadratic + seen.cubic / length / 3) / length / 2
        error *= np.where(exact, _EXACT, np.where(linear, 1.0, _NOT_LINEAR))
        good = linear & (seen.quadratic <= _GOOD * reach**2)
        return _Verdict(linear, good, exact, np.nan_to_num(error, nan=np.inf))
