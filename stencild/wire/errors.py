"""How errors cross the wire: a gRPC code, the message, and its kind and fields in trailers."""

from __future__ import annotations

import json
from collections.abc import Mapping

from grpc import StatusCode

from stencild.core.errors import (
    CancelledError,
    ConvergenceError,
    DegenerateError,
    InputError,
    LimitError,
    PartnerError,
    PluginError,
    StencildError,
)
from stencild.core.messages import Message

KIND_TRAILER, _FIELDS_TRAILER = "stencild-error", "stencild-fields"
_BUSY_TRAILER = "stencild-busy"  # Not a kind of its own, so that it is a limit to every client.
_LONGEST_MESSAGE = 2000  # Bytes. Escaping can triple them, and clients take 8 KiB of trailers.


class UnavailableError(StencildError, ConnectionError):
    """The daemon cannot be reached, or is shutting down."""


class DeadlineError(StencildError, TimeoutError):
    """The time allowed has passed."""


class AuthenticationError(StencildError, PermissionError):
    """The daemon refused the caller's token."""


class BusyError(LimitError):
    """The request is within the limits, but other calls leave no room for it just now."""


class InternalError(StencildError):
    """The daemon has a bug."""


# The first class that fits is taken.
_KINDS: dict[str, tuple[type[StencildError], StatusCode]] = {
    "input": (InputError, StatusCode.INVALID_ARGUMENT),
    "degenerate": (DegenerateError, StatusCode.FAILED_PRECONDITION),
    "limit": (LimitError, StatusCode.RESOURCE_EXHAUSTED),
    "plugin": (PluginError, StatusCode.INTERNAL),
    "cancelled": (CancelledError, StatusCode.CANCELLED),
    "deadline": (DeadlineError, StatusCode.DEADLINE_EXCEEDED),
    "unavailable": (UnavailableError, StatusCode.UNAVAILABLE),
    "authentication": (AuthenticationError, StatusCode.UNAUTHENTICATED),
    "internal": (InternalError, StatusCode.INTERNAL),
    "convergence": (ConvergenceError, StatusCode.ABORTED),
    "partner": (PartnerError, StatusCode.ABORTED),
    "other": (StencildError, StatusCode.ABORTED),
}


def to_status(error: StencildError) -> tuple[StatusCode, str, tuple[tuple[str, str], ...]]:
    """The code, the message and the trailers."""
    kind = next(kind for kind, (cls, _) in _KINDS.items() if isinstance(error, cls))
    text = str(error).encode(errors="backslashreplace")
    if len(text) > _LONGEST_MESSAGE:  # The remedy is at the end.
        text = text[: _LONGEST_MESSAGE // 2] + b" ... " + text[-_LONGEST_MESSAGE // 2 :]
    fields = json.dumps(error.message.to_json())
    trailers = (KIND_TRAILER, kind), (_FIELDS_TRAILER, fields if len(fields) < 1500 else "")
    busy = ((_BUSY_TRAILER, "1"),) if isinstance(error, BusyError) else ()
    return _KINDS[kind][1], text.decode(errors="ignore"), trailers + busy


def from_status(trailers: Mapping[str, str], words: str) -> StencildError:
    """The error that the daemon raised."""
    message = decode_message(words, trailers.get(_FIELDS_TRAILER, ""))
    if _BUSY_TRAILER in trailers:
        return BusyError(message)
    return _KINDS.get(trailers[KIND_TRAILER], _KINDS["other"])[0](message)


def decode_message(words: str, fields: str) -> Message:
    """A message with its fields, if the daemon sent them."""
    try:
        return Message.from_json(words, json.loads(fields or "[]"))
    except ValueError:
        return Message(words)
