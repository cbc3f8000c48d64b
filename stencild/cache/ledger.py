"""The diskcache that all processes share: it lists the blocks, adds up their sizes and evicts.

A block gets its row before it gets its bytes, so a killed writer leaves nothing that is not
counted and evicted in its turn.
"""

from __future__ import annotations

import os
import sqlite3
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Any, NamedTuple

import diskcache
from diskcache.core import DBNAME, MODE_BINARY

from stencild.cache.blocks import Block, DamageError
from stencild.cache.folder import BLOCK_NAME, RESULTS, SHAPES, Folder

LOCK_TIMEOUT = 5.0
_PAGE = 4096
_SETTINGS = {
    "eviction_policy": "least-recently-used",
    "cull_limit": 0,  # Its own culling counts entries, not bytes; `evict` does the work.
    # No write-ahead log, which can outgrow a small limit, and no mapped file, whose truncation
    # kills the process. No fsync: after a power cut the checksums tell what was lost.
    "sqlite_journal_mode": "truncate",
    "sqlite_mmap_size": 0,
    "sqlite_synchronous": 0,
    "sqlite_cache_size": 256,
}


class _Entry(NamedTuple):
    size: int
    placeholder: bytes | None  # None for a file that is there already.


class BlockDisk(diskcache.Disk):
    """Keys are block names, and values are the files of those names. Nothing is ever pickled."""

    def __init__(self, directory: str, **settings: Any) -> None:
        super().__init__(directory)
        self._folder = Folder(os.path.dirname(directory))

    def put(self, key: Any) -> tuple[str, bool]:
        return self.get(key, True), True

    def get(self, key: Any, raw: bool) -> str:
        if not (raw and isinstance(key, str) and BLOCK_NAME.fullmatch(key)):
            raise DamageError("a key is not a block's name")
        return key

    def store(self, value: _Entry, read: bool, key: Any = None) -> tuple[int, int, str, None]:
        if value.placeholder is not None:
            self._folder.remove(key)  # Whoever has the old file open keeps it to itself.
            with open(self._folder.file(key), "xb") as file:
                file.write(value.placeholder)
        return -(-value.size // _PAGE) * _PAGE, MODE_BINARY, key, None

    def fetch(self, mode: int, filename: Any, value: Any, read: bool) -> Any:
        if mode != MODE_BINARY:
            raise DamageError("a row is not a block")
        return super().fetch(MODE_BINARY, self.get(filename, True), None, read)

    def remove(self, file_path: Any) -> None:
        self._folder.remove(file_path)


class Ledger(diskcache.Cache):
    """Files change only inside a transaction, so that processes agree on them."""

    def __init__(self, folder: Folder) -> None:
        self._folder, directory = folder, str(folder.path)
        if os.path.expandvars(directory) != directory:
            raise OSError("diskcache would expand the variable in its path")
        deadline = time.monotonic() + LOCK_TIMEOUT
        while True:
            try:
                # diskcache would wait a minute for a process that is stopped with the lock held.
                with closing(sqlite3.connect(folder.file(DBNAME), timeout=LOCK_TIMEOUT)) as probe:
                    probe.execute("BEGIN EXCLUSIVE")
                super().__init__(directory, LOCK_TIMEOUT, BlockDisk, **_SETTINGS)
                return
            except BaseException as error:  # Processes that open it at once can find it locked.
                if hasattr(self, "_local"):
                    self.close()
                if not is_busy(error) or time.monotonic() > deadline:
                    raise

    def is_set_up(self) -> bool:
        """False once the database was removed, by a clear or by another process's repair."""
        try:
            return os.stat(self._folder.file(DBNAME)).st_size > 0
        except FileNotFoundError:
            return False

    def enter(self, blocks: Sequence[Block]) -> None:
        """Give each block its row, and a file with its placeholder."""
        with self.transact():
            if not self._sql("SELECT 1 FROM Cache LIMIT 1").fetchall():
                self._adopt_files()
            for block in blocks:
                if block.replaces is not None:
                    self.delete(block.replaces)
                self.delete(block.name)
                self.set(block.name, _Entry(block.size, block.placeholder))

    def _adopt_files(self) -> None:
        """List the blocks that outlived an earlier database."""
        self.reset("count", 0)
        self.reset("size", 0)
        for kind in (SHAPES, RESULTS):
            for name, size in self._folder.sizes(kind).items():
                self.set(name, _Entry(size, None))
        self._sql("UPDATE Cache SET access_time = 0")

    def evict(self, limit: int) -> None:
        """Remove the least recently used blocks until the rest fit."""
        oldest = "SELECT rowid, key, access_time FROM Cache ORDER BY access_time LIMIT 1"
        with self.transact():
            while self.volume() > limit:
                rows = self._sql(oldest).fetchall()
                if not rows:
                    break
                ((row, name, noted),) = rows
                if (used := self._last_use(name)) > noted:
                    self._sql("UPDATE Cache SET access_time = ? WHERE rowid = ?", (used, row))
                else:
                    self._sql("DELETE FROM Cache WHERE rowid = ?", (row,))
                    self._folder.remove(name)

    def _last_use(self, name: Any) -> float:
        """Readers keep out of the database, and note a use as the file's modification time."""
        try:
            return os.stat(self._folder.file(self.disk.get(name, True))).st_mtime
        except (OSError, DamageError):
            return 0.0


def discard_database(folder: Folder) -> None:
    """The blocks stay, and the next ledger adopts them."""
    for suffix in ("-journal", "-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            os.unlink(folder.file(DBNAME + suffix))


def is_busy(error: BaseException) -> bool:
    """Whether another process holds the database."""
    return isinstance(error, diskcache.Timeout) or _code(error) == sqlite3.SQLITE_BUSY


def is_damage(error: BaseException) -> bool:
    """Whether the database is to blame. Damaged settings can make diskcache raise anything."""
    outside = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
    return not (
        is_busy(error) or isinstance(error, OSError | MemoryError) or _code(error) in outside
    )


def _code(error: BaseException) -> int:
    return int(getattr(error, "sqlite_errorcode", None) or 0) & 0xFF
