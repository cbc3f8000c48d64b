"""Which folder of clouds is this daemon's, when several daemons were given the same one.

Each folder has a number, a record of the daemon that owns it, and a lock that is held while that
daemon runs. A daemon is known again by the address that it listens on. Where that does not single
out one folder, it starts with an empty one: a missing cloud is an error that the user sees, and
another daemon's cloud is a wrong answer that nobody sees.
"""

from __future__ import annotations

import json
import logging
import socket
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from stencild.core.files import replacing
from stencild.daemon.settings import Settings
from stencild.wire.addresses import Address

_log = logging.getLogger(__name__)
FORMAT_VERSION = 1


@dataclass(frozen=True)
class _Owner:
    host: str
    bound: list[str]
    asked: list[str]  # The same addresses, but with port 0 where the system was to pick one.

    @classmethod
    def read(cls, path: Path) -> _Owner:
        """A record. A damaged one matches no daemon, so that its clouds go to none."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads(path.read_text(encoding="utf-8"))
            if record["format_version"] == FORMAT_VERSION:
                return cls(record["host"], *(list(map(str, record[k])) for k in ("bound", "asked")))
        return cls("", [], [])


def claim_state(
    settings: Settings, asked: Sequence[Address], bound: Sequence[Address], held: ExitStack
) -> Path | None:
    """The daemon's own folder, locked until `held` is unwound. It may wait for a drain."""
    if settings.state_dir is None:
        return None
    folders = _Folders(settings, settings.state_dir)
    me = _Owner(socket.gethostname(), _names(bound), _names(asked))
    try:
        return folders.claim(me, held)
    except (OSError, NotImplementedError) as error:
        _log.warning("state_not_locked", extra={"fields": {"error": str(error)}})
        owners = folders.owners()
        return folders.path(folders.mine(me, owners) or max(owners) + 1)


def _names(addresses: Sequence[Address]) -> list[str]:
    return [f"unix:{Path(each.path).resolve()}" if each.path else str(each) for each in addresses]


class _Folders:
    """The first is `state_dir` itself, which is where a lone daemon keeps its clouds."""

    def __init__(self, settings: Settings, first: Path) -> None:
        self._first, self._drain = first, settings.drain_timeout
        self._named = settings.cache_dir is None or first != settings.cache_dir / "clouds"
        self._records = (first if self._named else first.parent) / "daemons"

    def path(self, number: int) -> Path:
        return self._first if number == 1 else self._records / f"clouds-{number}"

    def owners(self) -> dict[int, _Owner]:
        files = self._records.glob("[0-9]*.json")
        return {int(file.stem): _Owner.read(file) for file in files if file.stem.isdecimal()}

    def mine(self, me: _Owner, owners: dict[int, _Owner]) -> int | None:
        """The one folder that can be this daemon's, if there is one."""
        if not owners or (self._named and list(owners) == [1]):
            return 1
        same = [n for n, owner in owners.items() if {*owner.bound} & {*me.bound}]
        same = same or [n for n, owner in owners.items() if owner.asked == me.asked]
        if len(same) > 1:  # Containers may all listen on one address.
            same = [n for n in same if owners[n].host == me.host]
        return same[0] if len(same) == 1 else None

    def claim(self, me: _Owner, held: ExitStack) -> Path:
        for folder in (self._records.parent, self._records):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(self._records / "claiming.lock"):
            owners = self.owners()
            number = self.mine(me, owners)
            last = owners.get(number or 0)
            # Its address was free, so a daemon on this host that still has the lock is draining.
            draining = last and last.host == me.host and {*last.bound} & {*me.bound}
            if number is None or not self._lock(number, held, self._drain + 10 if draining else 0):
                number = self._lock_empty(owners, held)
            with replacing(self._records / f"{number}.json") as scratch:
                scratch.write_text(json.dumps({"format_version": FORMAT_VERSION, **asdict(me)}))
        return self.path(number)

    def _lock_empty(self, owners: dict[int, _Owner], held: ExitStack) -> int:
        number = next(n for n in count(1) if not self._has_clouds(n) and self._lock(n, held, 0))
        others = {str(self.path(n)): o.bound for n, o in owners.items() if self._has_clouds(n)}
        if others:
            fields = {"folder": self.path(number), "others": others}
            _log.warning("clouds_of_other_daemons", extra={"fields": fields})
        return number

    def _has_clouds(self, number: int) -> bool:
        return any(self.path(number).glob("*.npz"))

    def _lock(self, number: int, held: ExitStack, seconds: float) -> bool:
        lock = FileLock(self._records / f"{number}.lock", timeout=seconds, thread_local=False)
        try:
            held.enter_context(lock)
        except Timeout:
            return False
        return True
