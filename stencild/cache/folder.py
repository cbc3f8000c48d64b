"""The cache's own subfolder. Nothing else in the user's directory is ever touched."""

from __future__ import annotations

import errno
import os
import re
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

FORMAT_VERSION = 1
RESULTS, SHAPES = "results", "shapes"
BLOCK_NAME = re.compile(rf"({RESULTS}|{SHAPES})/[0-9a-f]{{32,64}}")

_TAG = "CACHEDIR.TAG"  # Tells backup tools to skip the folder; a new one means a new folder.
_SIGNATURE = "Signature: 8a477f597d28d172789f06886806bc55\n"


class Folder:
    """Blocks are files named `results/HEX` and `shapes/HEX`, beside diskcache's database."""

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.path = Path(directory, f"stencils-v{FORMAT_VERSION}")
        self._prefix = f"{self.path}{os.sep}"

    def file(self, name: str) -> str:
        """The path of a block."""
        return self._prefix + name

    def prepare(self) -> None:
        """Create whatever is missing, for the owner alone."""
        for folder in (self.path.parent, self.path):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.check_owner()
        if (mode := self.path.stat().st_mode) & 0o077:
            self.path.chmod(mode & 0o700)
        for kind in (RESULTS, SHAPES):
            (self.path / kind).mkdir(mode=0o700, exist_ok=True)
        with suppress(FileExistsError), open(self.file(_TAG), "x") as tag:
            tag.write(_SIGNATURE)

    def check_owner(self) -> None:
        """Refuse another user's folder: a checksum does not tell who wrote the weights."""
        if hasattr(os, "geteuid") and self.path.stat().st_uid != os.geteuid():
            raise PermissionError(errno.EPERM, "It belongs to another user")

    def identity(self) -> tuple[int, int] | None:
        """A value that changes when the folder is cleared or replaced; None if there is none."""
        try:
            tag = os.stat(self.file(_TAG))
        except OSError:
            return None
        return tag.st_ino, tag.st_mtime_ns

    def names(self, kind: str) -> list[str]:
        """The names of the blocks of one kind."""
        try:
            found = os.listdir(self.file(kind))
        except FileNotFoundError:
            return []
        return list(filter(BLOCK_NAME.fullmatch, (f"{kind}/{file}" for file in found)))

    def sizes(self, kind: str) -> dict[str, int]:
        """The bytes in each block of one kind."""
        sizes = {}
        for name in self.names(kind):
            with suppress(FileNotFoundError):
                sizes[name] = os.stat(self.file(name)).st_size
        return sizes

    def remove(self, name: object) -> None:
        """Delete a block. A name from a damaged database cannot reach any other file."""
        if isinstance(name, str) and BLOCK_NAME.fullmatch(name):
            with suppress(OSError):
                os.unlink(self.file(name))

    def size(self) -> int:
        """The bytes in all files."""
        total = 0
        for parent, _, files in os.walk(self.path):
            for file in files:
                with suppress(FileNotFoundError):
                    total += os.lstat(os.path.join(parent, file)).st_size
        return total

    def clear(self) -> None:
        """Remove everything. Processes that use the folder see it vanish at once, as a whole."""
        trash = f"{self.path.name}.cleared-"
        with suppress(FileNotFoundError):
            self.path.rename(self.path.with_name(trash + secrets.token_hex(8)))
        for folder in self.path.parent.glob(f"{trash}*"):  # An interrupted clear's, too.
            with suppress(FileNotFoundError):
                shutil.rmtree(folder)
