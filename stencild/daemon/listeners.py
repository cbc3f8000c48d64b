"""Opening the daemon's sockets, and refusing those that would be unsafe."""

from __future__ import annotations

import errno
import os
import socket
import ssl
import stat
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import grpc
from prometheus_client import CollectorRegistry, make_wsgi_app, start_http_server

from stencild.core.errors import InputError, StencildError
from stencild.daemon.guard import bears
from stencild.daemon.settings import Settings
from stencild.wire.addresses import Address
from stencild.wire.credentials import read_authority, read_identity, read_token


@dataclass(frozen=True, repr=False)
class Security:
    """How callers are authenticated and traffic is encrypted."""

    settings: Settings
    token: str | None
    tls: grpc.ServerCredentials | None

    @classmethod
    def load(cls, settings: Settings) -> Security:
        """Read and check the files that the settings name."""
        tls, client_ca = None, settings.tls_client_ca
        if client_ca and not settings.tls_cert:
            raise InputError("--tls-client-ca needs --tls-cert and --tls-key. Give those too.")
        if settings.tls_cert or settings.tls_key:
            tls = grpc.ssl_server_credentials(
                [read_identity(settings.tls_cert, settings.tls_key)],
                read_authority(client_ca) if client_ca else None,
                require_client_auth=client_ca is not None,
            )
        # An empty variable is an error, lest a secret that failed to load leave the daemon open.
        token = read_token(None, settings.token_file, os.environ.get("STENCILD_TOKEN"))
        return cls(settings, token, tls)

    def permitted(self, text: str) -> Address:
        """The numeric address, if it is safe to listen on."""
        address = Address.parse(text).resolved()
        protected = self.tls is not None and (self.token or self.settings.tls_client_ca)
        if not (address.is_local or protected or self.settings.insecure):
            raise InputError(
                f"Other machines can reach {text}, so it needs encryption (--tls-cert and "
                "--tls-key) and authentication (--token-file or --tls-client-ca). Give those, "
                "or pass --insecure."
            )
        return address


def bind(server: grpc.aio.Server, address: Address, tls: grpc.ServerCredentials | None) -> Address:
    """Listen on a numeric address, and return it with the port that was picked."""
    # A socket file is born with its final mode, so there is no moment at which others can connect.
    umask = os.umask(0o177)
    try:
        _require_free(address)
        if tls is None:
            port = server.add_insecure_port(address.uri)
        else:
            port = server.add_secure_port(address.uri, tls)
    except (OSError, RuntimeError) as error:
        raise _cannot_listen(address, error) from error
    finally:
        os.umask(umask)
    return address if address.path else replace(address, port=port)


def _require_free(address: Address) -> None:
    """gRPC does not say why it cannot bind, and would take over another daemon's socket file."""
    if not address.path:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((address.host, address.port))
        return
    with socket.socket(socket.AF_UNIX) as probe:
        if not os.path.lexists(address.path):
            probe.bind(address.path)
        elif not stat.S_ISSOCK(os.lstat(address.path).st_mode):
            raise OSError(errno.EEXIST, "a file that is not a socket is there")
        elif probe.connect_ex(address.path) != errno.ECONNREFUSED:
            raise OSError(errno.EADDRINUSE, os.strerror(errno.EADDRINUSE))
    os.unlink(address.path)


def _cannot_listen(address: Address, error: Exception) -> StencildError:
    reason = getattr(error, "strerror", None) or error
    return StencildError(f"Cannot listen on {address}: {reason}. Choose another address.")


def serve_metrics(address: Address, registry: CollectorRegistry, security: Security) -> Address:
    """Serve metrics on a thread: in the open on loopback, elsewhere as the daemon is protected."""
    if address.path:
        raise InputError("--metrics-listen takes HOST:PORT, not a Unix socket.")
    settings, app = security.settings, make_wsgi_app(registry)
    token = None if address.is_local else security.token
    tls: dict[str, Any] = {}
    if security.tls is not None and not address.is_local:
        tls = {"certfile": settings.tls_cert, "keyfile": settings.tls_key}
        if settings.tls_client_ca:
            tls |= {"client_cafile": settings.tls_client_ca, "client_auth_required": True}

    def guarded(environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        if token is None or bears(token, environ.get("HTTP_AUTHORIZATION", "")):
            return app(environ, start_response)  # type: ignore[no-any-return]
        start_response("401 Unauthorized", [("WWW-Authenticate", "Bearer")])
        return []

    try:  # It starts with nothing to show, until the guard is in place.
        server, _ = start_http_server(address.port, address.host, CollectorRegistry(), **tls)
    except OSError as error:
        raise _cannot_listen(address, error) from error
    server.set_app(guarded)
    # Shake hands on each request's own thread, so that a silent peer holds up no other; and keep
    # the tracebacks of failed connections out of the log.
    if isinstance(server.socket, ssl.SSLSocket):
        server.socket.do_handshake_on_connect = False  # type: ignore[attr-defined]
    server.handle_error = lambda *_: None  # type: ignore[method-assign]
    return replace(address, port=server.server_port)
