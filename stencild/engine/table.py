"""The result while it is being built: sparse rows, and a verdict for each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.control import Control
from stencild.core.neighbors import Ints, NeighborLists, offsets_of
from stencild.core.parallel import run_all, spans
from stencild.core.request import Request
from stencild.kernels import assemble

WEAK_ABOVE = 100.0
"""The amplification past which a row is WEAK."""
EXTRAPOLATES_ABOVE = 2.0
"""The gap, in spreads of the neighbours, past which a target lies outside them."""


class Table:
    """Every row has at least one entry, so that a row without neighbours can hold a NaN."""

    def __init__(self, request: Request, lengths: Ints, spare: int = 0) -> None:
        rows = len(lengths)
        self.empty = lengths == 0
        self.indptr = offsets_of(np.maximum(lengths, 1))
        # Spare room is never touched, and so takes no memory, unless rows grow into it.
        self.indices = np.empty(self.indptr[-1] + spare, dtype=np.int32)
        self.data = np.empty((len(request.operators), len(self.indices)))
        self.amplification = np.empty(rows)  # The worst of the exact operators.
        self.missing = np.zeros(rows, dtype=np.int32)  # How many operators are not exact.
        self.gap = np.zeros(rows, dtype=np.float32)
        self.rough = np.zeros(rows, dtype=bool)
        self.reused = np.zeros(rows, dtype=bool)
        # On a surface: the normal, and then the curvatures.
        self.shape = np.empty((rows, request.dim + request.fit_dim if request.surface else 0))
        self.repeats = False

    @property
    def pattern(self) -> NeighborLists:
        """The columns of each row."""
        return NeighborLists(self.indptr, self.indices[: self.indptr[-1]])

    def adopt_verdicts(self, rows: Ints, other: Table, others: Ints) -> None:
        """Take over the verdicts of another table's rows."""
        for name in ("amplification", "missing", "gap", "rough", "reused", "shape"):
            getattr(self, name)[rows] = getattr(other, name)[others]

    def splice(self, patches: Sequence[Patch], control: Control) -> None:
        """Replace rows by longer ones, moving the others up in place where there is room."""
        old, lengths = self.indptr, np.diff(self.indptr)
        for patch in patches:
            lengths[patch.rows] = np.diff(patch.table.indptr)[patch.others]
        self.indptr = new = offsets_of(lengths)
        replaced = np.sort(np.concatenate([patch.rows for patch in patches]))
        firsts = np.append(0, replaced + 1)
        run_lengths = old[np.append(replaced, len(lengths))] - old[firsts]
        sources = self._arrays()
        if new[-1] > len(self.indices):
            control.announce(new[-1] * (8 * len(self.data) + 4))
            self.indices = np.empty(new[-1], dtype=np.int32)
            self.data = np.empty((len(self.data), new[-1]))
        outs = self._arrays()

        def move(which: int) -> None:
            out = outs[which]
            assemble.copy_runs(sources[which], old[firsts], run_lengths, out, new[firsts])
            for patch in patches:
                source, starts = patch.table._arrays()[which], patch.table.indptr[patch.others]
                assemble.copy_runs(source, starts, lengths[patch.rows], out, new[patch.rows])

        run_all(move, range(len(outs)), control)

    def _arrays(self) -> list[NDArray[Any]]:
        return [*self.data, self.indices]

    def spread(self, members: NeighborLists, control: Control) -> None:
        """Turn each site's entry into one for each of its points."""
        sites, old = self.pattern, self.data
        sizes = members.lengths.astype(np.int32)
        lengths = np.add.reduceat(sizes[sites.indices], sites.indptr[:-1], dtype=np.int64)
        self.indptr = offsets_of(lengths)
        longest = int(lengths.max())
        control.announce(self.indptr[-1] * (8 * len(old) + 4), longest)
        self.indices = np.empty(self.indptr[-1], dtype=np.int32)
        self.data = np.empty((len(old), len(self.indices)))

        def spread_rows(rows: slice) -> None:
            assemble.spread_members(
                sites.indptr[rows.start : rows.stop + 1], sites.indices, old, members.indptr,
                members.indices, self.indptr[rows], np.empty(longest, dtype=np.int64),
                self.indices, self.data,
            )  # fmt: skip

        run_all(spread_rows, spans(len(lengths), 8192), control)

    def add_up_repeats(self) -> None:
        """Give a point that a row names twice one entry, with the sum of its weights."""
        indices = self.pattern.indices
        fresh = np.diff(indices, prepend=-1) != 0
        fresh[self.indptr[:-1]] = True
        firsts = np.flatnonzero(fresh)
        self.data = np.add.reduceat(self.data[:, : len(indices)], firsts, axis=1)
        self.indices = self.indices[firsts]
        self.indptr = np.searchsorted(firsts, self.indptr).astype(np.int64)

    def weights(self) -> list[Floats]:
        """Each operator's entries."""
        return list(self.data[:, : self.indptr[-1]])


@dataclass(frozen=True, eq=False)
class Patch:
    """Rows `others` of `table` are to replace `rows`."""

    rows: Ints
    table: Table
    others: Ints
