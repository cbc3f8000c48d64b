"""Making gRPC safe to use after a fork where that is possible, and refusing it where it is not.

gRPC parks its threads before a fork, and restarts them on both sides. That fails in three cases:

- Closing the last channel shuts gRPC down in the background. A fork at that moment hangs the child
  or the parent. So one idle channel stays open, and gRPC never shuts down.
- While another thread is in a call, gRPC leaves its threads as they are. The child may then hang or
  crash, so it gets an error instead.
- The user may have switched it off. That too is an error in the child.
"""

from __future__ import annotations

import os
import threading
from typing import Any, TypeVar
from weakref import WeakSet

import grpc

from stencild.core.errors import StencildError

_Call = TypeVar("_Call")
_lock = threading.RLock()  # Held over a fork, so that no call begins unseen.
_calls: WeakSet[Any] = WeakSet()
_idle_channel: grpc.Channel | None = None
_refusal = ""  # Why this process cannot use gRPC.


def prepare() -> None:
    """Call it before opening a channel."""
    global _idle_channel
    if _refusal:
        raise StencildError(
            f"gRPC cannot work in this process, which was forked {_refusal}, or start processes "
            'with multiprocessing\'s method "spawn" or "forkserver".'
        )
    with _lock:
        if _idle_channel is None:  # It has no calls, so it never connects.
            _idle_channel = grpc.insecure_channel("127.0.0.1:0")


def watch(call: _Call) -> _Call:
    """Count a call as in progress until it is `done()`, or is let go."""
    with _lock:
        _calls.add(call)
    return call


class Blocking:
    """Counts a `with` block as a call in progress."""

    def __enter__(self) -> None:
        self._done = False
        watch(self)

    def __exit__(self, *exception: object) -> None:
        self._done = True

    def done(self) -> bool:
        """Whether the block has ended."""
        return self._done


def _before_fork() -> None:
    _lock.acquire()
    _calls.difference_update([call for call in _calls if call.done()])


def _in_child() -> None:
    global _refusal
    switch = os.environ.get("GRPC_ENABLE_FORK_SUPPORT", "")
    if _idle_channel is not None and switch.lower() in ("0", "false", "f", "no", "n"):
        _refusal = "with gRPC's support for that switched off. Unset GRPC_ENABLE_FORK_SUPPORT"
    elif _calls:
        _refusal = "while its parent had a call or a stream in progress. Fork before those begin"
    _calls.clear()  # Their locks may be held by threads that the child does not have.
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_lock.release, after_in_child=_in_child
    )
