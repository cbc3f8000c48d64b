"""The account of what coupling holds, against the setting `coupling_memory`."""

from __future__ import annotations

import logging
from collections import Counter, OrderedDict
from collections.abc import Hashable, Iterable
from typing import Any, Protocol

from stencild.coupling.clouds import Part

_log = logging.getLogger(__name__)


class Made(Protocol):
    """What can be made again: a solved mapping, or a cloud with its search."""

    @property
    def nbytes(self) -> int:
        """What holding it costs."""


class Memory:
    """Points and steps, which must be kept; and in the room that they leave, what was `Made`."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.used = 0
        self._holders: Counter[Part] = Counter()
        self._spare: OrderedDict[Hashable, Made] = OrderedDict()
        self._spare_bytes = 0

    def charge(self, size: int) -> None:
        """Count more bytes, or fewer, and drop what was least recently used to fit them."""
        self.used += size
        while self._spare and self.used + self._spare_bytes > self.limit:
            self._spare_bytes -= self._spare.popitem(last=False)[1].nbytes

    def hold(self, parts: Iterable[Part]) -> None:
        """Count points, once however many clouds and steps refer to them."""
        for part in parts:
            self._holders[part] += 1
            if self._holders[part] == 1:
                self.charge(part.nbytes)

    def release(self, parts: Iterable[Part]) -> None:
        """Undo `hold`."""
        for part in parts:
            self._holders[part] -= 1
            if not self._holders[part]:
                del self._holders[part]
                self.charge(-part.nbytes)

    def freed_by(self, parts: Iterable[Part]) -> int:
        """The bytes that `release` would give back."""
        return sum(part.nbytes for part in parts if self._holders[part] == 1)

    def recall(self, key: Hashable) -> Any:
        """What was remembered, or None."""
        if key in self._spare:
            self._spare.move_to_end(key)
        return self._spare.get(key)

    def remember(self, key: Hashable, made: Made) -> None:
        """Keep something if it can fit, in the place of what had its key."""
        if key in self._spare:
            self._spare_bytes -= self._spare.pop(key).nbytes
        if self.used + made.nbytes > self.limit:
            _log.warning(
                "A mapping or a search of %d bytes will be solved at each use. "
                "Raise coupling_memory.",
                made.nbytes,
            )
        else:
            self._spare[key] = made
            self._spare_bytes += made.nbytes
            self.charge(0)
