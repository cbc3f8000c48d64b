"""Ways to choose the next iterate of x = H(x), from a `guess` x and its `outcome` H(x).

Vectors are flat. `weights` scales their entries, so that fields in different units count alike.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from stencild.core.basis import Floats

MAX_COLUMNS = 100
"""The most differences that IQN-ILS keeps."""
_ROUNDING = 1e-13  # A change below this share of the fields themselves is their rounding error.
_EXPLAINED = 1e-6  # Below this share of the fields, an unexplained residual may be grown rounding.


class Constant:
    """Under-relaxation by a fixed factor, and the base of the other accelerators."""

    def __init__(self, relaxation: float) -> None:
        self._relaxation = relaxation

    @property
    def nbytes(self) -> int:
        """The size of what it remembers."""
        return 0

    def improve(self, guess: Floats, outcome: Floats, weights: Floats) -> Floats:
        """The next guess."""
        return guess + self._relaxation * (outcome - guess)

    def end_window(self, guess: Floats, outcome: Floats) -> None:
        """Hear of a window's last iteration."""


class Aitken(Constant):
    """A factor from the secant through the last two residuals.

    Küttler and Wall, "Fixed-point fluid-structure interaction solvers with dynamic relaxation".
    """

    def __init__(self, relaxation: float) -> None:
        super().__init__(relaxation)
        self._largest_first = relaxation
        self._residual: Floats | None = None

    @property
    def nbytes(self) -> int:
        return 0 if self._residual is None else self._residual.nbytes

    def improve(self, guess: Floats, outcome: Floats, weights: Floats) -> Floats:
        residual = outcome - guess
        if self._residual is not None:
            change = weights * (residual - self._residual)
            along = float((weights * self._residual) @ change)
            if along:
                self._relaxation *= -along / float(change @ change)
        self._residual = residual
        return super().improve(guess, outcome, weights)

    def end_window(self, guess: Floats, outcome: Floats) -> None:
        self._residual = None
        size = min(abs(self._relaxation), self._largest_first)
        self._relaxation = float(np.copysign(size, self._relaxation))


class _Column(NamedTuple):
    """The change between two successive iterations of one window."""

    residual: Floats
    outcome: Floats
    window: int


class QuasiNewton(Constant):
    """IQN-ILS: the combination of earlier changes that best cancels the residual.

    Degroote, Bathe and Vierendeels, "Performance of a new partitioned procedure versus a
    monolithic procedure in fluid-structure interaction". Changes are kept for `reuse` further
    windows. One is dropped if newer ones span all but the fraction `threshold` of it, which is the
    filter QR2 of Haelterman and others, "Improving the performance of the partitioned QN-ILS
    procedure for fluid-structure interaction problems: filtering". So is one that adds only
    rounding errors, as the change between two converged iterations does.
    """

    def __init__(self, relaxation: float, reuse: int, threshold: float) -> None:
        super().__init__(relaxation)
        self._reuse, self._threshold = reuse, threshold
        self._columns: list[_Column] = []  # Newest first.
        self._last: tuple[Floats, Floats] | None = None  # A residual and its outcome.
        self._window = 0

    @property
    def nbytes(self) -> int:
        return sum(2 * column.outcome.nbytes for column in self._columns)

    def improve(self, guess: Floats, outcome: Floats, weights: Floats) -> Floats:
        residual = self._record(guess, outcome)
        size = float(np.linalg.norm(weights * outcome))
        basis, triangle = self._factor(weights, _ROUNDING * size)
        if not self._columns:
            return super().improve(guess, outcome, weights)
        coefficients = solve_triangular(triangle, -(basis @ (weights * residual)))
        improved, unexplained = outcome.copy(), residual.copy()
        for coefficient, column in zip(coefficients, self._columns, strict=True):
            improved += coefficient * column.outcome
            unexplained += coefficient * column.residual
        # What the changes do not explain takes a plain step, which a stiff problem multiplies in
        # each iteration. Rounding errors would so grow past a tight tolerance, so they are relaxed.
        if np.linalg.norm(weights * unexplained) < _EXPLAINED * size:
            improved -= (1 - self._relaxation) * unexplained
        return improved

    def end_window(self, guess: Floats, outcome: Floats) -> None:
        self._record(guess, outcome)
        self._last = None
        self._window += 1
        self._columns = [c for c in self._columns if self._window - c.window <= self._reuse]

    def _record(self, guess: Floats, outcome: Floats) -> Floats:
        residual = outcome - guess
        if self._last is not None:
            newest = _Column(residual - self._last[0], outcome - self._last[1], self._window)
            self._columns = [newest, *self._columns][:MAX_COLUMNS]
        self._last = residual, outcome
        return residual

    def _factor(self, weights: Floats, noise: float) -> tuple[Floats, Floats]:
        """Filter the columns, and return Qᵀ and R of the changes in residual that are left."""
        count = len(self._columns)
        basis, triangle = np.empty((count, len(weights))), np.zeros((count, count))
        kept: list[_Column] = []
        for column in self._columns:
            rest, done = weights * column.residual, len(kept)
            whole, along = np.linalg.norm(rest), np.zeros(done)
            for _ in range(2):
                part = basis[:done] @ rest
                rest -= part @ basis[:done]
                along += part
            if (length := np.linalg.norm(rest)) > max(self._threshold * whole, noise):
                basis[done] = rest / length
                triangle[:done, done], triangle[done, done] = along, length
                kept.append(column)
        self._columns = kept
        return basis[: len(kept)], triangle[: len(kept), : len(kept)]
