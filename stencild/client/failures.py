"""What a failed connection means, and how long to keep trying."""

from __future__ import annotations

import random
import re
import time
from math import inf

from stencild.core.errors import StencildError
from stencild.core.messages import Message, setting
from stencild.wire.errors import BusyError, UnavailableError

_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_random = random.SystemRandom()  # It neither follows nor disturbs the program's seed.


class Patience:
    """Lets an operation try again for some seconds, if the daemon is missed or is busy."""

    def __init__(self, seconds: float, deadline: float | None = None) -> None:
        self._seconds = seconds
        self._deadline = inf if deadline is None else deadline
        self._until: float | None = None
        self._paused = 0.0  # Time in a busy daemon's queue is not counted.

    def endure(self, error: StencildError) -> None:
        """Pause before another try, or raise the error."""
        if isinstance(error, BusyError):
            pause = min(_PAUSE + self._paused, _LONGEST_PAUSE) * _random.uniform(0.5, 1)
            self._paused += pause
            self._until = None
            if self._paused > self._seconds or time.monotonic() + pause > self._deadline:
                raise error from None
        else:
            pause, self._until = _PAUSE, self._until or time.monotonic() + self._seconds
            if not isinstance(error, UnavailableError) or time.monotonic() >= self._until:
                raise error from None
        time.sleep(pause)


def explain_loss(where: str, details: str, encrypted: bool) -> UnavailableError:
    """The error for a connection that gRPC could not make or keep. Only its words say why."""
    reason = " ".join(details.rpartition("last error: ")[2].split())
    remedies: list[str]
    cause = f"The TLS handshake with {where} failed"
    if "WRONG_VERSION_NUMBER" in reason:
        cause += ", because the daemon does not use TLS."
        remedies = ["Leave out " + setting("tls") + " and " + setting("tls_ca")]
    elif re.search("Hostname Verification|not in peer certificate", reason):
        cause += ", because the daemon's certificate is for another name."
        remedies = ["Pass that name as " + setting("server_name")]
    elif "CERTIFICATE_VERIFY_FAILED" in reason:
        cause += f", because the daemon's certificate is not trusted ({reason})."
        remedies = ["Pass its authority as " + setting("tls_ca"), "renew it"]
    elif "last error: " in details and re.search("closed|reset|SSL|Broken pipe", reason):
        cause = f"{where} took the connection, but closed it in the TLS handshake ({reason})."
        remedies = ["Pass " + setting("tls_ca") + " if the daemon uses TLS", "check the address"]
        if encrypted:
            remedies = ["Pass a " + setting("client_cert") + " from an authority that it trusts"]
    else:
        cause = f"Cannot reach the daemon at {where} ({reason})."
        remedies = ["Start it with `stencild serve`", "check the address and the TLS settings"]
    return UnavailableError(Message(cause, *remedies))
