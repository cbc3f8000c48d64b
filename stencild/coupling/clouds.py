"""Named clouds in parts. They are immutable: registering a part again makes a new one."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from stencild.core.arrays import whole_number
from stencild.core.basis import Floats
from stencild.core.cloud import Cloud
from stencild.core.errors import InputError

MAX_NAME = 1024
MAX_PARTS = 65_536
RECORD_BYTES = 1024
"""Charged for each array that is held, so that many empty ones are bounded too."""
Version = tuple[str, bytes]
"""A cloud's name and the digest of its points, which stand for it without holding its arrays."""


def checked_name(name: Any, what: str) -> str:
    """A cloud's or a field's name: any text, compared exactly."""
    if not isinstance(name, str) or not 1 <= len(name) <= MAX_NAME:
        raise InputError(
            f"The name of a {what} must be text of 1 to {MAX_NAME:,} characters, not {name!r:.60}."
        )
    try:
        name.encode()
    except UnicodeEncodeError as error:
        raise InputError(f"The {what} name {name!r} is not valid Unicode. Rename it.") from error
    return name


def checked_part(part: Any, parts: Any = MAX_PARTS) -> int:
    """The number of a part."""
    return whole_number(part, "part", 0, whole_number(parts, "parts", 1, MAX_PARTS) - 1)


def absent_parts(present: Mapping[int, object], parts: int) -> str:
    """Such as "parts 1, 3 of 4"."""
    count = parts - len(present)
    first = islice((str(part) for part in range(parts) if part not in present), 8)
    more = f" and {count - 8:,} more" if count > 8 else ""
    return f"part{'s' * (count > 1)} {', '.join(first)}{more} of {parts:,}"


@dataclass(frozen=True, eq=False)
class Part:
    """The points of one rank."""

    cloud: Cloud
    digest: bytes

    @classmethod
    def of(cls, points: Any) -> Part:
        """From a `Cloud`, or from a checked copy of an array."""
        cloud = points if isinstance(points, Cloud) else Cloud(points)
        digest = hashlib.sha256()
        for name, array in {"points": cloud.points, **cloud.body.to_arrays()}.items():
            digest.update(repr((name, array.shape)).encode())
            digest.update(np.ascontiguousarray(array).ravel().data)
        return cls(cloud, digest.digest())

    @property
    def points(self) -> Floats:
        """`(n, d)`"""
        return self.cloud.points

    @cached_property
    def nbytes(self) -> int:
        """What holding it costs."""
        arrays = self.points, *self.cloud.body.to_arrays().values()
        return sum(array.nbytes + RECORD_BYTES for array in arrays)


@dataclass(frozen=True)
class CloudInfo:
    """What `Client.clouds` lists. `sizes` has each part's points, None if it is not registered."""

    name: str
    dim: int
    sizes: tuple[int | None, ...]


@dataclass(frozen=True, eq=False)
class NamedCloud:
    """The parts registered so far. Points are numbered part by part, in the order given."""

    name: str
    parts: int
    present: Mapping[int, Part]

    @property
    def complete(self) -> bool:
        """Whether every part is registered."""
        return len(self.present) == self.parts

    @cached_property
    def dim(self) -> int:
        """The dimension of the points; 0 while there are none."""
        return next((p.points.shape[1] for p in self.present.values() if len(p.points)), 0)

    @cached_property
    def size(self) -> int:
        """The number of points."""
        return sum(len(part.points) for part in self.present.values())

    @cached_property
    def digest(self) -> bytes:
        """Equal for complete clouds with the same points in the same parts."""
        return hashlib.sha256(b"".join(part.digest for part in self.in_order())).digest()

    @property
    def version(self) -> Version:
        """Of a complete cloud."""
        return self.name, self.digest

    def in_order(self) -> list[Part]:
        """The parts of a complete cloud."""
        return [self.present[number] for number in range(self.parts)]

    def points(self, dim: int) -> Floats:
        """All the points of a complete cloud. Empty parts take the dimension `dim`."""
        return np.concatenate([part.points.reshape(-1, dim) for part in self.in_order()])

    def check_has(self, number: int) -> None:
        """Refuse a part that this cloud cannot have."""
        if number >= self.parts:
            raise InputError(
                f"Cloud {self.name!r} has no part {number}: it is registered with "
                f"parts={self.parts}. Use a part from 0 to {self.parts - 1}."
            )

    def with_part(self, number: int, parts: int, part: Part) -> NamedCloud:
        """The cloud after a registration. Another number of parts starts it afresh."""
        others = {n: other for n, other in self.present.items() if n != number}
        if parts != self.parts:
            if not self.complete:
                raise InputError(
                    f"Cloud {self.name!r} is being registered with parts={self.parts}, not "
                    f"parts={parts}. Give every rank the same number, or remove the cloud first."
                )
            others = {}
        dim = NamedCloud(self.name, parts, others).dim
        if dim and len(part.points) and part.points.shape[1] != dim:
            raise InputError(
                f"Part {number} of cloud {self.name!r} has dimension {part.points.shape[1]}, but "
                f"its other parts have dimension {dim}. Correct it, or remove the cloud first."
            )
        return NamedCloud(self.name, parts, {**others, number: part})

    def info(self) -> CloudInfo:
        """The entry in a listing."""
        sizes = {number: len(part.points) for number, part in self.present.items()}
        return CloudInfo(self.name, self.dim, tuple(map(sizes.get, range(self.parts))))
