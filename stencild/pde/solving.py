"""Solving the assembled system, also where it leaves a constant or a rigid motion free."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg
from scipy.sparse.csgraph import connected_components

from stencild.core.basis import Floats
from stencild.core.errors import InputError
from stencild.engine.stable.blocks import Mask, row_of_entries

_log = logging.getLogger(__name__)
DIRECT_UP_TO = {1: np.inf, 2: 3_000, 3: 1_500}  # Unknowns; past them, multigrid is tried first.
_WEAK_DIAGONAL = 0.15  # Of Σ|w|.
_TOLERANCE = 2e-15  # On the residual, beside the sizes of the terms that make it up.
_FREE = 1e-11  # What is left of a motion that the equations do not see.
_UNBALANCED = 0.1
_SINGULAR = (
    "The problem has no unique solution. Give more Dirichlet conditions, or check the operator."
)


def row_sizes(matrix: sparse.csr_array) -> Floats:
    """Σ|w| of each row."""
    sizes = np.asarray(abs(matrix).sum(axis=1))
    if not (sizes > 0).all():
        raise InputError(f"Row {np.argmin(sizes > 0)} of the system is 0 or NaN. " + _SINGULAR)
    return sizes


def free_motions(matrix: sparse.csr_array, points: Floats, components: int) -> Floats:
    """`(unknowns, r)`: the shifts and turns, of each connected part, that change no equation."""
    count, dim = points.shape
    shifts = np.repeat(np.eye(components), count, axis=0)
    turns = []
    offsets = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    for a, b in combinations(range(dim if components == dim else 0), 2):
        turns.append(np.zeros((components, count)))
        turns[-1][a], turns[-1][b] = -offsets[:, b], offsets[:, a]
    motions = np.column_stack([shifts, *(turn.ravel() for turn in turns)])
    changes = matrix @ motions / row_sizes(matrix)[:, None]
    parts, part_of = connected_components(matrix, directed=False)
    found = [np.empty((len(motions), 0))]
    for part in np.flatnonzero(np.bincount(part_of, minlength=parts) > 1):
        inside = part_of == part
        basis = linalg.orth(motions[inside])
        mixes = np.linalg.lstsq(motions[inside], basis)[0] * np.sqrt(inside.sum())
        _, sizes, axes = np.linalg.svd(changes[inside] @ mixes, full_matrices=False)
        unseen = axes[sizes < _FREE * np.sqrt(inside.sum())].T
        found.append(inside[:, None] * (motions @ (mixes @ unseen)))
    return np.hstack(found)


def solved(
    matrix: sparse.csr_array, right: Floats, motions: Floats, is_equation: Mask, iterate: bool
) -> Floats:
    """A solution. The source may change by a multiple of each free motion, to balance the data."""
    signs = np.where(matrix.diagonal() < 0, -1.0, 1.0)
    scales = signs / row_sizes(matrix)
    system, right = sparse.diags_array(scales) @ matrix, scales * right
    if not motions.shape[1]:
        return _solver(system, iterate)(right)
    # Springs at a few nodes hold the motions. The sources are then chosen to leave them slack.
    sources = motions * is_equation[:, None]
    pins = linalg.qr(sources.T, mode="r", pivoting=True)[1][: motions.shape[1]]
    springs = sparse.csr_array((np.ones(len(pins)), (pins, pins)), shape=system.shape)
    solve, sources = _solver(system + springs, iterate), scales[:, None] * sources
    loaded, responses = solve(right), np.column_stack([solve(source) for source in sources.T])
    amounts = np.linalg.solve(responses[pins], loaded[pins])
    if np.abs(sources @ amounts).sum() > _UNBALANCED * np.abs(right).sum():
        raise InputError(
            "No condition fixes the level of the solution, and the source does not balance the "
            "flux through the boundary. Correct the data, or give a Dirichlet condition."
        )
    return np.asarray(loaded - responses @ amounts)


def _solver(system: sparse.csr_array, iterate: bool) -> Callable[[Floats], Floats]:
    """Multigrid for as long as it converges, and otherwise a factorisation."""
    cycle = factors = None

    def solve(right: Floats) -> Floats:
        nonlocal iterate, cycle, factors
        if iterate and find_spec("pyamg"):
            # On a system that does not suit it, multigrid may overflow or meet a singular block.
            with suppress(RuntimeError, ValueError), warnings.catch_warnings(action="ignore"):
                cycle = cycle or _multigrid(system)
                if (found := _iterated(system, right, cycle)) is not None:
                    return found
            _log.info("Multigrid does not converge on this system, so it is factorised.")
            iterate = False
        try:
            factors = factors or factorised(system)
        except RuntimeError as error:
            raise InputError(_SINGULAR) from error
        found = factors.solve(right)
        found += factors.solve(right - system @ found)
        if not np.abs(right - system @ found).max() <= 1e-4 * np.abs(right).max():
            raise InputError(_SINGULAR)
        return np.asarray(found)

    return solve


def _multigrid(system: sparse.csr_array) -> sparse_linalg.LinearOperator:
    """A cycle of algebraic multigrid, between two exact solves around the rows that it cannot do.

    Those have a small diagonal, as a flux condition has. The cycle sees them with their positive
    weights moved onto the diagonal.
    """
    import pyamg

    weak = system.diagonal() < _WEAK_DIAGONAL
    indices, row = system.indices.astype(np.int32), row_of_entries(system)
    moved = weak[row] & (system.data > 0)
    indices[moved] = row[moved]
    lumped = sparse.csr_array((system.data.copy(), indices, system.indptr.astype(np.int32)))
    lumped.sum_duplicates()
    strength = ("classical", {"theta": 0.25, "norm": "min"})
    levels = pyamg.ruge_stuben_solver(lumped, strength, max_coarse=500, coarse_solver="splu")
    cycle, band = levels.aspreconditioner(), np.unique(row[weak[system.indices]])
    if not len(band):
        return cycle
    rows, columns = system[band], system[:, band]
    exact = factorised(rows[:, band]).solve

    def apply(residual: Floats) -> Floats:
        first = exact(residual[band])
        found: Floats = cycle @ (residual - columns @ first)
        found[band] += first
        found[band] += exact(residual[band] - rows @ found)
        return found

    return sparse_linalg.LinearOperator(system.shape, apply, dtype=float)


def factorised(system: sparse.csr_array) -> Any:
    """The sparse LU. The symmetric ordering fills less, but only if the diagonal can be kept."""
    if not system.diagonal().all():
        return sparse_linalg.splu(system.tocsc(), "COLAMD", 0.1)
    symmetric = {"SymmetricMode": True}
    return sparse_linalg.splu(system.tocsc(), "MMD_AT_PLUS_A", 0.01, options=symmetric)


def _iterated(system: sparse.csr_array, right: Floats, cycle: Any) -> Floats | None:
    """Rounds of BiCGSTAB on the true residual; None if one gains little."""
    found, residual = np.zeros(len(right)), right
    while (before := np.linalg.norm(residual)) > _TOLERANCE * np.linalg.norm(found):
        share = max(0.5 * _TOLERANCE * np.linalg.norm(found) / before, 1e-6)
        step, _ = sparse_linalg.bicgstab(system, residual / before, rtol=share, maxiter=20, M=cycle)
        found += before * step
        residual = right - system @ found
        if not np.linalg.norm(residual) < max(0.1 * before, _TOLERANCE * np.linalg.norm(found)):
            return None
    return found
