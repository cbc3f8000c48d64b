"""The matrices that carry a field from one cloud to another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from stencild.core.basis import Floats
from stencild.core.errors import DegenerateError, InputError
from stencild.core.messages import Message
from stencild.core.result import Stencils
from stencild.coupling.clouds import RECORD_BYTES, NamedCloud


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


@dataclass(frozen=True, eq=False)
class Route:
    """From one complete cloud to another.

    A conservative mapping is the transpose of the consistent one in the other direction: rows
    that sum to one become columns that do, so each source value is shared out entirely.
    """

    source: NamedCloud
    target: NamedCloud
    conservative: bool

    def __post_init__(self) -> None:
        source, target = self.source, self.target
        if source.dim and target.dim and source.dim != target.dim:
            raise InputError(
                f"Cloud {source.name!r} has dimension {source.dim}, but cloud {target.name!r} "
                f"has dimension {target.dim}. Register both in the same coordinates."
            )

    @property
    def dim(self) -> int:
        """The dimension of the points."""
        return self.source.dim or self.target.dim or 1

    @property
    def ends(self) -> tuple[NamedCloud, NamedCloud]:
        """The cloud that is interpolated, and the one at whose points."""
        return (self.target, self.source) if self.conservative else (self.source, self.target)

    @property
    def key(self) -> tuple[object, ...]:
        """With the fit's arguments, all that decides a `Transfer`, its warning included."""
        source, target = self.source, self.target
        return source.name, source.digest, target.name, target.digest, self.conservative

    def solve(self, interpolate: Callable[[Floats, Floats], Stencils]) -> Transfer:
        """Solve it whole, so that partitions cannot matter. `interpolate` gives `value`."""
        fitted, evaluated = self.ends
        context = (
            f"The {'conservative' if self.conservative else 'consistent'} mapping from "
            f"{self.source.name!r} to {self.target.name!r} interpolates {fitted.name!r} at the "
            f"points of {evaluated.name!r}. "
        )
        try:
            result = interpolate(fitted.points(self.dim), evaluated.points(self.dim))
        except DegenerateError as error:
            raise DegenerateError(error.message.after(context), error.rows) from error
        except InputError as error:
            raise InputError(error.message.after(context)) from error
        matrix = _with_unit_row_sums(result["value"])
        if self.conservative:
            matrix = matrix.T.tocsr()
        ends = accumulate((len(part.points) for part in self.target.in_order()), initial=0)
        blocks = [matrix[start:stop] for start, stop in pairwise(ends)]
        return Transfer(blocks, result.warning and Message.of(result.warning).after(context))


def _with_unit_row_sums(matrix: sparse.csr_array) -> sparse.csr_array:
    """Rows are verified to a tolerance; this keeps constants and totals to rounding."""
    sums = np.repeat(matrix @ np.ones(matrix.shape[1]), np.diff(matrix.indptr))
    return sparse.csr_array((matrix.data / sums, matrix.indices, matrix.indptr), shape=matrix.shape)
