"""Opening the daemon's sockets, and refusing those that would be unsafe."""

from __future__ import annotations

import errno
import logging
import os
import socket
import ssl
import stat
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, make_server

import grpc
from prometheus_client import CollectorRegistry, make_wsgi_app
from prometheus_client.exposition import ThreadingWSGIServer

from stencild.core.errors import InputError, StencildError
from stencild.daemon.guard import bears
from stencild.daemon.settings import Settings
from stencild.wire.addresses import Address
from stencild.wire.credentials import read_authority, read_identity, read_token

_log = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class _Secrets:
    """What the files held at one moment, checked."""

    token: str | None
    pems: dict[str, bytes | None] = field(default_factory=dict)  # By the name of the setting.
    for_grpc: grpc.ServerCertificateConfiguration | None = None
    for_metrics: ssl.SSLContext | None = None

    @classmethod
    def read(cls, settings: Settings) -> _Secrets:
        client_ca, certificate, key = settings.tls_client_ca, settings.tls_cert, settings.tls_key
        if client_ca and not certificate:
            raise InputError("--tls-client-ca needs --tls-cert and --tls-key. Give those too.")
        # An empty variable is an error, lest a secret that failed to load leave the daemon open.
        token = read_token(None, settings.token_file, os.environ.get("STENCILD_TOKEN"))
        if not (certificate or key):
            return cls(token)
        identity = read_identity(certificate, key)
        authority = read_authority(client_ca) if client_ca else None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(str(certificate), key)
        if client_ca:
            context.load_verify_locations(client_ca)
            context.verify_mode = ssl.CERT_REQUIRED
        pems = {"tls_cert": identity[1], "tls_key": identity[0], "tls_client_ca": authority}
        for_grpc = grpc.ssl_server_certificate_configuration([identity], authority)
        return cls(token, pems, for_grpc, context)


class Security:
    """How callers are authenticated and traffic is encrypted."""

    def __init__(self, settings: Settings, secrets: _Secrets) -> None:
        self.settings, self.secrets = settings, secrets

    @classmethod
    def load(cls, settings: Settings) -> Security:
        """Read and check the files that the settings name."""
        return cls(settings, _Secrets.read(settings))

    def reload(self) -> list[str]:
        """Read them again, for later calls and connections, and name those that have changed.

        If one is wrong, nothing changes.
        """
        old, new = self.secrets, _Secrets.read(self.settings)
        self.secrets = new
        changed = [name for name, pem in new.pems.items() if pem != old.pems[name]]
        return changed + ["token"] * (new.token != old.token)

    def credentials(self) -> grpc.ServerCredentials | None:
        """For one listener, which asks before each handshake whether they have changed."""
        in_use = self.secrets.for_grpc

        def changed() -> Any:
            nonlocal in_use
            before, in_use = in_use, self.secrets.for_grpc
            return None if in_use is before else in_use

        mutual = self.settings.tls_client_ca is not None
        if in_use is None:
            return None
        return grpc.dynamic_ssl_server_credentials(in_use, changed, mutual)

    def permitted(self, text: str) -> Address:
        """The numeric address, if it is safe to listen on."""
        address = Address.parse(text).resolved()
        protected = self.settings.tls_cert and (self.secrets.token or self.settings.tls_client_ca)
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
    if not hasattr(socket, "AF_UNIX"):
        raise OSError(errno.EAFNOSUPPORT, "this system has no Unix sockets")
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
    app = make_wsgi_app(registry)

    def guarded(environ: dict[str, Any], start_response: Any) -> Iterable[bytes]:
        token = None if address.is_local else security.secrets.token
        if token is None or bears(token, environ.get("HTTP_AUTHORIZATION", "")):
            return app(environ, start_response)  # type: ignore[no-any-return]
        start_response("401 Unauthorized", [("WWW-Authenticate", "Bearer")])
        return []

    class Server(ThreadingWSGIServer):
        address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET

        def get_request(self) -> tuple[Any, Any]:
            connection, peer = super().get_request()
            tls = None if address.is_local else security.secrets.for_metrics
            if tls is not None:  # The request's own thread shakes hands, and holds up no other.
                connection = tls.wrap_socket(connection, True, do_handshake_on_connect=False)
            return connection, peer

        def handle_error(self, request: Any, client_address: Any) -> None:
            _log.debug("metrics_connection_failed", exc_info=True)

    try:
        server = make_server(address.host, address.port, guarded, Server, _QuietHandler)
    except OSError as error:
        raise _cannot_listen(address, error) from error
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return replace(address, port=server.server_port)


class _QuietHandler(WSGIRequestHandler):
    timeout = 60  # Seconds. A peer that vanishes would otherwise hold its thread for ever.

    def log_message(self, format: str, *args: Any) -> None:
        """A scrape is no event."""
