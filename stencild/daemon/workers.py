"""The worker processes of one plugin, as the daemon sees them: started, lent out, and ended."""

from __future__ import annotations

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from importlib.metadata import EntryPoint
from math import inf
from typing import IO, Any

from stencild.core.basis import Floats
from stencild.core.errors import CancelledError, InputError
from stencild.core.messages import Message
from stencild.daemon.logs import lines_of, log_plugin_raised
from stencild.daemon.pipe import Pipe
from stencild.engine.job import NamedPluginError

_log = logging.getLogger(__name__)
Reply = tuple[dict[str, Any], list[Floats]]
CANCELLED: ContextVar[Callable[[], bool]] = ContextVar("cancelled", default=lambda: False)
"""Whether the call that this thread works for has ended. A method's arguments do not say."""

_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.4  # For a cancelled call's batch to end, which spares starting a new worker.
_EXCUSED_SECONDS = 600  # For importing stencild, and for compiling a kernel.
_RETRY_SECONDS = 2  # After a worker failed to start.
_ERRORS = {"input": InputError, "plugin": NamedPluginError, "memory": MemoryError}
_OUTDATED = "has changed on disk, so the daemon needs a SIGHUP to reload it"


class WorkerLostError(Exception):
    """A worker crashed or hung. The text completes a sentence about its plugin."""


class Worker:
    """One process. It ends when this object is let go."""

    def __init__(self, entry: EntryPoint) -> None:
        ours, theirs = socket.socketpair()
        command = [sys.executable, "-P", "-u", "-m", "stencild.daemon.worker", str(theirs.fileno())]
        with theirs:
            self._process = process = subprocess.Popen(
                [*command, entry.name, entry.value], pass_fds=[theirs.fileno()],
                stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, start_new_session=True,
            )  # fmt: skip
        ours.settimeout(_POLL_SECONDS)
        self._pipe = Pipe(ours)
        self.end = weakref.finalize(self, _end, process, ours)
        threading.Thread(target=_relay, args=[process.stdout, entry.name], daemon=True).start()

    @property
    def alive(self) -> bool:
        """Whether the process still runs."""
        return self.end.alive and self._process.poll() is None

    def ask(
        self,
        head: dict[str, Any] | None,
        arrays: Sequence[Floats] = (),
        shapes: list[list[int]] | None = None,
        *,
        seconds: float,
    ) -> Reply:
        """Its reply to a call; with no `head`, its greeting. Any error here ends the process."""
        clock = time.monotonic
        deadline, abandoned = clock() + (_EXCUSED_SECONDS if head is None else seconds), inf

        def waiting() -> None:
            nonlocal abandoned
            if CANCELLED.get()():
                abandoned = min(abandoned, clock() + _GRACE_SECONDS)
            if clock() > abandoned:
                raise CancelledError("The request was cancelled.")
            if self._process.poll() is not None:  # A child of its own may hold the socket open.
                raise EOFError
            if clock() > deadline:
                raise WorkerLostError(f"gave no answer in {seconds:g} s (see plugin_timeout)")

        self._pipe.waiting = waiting
        try:
            if head is not None:
                self._pipe.send(head, arrays)
            while "excused" in (reply := self._pipe.receive(shapes or []))[0]:
                deadline = clock() + max(seconds, _EXCUSED_SECONDS * reply[0]["excused"])
            if "outdated" in reply[0]:
                raise WorkerLostError(_OUTDATED)
            return reply
        except BaseException as error:
            lost = self._fate() if isinstance(error, EOFError) else "sent a damaged reply"
            self.end()
            if isinstance(error, EOFError | ValueError | LookupError):
                raise WorkerLostError(lost) from None
            raise
        finally:
            self._pipe.waiting = lambda: None

    def _fate(self) -> str:
        try:
            status = self._process.wait(1)
        except subprocess.TimeoutExpired:
            return "closed its connection"
        if status >= 0:
            return f"exited with status {status}"
        return f"crashed with signal {-status} ({signal.strsignal(-status)})"


def _end(process: subprocess.Popen[bytes], end: socket.socket) -> None:
    if process.returncode is None:  # Or its number may be another's by now.
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    assert process.stdin is not None
    process.stdin.close()
    end.close()
    process.wait()


def _relay(output: IO[bytes], plugin: str) -> None:
    for line in lines_of(output):
        _log.warning("plugin_output", extra={"fields": {"plugin": plugin, "line": line}})


class Workers:
    """Up to `most` processes of a plugin, started as calls need them. Any thread may call."""

    def __init__(self, entry: EntryPoint, most: int, timeout: float) -> None:
        self._entry, self._most, self._timeout = entry, most, timeout
        self._methods: list[dict[str, Any]] | None = None
        self._idle: list[Worker] = []
        self._lent = self._starting = self._waiting = 0
        self._trouble, self._retry_at = "", -inf  # Why the last one did not start.
        self._changed = threading.Condition()

    def describe(self) -> list[dict[str, Any]]:
        """Start the first, and return its methods; or raise `WorkerLostError`."""
        self._idle.append(self._start())
        assert self._methods is not None
        return self._methods

    def call(
        self,
        head: dict[str, Any],
        arrays: Sequence[Floats] = (),
        shapes: list[list[int]] | None = None,
        timeouts: float = 1,
    ) -> Reply:
        """A worker's reply, within that many `timeouts`; or the error that the plugin raised."""
        fields = {"plugin": self._entry.name, "method": head["method"]}
        worker = None
        try:
            worker = self._borrow()
            reply = worker.ask(head, arrays, shapes, seconds=timeouts * self._timeout)
        except WorkerLostError as lost:
            _log.error("plugin_lost", extra={"fields": {**fields, "error": str(lost)}})
            raise NamedPluginError(
                f"Method {head['method']!r} of plugin {self._entry.name!r} {lost}. "
                "Mend the plugin, or use another method."
            ) from None
        except CancelledError:
            if worker is not None:
                _log.warning("plugin_stopped", extra={"fields": fields})
            raise
        finally:
            if worker is not None:
                self._give_back(worker)
        if "traceback" in (answer := reply[0]):
            log_plugin_raised(self._entry.name, head["method"], answer["traceback"])
        if "error" in answer:
            raise _ERRORS[answer["error"]](Message.from_json(answer["words"], answer["fields"]))
        return reply

    def _borrow(self) -> Worker:
        with self._changed:
            self._waiting += 1
            try:
                return self._wait_for_one()
            finally:
                self._waiting -= 1

    def _wait_for_one(self) -> Worker:
        """Whichever comes first: one that another call gives back, or a new one."""
        while True:
            while self._idle:
                if (worker := self._idle.pop()).alive:
                    self._lent += 1
                    return worker
            if CANCELLED.get()():
                raise CancelledError("The request was cancelled.")
            if time.monotonic() < self._retry_at:
                if not self._lent + self._starting:
                    raise WorkerLostError(self._trouble)
            elif self._starting < min(self._waiting, self._most - self._lent):
                self._starting += 1
                threading.Thread(target=self._add, daemon=True).start()
            self._changed.wait(_POLL_SECONDS)

    def _give_back(self, worker: Worker) -> None:
        with self._changed:
            self._lent -= 1
            self._idle.append(worker)
            self._changed.notify()

    def _add(self) -> None:
        try:
            started, trouble = [self._start()], ""
        except WorkerLostError as lost:
            started, trouble = [], str(lost)
        with self._changed:
            self._starting -= 1
            self._idle += started
            if trouble:
                self._trouble, self._retry_at = trouble, time.monotonic() + _RETRY_SECONDS
            self._changed.notify()

    def _start(self) -> Worker:
        try:
            worker = Worker(self._entry)
            greeting, _ = worker.ask(None, seconds=self._timeout)
        except (OSError, WorkerLostError) as error:
            raise WorkerLostError(f"failed to load: its process {error}") from None
        if "traceback" in greeting:
            log_plugin_raised(self._entry.name, None, greeting["traceback"])
        if "error" in greeting:
            raise WorkerLostError(greeting["words"])
        self._methods = self._methods or greeting["methods"]
        # Weights of new code must not be cached under the old code's key.
        if repr(greeting["methods"]) != repr(self._methods):
            raise WorkerLostError(_OUTDATED)
        return worker
