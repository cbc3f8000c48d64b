"""The matrices that carry a field from one cloud to another."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from stencild.core.errors import DegenerateError, InputError
from stencild.core.neighbors import NeighborLists
from stencild.core.request import Request, make_request
from stencild.core.result import Stencils
from stencild.coupling.clouds import RECORD_BYTES, Cloud

CONSTRAINTS = ("consistent", "conservative")


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to map: the constraint, and the arguments of `make_request` that shape the fit."""

    constraint: str = "consistent"
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.constraint, str) or self.constraint not in CONSTRAINTS:
            raise InputError(
                "constraint must be 'consistent' (for temperatures and displacements) or "
                f"'conservative' (for forces and heat), not {self.constraint!r}."
            )

    @property
    def conservative(self) -> bool:
        """Whether totals are kept, instead of polynomials."""
        return self.constraint == "conservative"

    def key(self, source: Cloud, target: Cloud) -> Hashable:
        """Everything that decides a `Transfer`, its warning included."""
        clouds = (source.name, source.digest, target.name, target.digest)
        return (*clouds, self.constraint, _frozen(self.arguments))


@dataclass(frozen=True, eq=False)
class Transfer:
    """A solved mapping: for each part of the target its rows, with a column per source point."""

    blocks: list[sparse.csr_array]
    warning: str

    @property
    def nbytes(self) -> int:
        """What holding it costs."""
        return sum(
            block.data.nbytes + block.indices.nbytes + block.indptr.nbytes + RECORD_BYTES
            for block in self.blocks
        )

    def whole(self) -> sparse.csr_array:
        """The rows of all parts."""
        return sparse.vstack(self.blocks, format="csr") if len(self.blocks) > 1 else self.blocks[0]


def solve(
    source: Cloud, target: Cloud, recipe: Recipe, compute: Callable[[Request], Stencils]
) -> Transfer:
    """The mapping between two complete clouds. It is solved whole, so partitions cannot matter.

    A conservative mapping is the transpose of the consistent one in the other direction: rows
    that sum to one become columns that do, so each source value is shared out entirely.
    """
    if source.dim and target.dim and source.dim != target.dim:
        raise InputError(
            f"Cloud {source.name!r} has dimension {source.dim}, but cloud {target.name!r} has "
            f"dimension {target.dim}. Register both in the same coordinates."
        )
    dim = source.dim or target.dim or 1
    fitted, evaluated = (target, source) if recipe.conservative else (source, target)
    context = (
        f"The {recipe.constraint} mapping from {source.name!r} to {target.name!r} interpolates "
        f"{fitted.name!r} at the points of {evaluated.name!r}. "
    )
    try:
        result = compute(
            make_request(
                fitted.points(dim), "value", targets=evaluated.points(dim), **recipe.arguments
            )
        )
    except DegenerateError as error:
        raise DegenerateError(context + str(error), error.rows) from error
    except InputError as error:
        raise InputError(context + str(error)) from error
    matrix = _with_unit_row_sums(result["value"])
    if recipe.conservative:
        matrix = matrix.T.tocsr()
    ends = accumulate((len(part.points) for part in target.in_order()), initial=0)
    blocks = [matrix[start:stop] for start, stop in pairwise(ends)]
    return Transfer(blocks, result.warning and context + result.warning)


def _with_unit_row_sums(matrix: sparse.csr_array) -> sparse.csr_array:
    """Rows are verified to a tolerance; this keeps constants and totals to rounding."""
    sums = np.repeat(matrix @ np.ones(matrix.shape[1]), np.diff(matrix.indptr))
    return sparse.csr_array((matrix.data / sums, matrix.indices, matrix.indptr), shape=matrix.shape)


def _frozen(value: Any) -> Hashable:
    if isinstance(value, Mapping):
        return frozenset((name, _frozen(entry)) for name, entry in value.items())
    if isinstance(value, NeighborLists):
        return _frozen(value.indptr), _frozen(value.indices)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.ravel().data).digest()
    return repr(value)  # Unlike the values themselves, it tells 1 from 1.0 and True.
