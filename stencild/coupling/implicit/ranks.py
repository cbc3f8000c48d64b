"""The ranks of one solver in a coupled run, whose pieces of each field are put together here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stencild.core.basis import Floats
from stencild.core.errors import InputError
from stencild.coupling.clouds import NamedCloud, absent_parts
from stencild.coupling.implicit.waveform import SAME_TIME

Fields = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Rank:
    """What one process says when it joins."""

    cloud: str
    part: int
    partner: str
    settings: Mapping[str, Any]
    reads: Mapping[str, Any]  # How each field is to be mapped.
    initial: Fields


class Solver:
    """All the ranks of one cloud, which must declare the same fields."""

    def __init__(self, cloud: NamedCloud, ranks: Mapping[int, Rank]) -> None:
        self.cloud, self.reads = cloud, ranks[0].reads
        self._pieces: dict[int, tuple[Floats, Fields]] = {}
        if set(ranks) != set(cloud.present):
            raise InputError(
                f"Cloud {cloud.name!r} was divided anew while its ranks joined. Let each rank "
                "register its part before it couples."
            )
        for part, rank in ranks.items():
            if (set(rank.initial), rank.reads) != (set(ranks[0].initial), self.reads):
                raise InputError(
                    f"Parts 0 and {part} of {cloud.name!r} differ in the fields that they write or "
                    "read, or in how those are mapped. Give every rank the same."
                )
        # A rank without points need not know how many components a field has.
        first = next((part for part in sorted(ranks) if len(cloud.present[part].points)), 0)
        self.shapes = {name: values.shape[1:] for name, values in ranks[first].initial.items()}
        pieces = [
            self._checked(part, {name: v[None] for name, v in ranks[part].initial.items()}, 1)
            for part in range(cloud.parts)
        ]
        self.initial = {name: values[0] for name, values in _joined(pieces).items()}

    @property
    def missing(self) -> str:
        """The ranks that have not ended the window, in words."""
        return f"{absent_parts(self._pieces, self.cloud.parts)} of {self.cloud.name!r}"

    def hand_in(self, part: int, times: Floats, fields: Fields) -> bool:
        """Take one rank's samples of a window. Whether `whole` now has every rank's."""
        if not (len(times) and np.all(np.diff(times, prepend=0) > 0) and times[-1] == 1):
            raise InputError("times must rise from above 0 to exactly 1, the window's end.")
        if self._pieces:
            other, (others, _) = next(iter(self._pieces.items()))
            if len(others) != len(times) or np.abs(others - times).max() > SAME_TIME:
                raise InputError(
                    f"Parts {other} and {part} of {self.cloud.name!r} took different time steps. "
                    "Let all ranks of one solver take the same."
                )
        self._pieces[part] = times, self._checked(part, fields, len(times))
        return len(self._pieces) == self.cloud.parts

    def whole(self) -> tuple[Floats, dict[str, Floats]]:
        """The times and the samples of the window, which are then forgotten here."""
        pieces, self._pieces = self._pieces, {}
        return pieces[0][0], _joined([pieces[part][1] for part in range(self.cloud.parts)])

    def _checked(self, part: int, fields: Fields, samples: int) -> Fields:
        who, size = f"Part {part} of {self.cloud.name!r}", len(self.cloud.present[part].points)
        if set(fields) != set(self.shapes):
            raise InputError(f"{who} wrote {sorted(fields)}. Write {sorted(self.shapes)}.")
        for name, values in fields.items():
            expected = (samples, size, *self.shapes[name])
            if values.shape != expected and (size or values.size):
                raise InputError(
                    f"{who} gave {name!r} the shape {values.shape[1:]}. With its {size:,} points, "
                    f"it must be {expected[1:]}, at each of {samples:,} times."
                )
        return {
            name: values.reshape(samples, size, *self.shapes[name])
            for name, values in fields.items()
        }


def check_partners(one: Solver, other: Solver) -> None:
    """Refuse fields that are read but not written, or the reverse."""
    for writer, reader in ((one, other), (other, one)):
        if set(writer.shapes) != set(reader.reads):
            raise InputError(
                f"{writer.cloud.name!r} writes the fields {sorted(writer.shapes)}, but "
                f"{reader.cloud.name!r} reads {sorted(reader.reads)}. Give both the same names."
            )


def _joined(pieces: list[Fields]) -> dict[str, Floats]:
    return {
        name: np.concatenate([piece[name] for piece in pieces], axis=1, dtype=float)
        for name in sorted(pieces[0])
    }
