"""The account of what coupling holds, against the setting `coupling_memory`."""

from __future__ import annotations

import logging
from collections import Counter, OrderedDict
from collections.abc import Hashable, Iterable

from stencild.coupling.clouds import Part
from stencild.coupling.mappings import Transfer

_log = logging.getLogger(__name__)


class Memory:
    """Points and steps, which must be kept; and in the room that they leave, solved mappings."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.used = 0
        self._holders: Counter[Part] = Counter()
        self._transfers: OrderedDict[Hashable, Transfer] = OrderedDict()
        self._transfer_bytes = 0

    def charge(self, size: int) -> None:
        """Count more bytes, or fewer, and drop the least recently used mappings to fit them."""
        self.used += size
        while self._transfers and self.used + self._transfer_bytes > self.limit:
            self._transfer_bytes -= self._transfers.popitem(last=False)[1].nbytes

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

    def recall(self, key: Hashable) -> Transfer | None:
        """A mapping that was solved before."""
        if key in self._transfers:
            self._transfers.move_to_end(key)
        return self._transfers.get(key)

    def remember(self, key: Hashable, transfer: Transfer) -> None:
        """Keep a mapping if it can fit."""
        if self.used + transfer.nbytes > self.limit:
            _log.warning(
                "A mapping of %d bytes will be solved at each use. Raise coupling_memory.",
                transfer.nbytes,
            )
        elif key not in self._transfers:
            self._transfers[key] = transfer
            self._transfer_bytes += transfer.nbytes
            self.charge(0)
