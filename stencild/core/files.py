"""Writing a file whole or not at all."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`, with its suffix, that replaces it on success."""
    final = Path(os.path.realpath(path))
    scratch = final.with_name(f".{secrets.token_hex(8)}.partial{final.suffix}")
    try:
        yield scratch
        with open(scratch, "r+b") as written:
            os.fsync(written.fileno())
        os.replace(scratch, final)
    except OSError as error:
        if error.filename is not None and os.fspath(error.filename) == os.fspath(scratch):
            raise type(error)(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()
