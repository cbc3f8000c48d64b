"""One line per event on standard error. Values are escaped, so a caller cannot forge a line."""

from __future__ import annotations

import json
import logging
import os
import re
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import IO, Any

from stencild.daemon.settings import Settings

_log = logging.getLogger(__name__)
_LONGEST_LINE = 2000
_LONGEST_TRACEBACK = 20_000
_CORE_LINE = re.compile(r"[IWEF]\d{4} [\d:.]+ +\d+ \S+\] (.*)|WARNING: All log messages.*")
_REPEAT_SECONDS = 5.0

CALL: ContextVar[dict[str, Any] | None] = ContextVar("call", default=None)
"""The fields for the log line of the call that this task or thread works for."""


def note(**fields: int | str) -> None:
    """Add to the call's log line. Numbers are summed over a stream's requests."""
    if (known := CALL.get()) is not None:
        for name, value in fields.items():
            known[name] = value[:100] if isinstance(value, str) else known.get(name, 0) + value


def traceback_of(error: BaseException) -> str:
    """The text of a traceback. A very long one loses its middle."""
    text, half = "".join(traceback.format_exception(error)).rstrip(), _LONGEST_TRACEBACK // 2
    return text if len(text) <= 2 * half else f"{text[:half]}\n...\n{text[-half:]}"


def log_plugin_raised(plugin: str, method: str | None, text: str) -> None:
    """Log a plugin's traceback, which its caller is not sent. While it loads, it has no method."""
    fields = {"plugin": plugin, "method": method, "traceback": text}
    _log.error("plugin_raised", extra={"fields": fields})


class _Formatter(logging.Formatter):
    """A record's message is the event, and `extra={"fields": ...}` adds to it."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level = record.levelname.lower()
        call = {"id": known["id"]} if (known := CALL.get()) else {}
        fields = {"event": record.getMessage(), **call, **getattr(record, "fields", {})}
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps({"time": time, "level": level, **fields}, default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
        return " ".join([time, level, *pairs])


def configure_logging(settings: Settings) -> None:
    """Take over the process's logs and warnings."""
    if settings.tls_cert and os.name == "posix":
        _take_over_core_log()
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings.log_format == "json"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("stencild").setLevel(settings.log_level.upper())
    logging.captureWarnings(True)


def lines_of(output: IO[bytes]) -> Iterator[str]:
    """The lines that another program writes, cut to a bounded length, until it closes its end."""
    with output:
        while line := output.readline(_LONGEST_LINE):
            if text := line.decode(errors="replace").rstrip():
                yield text


def _take_over_core_log() -> None:
    """gRPC's core tells of a refused handshake only on descriptor 2, so read what is sent there."""
    sys.stderr = os.fdopen(os.dup(2), "w", buffering=1, errors="backslashreplace")
    reading, writing = os.pipe()
    os.set_blocking(writing, False)  # A flood loses lines, and stalls no thread.
    os.dup2(writing, 2)
    os.close(writing)
    threading.Thread(target=_relay_core_log, args=[os.fdopen(reading, "rb")], daemon=True).start()


def _relay_core_log(output: IO[bytes]) -> None:
    recent: dict[str, float] = {}  # A refused client tries again several times a second.
    for line in lines_of(output):
        core = _CORE_LINE.fullmatch(line)
        if core is None or "Handshake failed" not in line:
            _log.log(
                logging.DEBUG if core else logging.WARNING,
                "output",
                extra={"fields": {"line": line}},
            )
            continue
        now, reason = time.monotonic(), core[1].rpartition("OPENSSL_internal:")[2]
        recent = {each: at for each, at in recent.items() if now - at < _REPEAT_SECONDS}
        if reason not in recent:
            recent[reason] = now
            _log.warning("handshake_refused", extra={"fields": {"reason": reason}})
