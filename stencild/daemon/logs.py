"""One line per event on standard error. Values are escaped, so a caller cannot forge a line."""

from __future__ import annotations

import json
import logging
from datetime import UTC, datetime

from stencild.daemon.settings import Settings


class _Formatter(logging.Formatter):
    """A record's message is the event, and `extra={"fields": ...}` adds to it."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level = record.levelname.lower()
        fields = {"event": record.getMessage(), **getattr(record, "fields", {})}
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps({"time": time, "level": level, **fields}, default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
        return " ".join([time, level, *pairs])


def configure_logging(settings: Settings) -> None:
    """Take over the process's logs and warnings."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(settings.log_format == "json"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("stencild").setLevel(settings.log_level.upper())
    logging.captureWarnings(True)
