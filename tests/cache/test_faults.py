"""A fault costs hits and a warning in the log, and never a right answer."""

import errno
import os
import pickle
import shutil
import sqlite3
import stat
from contextlib import closing

import diskcache
import numpy as np
import pytest

from stencild.cache import blocks, ledger
from stencild.cache.folder import Folder
from tests.cache.helpers import (
    assert_same,
    block_files,
    cached,
    cloud,
    database,
    disk_use,
    finish,
    moved,
    python,
    restart,
    uncached,
)

POINTS = cloud(150)
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def at_most_warnings(caplog):
    yield
    assert {record.levelname for record in caplog.get_records("call")} <= {"WARNING"}


@pytest.fixture
def filled(folder):
    cached(folder, POINTS)
    restart()
    return folder


def assert_right(folder):
    """By request and by shape; the hits of each."""
    hits = []
    for points in (POINTS, moved(POINTS)):
        result = cached(folder, points)
        assert_same(result, uncached(points))
        hits.append(result.cache_hits)
    return hits


def assert_recovers(folder):
    assert_right(folder)
    cached(folder, cloud(100, seed=5))
    restart()
    assert assert_right(folder) == [150, 150]
    assert cached(folder, cloud(100, seed=5)).cache_hits == 100


def flip(path, at):
    content = bytearray(path.read_bytes())
    content[at] ^= 0x10
    path.write_bytes(content)


@pytest.mark.parametrize("at", [0, 9, 13, 15, 19, 22, 40, 200, 700, 5000, -3000, -8])
def test_flipped_bytes(filled, caplog, at):
    for path in block_files(filled):
        flip(path, at)
    assert cached(filled, POINTS).cache_hits == 0
    assert "Discarding the cached block" in caplog.text
    assert_recovers(filled)


@pytest.mark.parametrize("length", [0, 5, 28, 100, 3000, -1])
def test_truncated_files(filled, length):
    for path in block_files(filled):
        path.write_bytes(path.read_bytes()[:length])
    assert cached(filled, POINTS).cache_hits == 0
    assert_recovers(filled)


def test_damage_in_the_last_chunk_of_a_large_block(folder, caplog):
    points = cloud(40_000)
    expected = cached(folder, points)
    restart()
    assert cached(folder, points).cache_hits == len(points)
    restart()
    flip(block_files(folder, "results")[0], -1)
    assert_same(cached(folder, points), expected)
    assert "fail the checksum" in caplog.text


def test_a_block_under_another_name(filled, caplog):
    (first,) = block_files(filled, "results")
    cached(filled, cloud(150, seed=1))
    restart()
    (second,) = set(block_files(filled, "results")) - {first}
    shutil.copy(second, first)
    assert_recovers(filled)
    assert "holds another block" in caplog.text


def test_blocks_of_another_version(filled, monkeypatch):
    monkeypatch.setattr(blocks, "FORMAT_VERSION", 2)
    assert cached(filled, POINTS).cache_hits == 0


def test_missing_and_foreign_files(filled):
    for path in block_files(filled):
        path.rename(path.with_name("notes.txt"))
    assert_recovers(filled)
    assert len(list(filled.rglob("notes.txt"))) == 2


def execute(folder, statement, *values):
    with closing(sqlite3.connect(database(folder), isolation_level=None)) as connection:
        return connection.execute(statement, values).fetchall()


def overwrite(path, start):
    content = path.read_bytes()
    path.write_bytes(content[:start] + np.random.default_rng(0).bytes(len(content) - start))


DAMAGE = {
    "garbage": lambda folder: overwrite(database(folder), 0),
    "garbage pages": lambda folder: overwrite(database(folder), 4096),
    "truncated": lambda folder: os.truncate(database(folder), 6000),
    "emptied": lambda folder: os.truncate(database(folder), 0),
    "removed": lambda folder: database(folder).unlink(),
    "write version": lambda folder: flip(database(folder), 18),
    "no table": lambda folder: execute(folder, "DROP TABLE Cache"),
    "settings": lambda folder: execute(folder, "UPDATE Settings SET value = 'x y'"),
    "journal": lambda folder: database(folder).with_suffix(".db-journal").write_bytes(b"x" * 999),
}


@pytest.mark.parametrize("running", [False, True], ids=["before the start", "while in use"])
@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_database(filled, damage, running):
    (filled / "clouds").mkdir()
    (filled / "clouds" / "fluid").write_text("kept")
    if running:
        cached(filled, cloud(50, seed=9))
    damage(filled)
    assert_recovers(filled)
    listed = {key for (key,) in execute(filled, "SELECT key FROM Cache")}
    assert listed == {f"{path.parent.name}/{path.name}" for path in block_files(filled)}
    assert (filled / "clouds" / "fluid").read_text() == "kept"


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_pickled_rows_are_never_loaded(filled, tmp_path, monkeypatch):
    sprung, bystander = tmp_path / "sprung", tmp_path / "bystander"
    bystander.touch()
    payload = pickle.dumps(Trap(sprung))
    execute(filled, "UPDATE Cache SET mode = 4, value = ?, filename = ?", payload, str(bystander))
    execute(filled, "INSERT INTO Cache (key, raw, access_time) VALUES (?, 0, 0)", payload)
    with ledger.Ledger(Folder(filled)) as opened:
        name = execute(filled, "SELECT key FROM Cache WHERE raw")[0][0]
        for use in (lambda: opened.get(name), lambda: list(opened), lambda: opened.set((1,), 2)):
            with pytest.raises(blocks.DamageError):
                use()
    for path in block_files(filled):
        path.write_bytes(payload)
    assert_recovers(filled)
    monkeypatch.setenv("STENCILD_CACHE_DISK", "200kB")  # Eviction goes over every row.
    assert_right(filled)
    cached(filled, cloud(100, seed=6))
    assert not execute(filled, "SELECT key FROM Cache WHERE NOT raw")
    assert bystander.exists()
    assert not sprung.exists()


def test_the_blocks_are_in_diskcache(filled):
    with diskcache.Cache(str(database(filled).parent)) as plain:
        stored = sorted(plain[key] for key in plain)
    assert stored == sorted(path.read_bytes() for path in block_files(filled))
    assert len(stored) == 2


def test_a_disk_that_fills_and_is_freed(folder, monkeypatch, caplog):
    def write(self, path):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as full:
        full.setattr(blocks.Block, "write", write)
        assert assert_right(folder) == [0, 150]
    assert len(caplog.records) == 1
    assert "No space left" in caplog.text
    assert not block_files(folder)
    restart()
    assert_recovers(folder)


def test_writes_that_the_system_cuts_short(folder):
    """A limit on file sizes stops the database's writes first, and then only the blocks'."""
    script = """
import resource
expected = [uncached(cloud(900, seed=n)) for n in range(3)]
in_memory().compute(request(lattice(9)))
for n, limit in enumerate([0, 9000, 100_000]):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    assert_same(cached(sys.argv[1], cloud(900, seed=n)), expected[n])
    restart()
"""
    assert finish(python(script, folder))[1].count("cannot be used") == 3
    assert_recovers(folder)


def test_a_folder_that_cannot_be_made(tmp_path, caplog):
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", tmp_path / "file" / "cache"):
        caplog.clear()
        assert assert_right(folder) == [0, 150]
        assert len(caplog.records) == 1
        assert "cannot be used" in caplog.text


def test_an_unwritable_folder_is_still_read(filled, monkeypatch, caplog):
    paths = [filled, *filled.rglob("*")]
    for path in paths:
        path.chmod(0o500 if path.is_dir() else 0o400)
    if os.geteuid() == 0:  # Modes do not stop root.

        def refuse(self):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

        monkeypatch.setattr(Folder, "prepare", refuse)
    try:
        assert assert_right(filled) == [150, 150]
    finally:
        for path in paths:
            path.chmod(0o700)
    assert "cannot be used" in caplog.text


def test_the_folder_is_private(folder):
    cached(folder, POINTS)
    own = database(folder).parent
    assert stat.S_IMODE(folder.stat().st_mode) == stat.S_IMODE(own.stat().st_mode) == 0o700
    own.chmod(0o777)
    cached(folder, moved(POINTS))
    assert stat.S_IMODE(own.stat().st_mode) == 0o700


def test_another_users_folder_is_not_trusted(filled, monkeypatch, caplog):
    me, before = os.geteuid(), block_files(filled)
    monkeypatch.setattr(os, "geteuid", lambda: me + 1)
    assert assert_right(filled) == [0, 150]
    assert "another user" in caplog.text
    assert block_files(filled) == before


def test_a_variable_in_the_path_is_not_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("PLACE", "elsewhere")
    assert_right(tmp_path / "$PLACE")
    assert not (tmp_path / "elsewhere").exists()


def test_a_locked_database_holds_up_no_reader(filled, monkeypatch, caplog):
    monkeypatch.setattr(ledger, "LOCK_TIMEOUT", 0.05)
    with closing(sqlite3.connect(database(filled))) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert assert_right(filled) == [150, 150]
    assert "locked" in caplog.text
    restart()
    assert_recovers(filled)


KILLED = """
import os, signal
from stencild.cache import blocks, ledger

def dying(function, calls):
    def wrapper(*arguments, **options):
        result = function(*arguments, **options)
        calls.pop() if calls else os.kill(os.getpid(), signal.SIGKILL)
        return result
    return wrapper

in_memory().compute(request(lattice(9)))
moments = [(ledger.BlockDisk, "store"), (ledger.Ledger, "set"), (ledger.Folder, "remove"),
           (blocks, "_checksum"), (blocks.Block, "write"), (ledger.diskcache.Cache, "reset")]
for n, (owner, name) in enumerate(3 * moments):
    if not os.fork():
        setattr(owner, name, dying(getattr(owner, name), [0] * (n // 2)))
        for seed in range(100):
            cached(sys.argv[1], cloud(300, seed=seed + 100 * n))
        os._exit(1)
    assert os.wait()[1] == signal.SIGKILL, name
    for seed in range(3):
        points = cloud(300, seed=seed + 100 * n)
        assert_same(cached(sys.argv[1], points), uncached(points))
"""


def test_sigkill_at_each_stage_of_a_write(folder, monkeypatch):
    """The writers are forks of a process that uses the same folder."""
    monkeypatch.setenv("STENCILD_CACHE_DISK", "3MB")
    assert "cache" not in finish(python(KILLED, folder))[1]
    assert_recovers(folder)
    assert disk_use(folder) <= 3e6
