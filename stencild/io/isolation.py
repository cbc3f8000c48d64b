"""Running another library's reader in a child process, because a damaged file can crash it."""

from __future__ import annotations

import faulthandler
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection

from stencild.io.source import Source
from stencild.io.table import DataTable


def isolated(read: Callable[[Source], DataTable], source: Source) -> DataTable:
    """What `read` gives or raises. It runs here wherever this process cannot safely be forked."""
    if sys.platform != "linux" or threading.active_count() > 1 or "grpc" in sys.modules:
        return read(source)
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_answer, args=(read, source, theirs))
    child.start()
    try:
        theirs.close()
        found: DataTable | Exception = ours.recv()
    except (EOFError, OSError):
        raise source.damaged("its format", "the reader crashed, or ran out of memory") from None
    finally:
        ours.close()
        child.kill()
        child.join()
    if isinstance(found, Exception):
        raise found
    return found


def _answer(read: Callable[[Source], DataTable], source: Source, pipe: Connection) -> None:
    faulthandler.disable()
    with open(os.devnull, "wb") as nowhere:  # C libraries print, even where the results belong.
        os.dup2(nowhere.fileno(), 1)
        os.dup2(nowhere.fileno(), 2)
    try:
        pipe.send(read(source))
    except Exception as error:
        pipe.send(error)
