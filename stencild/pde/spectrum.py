"""Whether du/dt = Mu can be stepped in time, from the eigenvalues of M."""

from __future__ import annotations

from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

from stencild.core.arrays import whole_number
from stencild.core.errors import InputError
from stencild.core.neighbors import Ints
from stencild.pde.solving import factorised

DENSE_UP_TO = 1200
_ROUNDING = 1e-11  # A real part this small beside the spectral radius counts as 0.
_POWER = 9  # Of the Cayley transform, which spreads the eigenvalues near the unit circle.
Complexes = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Stability:
    """What `stability` returns. Print it for a summary.

    Example:
        >>> report = pde.stability(np.diag([-1.0, 0.5]))
        >>> report.stable, report.eigenvalues.real, report.rows
        (False, array([ 0.5, -1. ]), array([1]))
    """

    stable: bool
    """Whether no eigenvalue has a real part above rounding error."""
    eigenvalues: Complexes
    """The `(count,)` eigenvalues with the largest real parts, the largest first."""
    time_step: float
    """The largest explicit step that adds no growth of its own."""
    rows: Ints
    """The rows that hold 90% of the fastest growing mode, largest first. Empty if it is stable."""

    def __str__(self) -> str:
        listed = ", ".join(map(str, self.rows[:8])) + ", …" * (len(self.rows) > 8)
        verdict = "No mode grows" if self.stable else f"A mode grows in the rows {listed}"
        return (
            f"{verdict}. The rightmost eigenvalue is {self.eigenvalues[0]:.4g}, "
            f"and the largest explicit step is {self.time_step:.3g}."
        )


def stability(matrix: Any, free: Any = None, *, count: int = 6, order: int = 4) -> Stability:
    """Find out whether du/dt = matrix @ u has a growing mode, and how long a time step may be.

    Up to 1,200 unknowns, it finds every eigenvalue. Past that it searches with a few sparse
    factorisations, and can miss a mode that oscillates far faster than it grows.

    Args:
        matrix: An `(n, n)` matrix, such as `st["laplacian"]`.
        free: An `(n,)` mask of the nodes that change, or their numbers. The others keep their
            values.
        count: How many eigenvalues to return.
        order: The order of the Runge–Kutta scheme that the time step is for, from 1 (Euler) to 4.

    Returns:
        A `Stability`.

    Example:
        >>> x = np.linspace(0, 1, 21)
        >>> matrix = stencild.stencils(x, "dxx", neighbors=3)["dxx"]
        >>> report = pde.stability(matrix, free=(x > 0) & (x < 1), order=1)
        >>> print(report.stable, round(report.time_step / 0.05**2, 1))  # Euler's limit is h² / 2.
        True 0.5
    """
    count, order = whole_number(count, "count", 1, 100), whole_number(order, "order", 1, 4)
    try:
        whole = sparse.csr_array(matrix, dtype=float)
        rows = np.arange(whole.shape[0])[slice(None) if free is None else np.asarray(free)]
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"Give a matrix, and free as a mask or numbers of rows: {error}") from None
    if whole.ndim != 2 or whole.shape[0] != whole.shape[1] or not rows.size:
        raise InputError(f"matrix has shape {whole.shape}. It must be square, with some free rows.")
    system = whole[rows][:, rows]
    if not np.isfinite(system.data).all():
        raise InputError("matrix has a NaN or an infinity. Leave the rows that failed out of free.")
    if len(rows) <= DENSE_UP_TO or not system.count_nonzero():
        values, vectors = np.linalg.eig(system[:DENSE_UP_TO, :DENSE_UP_TO].toarray())
    else:
        values, vectors = _searched(system, count)
    values, ranking = values.astype(complex), np.argsort(-values.real, kind="stable")
    stable = bool(values.real.max() <= _ROUNDING * np.abs(values).max())
    shares = np.abs(vectors[:, ranking[0]]) ** 2
    largest = np.argsort(-shares)
    holding = 0 if stable else 1 + np.searchsorted(np.cumsum(shares[largest]), 0.9 * shares.sum())
    return Stability(
        stable, values[ranking[:count]], _time_step(values, order), rows[largest[:holding]]
    )


def _searched(system: sparse.csr_array, count: int) -> tuple[Complexes, Complexes]:
    """The largest eigenvalues, those nearest 0, and any on the right at each scale between."""
    size, wanted = system.shape[0], max(count, 6)
    identity = sparse.eye_array(size, format="csr")

    def modes(apply: Any, number: int, restarts: int, tolerance: float = 1e-9) -> Complexes:
        operator = linalg.LinearOperator(system.shape, apply, dtype=float)
        start = np.random.default_rng(0).normal(size=size)
        try:
            found = linalg.eigs(
                operator, number, v0=start, ncv=2 * number + 30, maxiter=restarts, tol=tolerance
            )[1]
        except linalg.ArpackNoConvergence as partial:
            found = partial.eigenvectors
        return np.asarray(found)

    def inverse(shift: float) -> Any:
        return factorised(system - shift * identity).solve

    def quotients(vectors: Complexes) -> Complexes:
        return np.asarray(np.einsum("nk,nk->k", vectors.conj(), system @ vectors))

    outer = modes(system.dot, 6, 300, 1e-4)
    radius = float(np.abs(quotients(outer)).max(initial=0) or abs(system).sum(axis=1).max())
    found = [modes(inverse(1e-9 * radius), 2 * wanted, 30)]
    slowest, shift = max(np.abs(quotients(found[0])).max(initial=0), 1e-9 * radius), radius / 4
    while shift > slowest / 4:
        solve = inverse(shift)

        def cayley(u: Any, shift: float = shift, solve: Any = solve) -> Any:
            """It takes the right half of the plane outside the unit circle."""
            for _ in range(_POWER):
                u = u + 2 * shift * solve(u)
            return u

        found.append(modes(cayley, 6, 2))
        shift /= 16
    vectors = np.hstack(found)
    values = quotients(vectors)
    good = np.linalg.norm(system @ vectors - vectors * values, axis=0) < 1e-6 * radius
    # Several searches may find one mode. An eigenvalue may repeat, but with other vectors.
    search = np.repeat(np.arange(len(found)), [each.shape[1] for each in found])
    same = np.abs(values - values[:, None]) <= 1e-6 * np.abs(values) + _ROUNDING * radius
    good &= ~(same & good & (search < search[:, None])).any(axis=1)
    vectors = np.hstack([vectors[:, good], outer])
    return quotients(vectors), vectors


def _time_step(values: Complexes, order: int) -> float:
    """The least step at which some mode first grows, were none growing by itself."""
    sizes = np.abs(values)
    moving = sizes > _ROUNDING * sizes.max()
    if not moving.any():
        return np.inf
    rates = np.minimum(values.real, 0)[moving] + 1j * values.imag[moving]
    series = [1 / factorial(power) for power in range(order, -1, -1)]
    low, high = 0.0, 3 / (np.abs(rates).max() or np.inf)
    for _ in range(50):
        step = (low + high) / 2
        holds = np.abs(np.polyval(series, step * rates)).max() <= 1 + 1e-12
        low, high = (step, high) if holds else (low, step)
    return low
