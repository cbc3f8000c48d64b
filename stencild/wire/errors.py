"""How errors cross the wire: a gRPC code, the message, and the kind in a trailer."""

from __future__ import annotations

from grpc import StatusCode

from stencild.core.errors import (
    CancelledError,
    DegenerateError,
    InputError,
    LimitError,
    PluginError,
    StencildError,
)

KIND_TRAILER = "stencild-error"
_LONGEST_MESSAGE = 2000  # Bytes. Escaping can triple them, and clients take 8 KiB of trailers.


class UnavailableError(StencildError, ConnectionError):
    """The daemon cannot be reached, or is shutting down."""


class DeadlineError(StencildError, TimeoutError):
    """The time allowed has passed."""


class AuthenticationError(StencildError, PermissionError):
    """The daemon refused the caller's token."""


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
    "other": (StencildError, StatusCode.ABORTED),
}


def to_status(error: StencildError) -> tuple[StatusCode, str, str]:
    """The code, the message and the kind."""
    kind = next(kind for kind, (cls, _) in _KINDS.items() if isinstance(error, cls))
    text = str(error).encode(errors="backslashreplace")
    if len(text) > _LONGEST_MESSAGE:  # The remedy is at the end.
        text = text[: _LONGEST_MESSAGE // 2] + b" ... " + text[-_LONGEST_MESSAGE // 2 :]
    return _KINDS[kind][1], text.decode(errors="ignore"), kind


def from_status(kind: str, message: str) -> StencildError:
    """The error that the daemon raised."""
    return _KINDS.get(kind, _KINDS["other"])[0](message)
