"""The result of `derive`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from stencild.core.basis import Floats
from stencild.core.status import Status
from stencild.fields.compounds import Compound, stacked


class _ByName(Mapping[str, Floats]):
    """Arrays by operator. A gradient or a Hessian is stacked from its parts when asked for."""

    def __init__(self, arrays: Mapping[str, Floats], compounds: Mapping[str, Compound]) -> None:
        self._arrays, self._compounds = arrays, compounds

    def __getitem__(self, name: str) -> Floats:
        if name in self._arrays:
            return self._arrays[name]
        if name not in self._compounds:
            raise KeyError(f"{name!r} is not among the operators computed: {', '.join(self)}")
        return stacked(self._compounds[name], self._arrays)

    def __contains__(self, name: object) -> bool:
        return name in self._arrays or name in self._compounds

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)


class Derived(_ByName):
    """Derivatives of data, by name, with a row per target.

    `d["dx"]` is `(t,)`, or `(t, c)` for `c` fields. `d["grad"]` adds one last axis and
    `d["hessian"]` two. `d["div"]` is `(t,)`, and so is `d["curl"]` in 2-D; in 3-D it is `(t, 3)`.

    Attributes:
        error: By the same names, bars that hold the true value in at least 95% of rows.
        status: Each target's `Status`, the worst over the fields.
        warning: Why some rows are WEAK, or "".
    """

    def __init__(
        self,
        values: Mapping[str, Floats],
        errors: Mapping[str, Floats],
        compounds: Mapping[str, Compound],
        status: NDArray[np.uint8],
        warning: str = "",
    ) -> None:
        super().__init__(values, compounds)
        self.error: Mapping[str, Floats] = _ByName(errors, compounds)
        self.status, self.warning = status, warning

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {status.name}" for status, count in self.counts().items())
        return f"<Derived {list(self)}: {counts or 'no targets'}>"

    def counts(self) -> dict[Status, int]:
        """How many targets have each status that occurs."""
        return {Status(code): int(n) for code, n in enumerate(np.bincount(self.status)) if n}
