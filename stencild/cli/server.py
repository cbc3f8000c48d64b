"""The flags that reach a daemon."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stencild.cli.options import option_group
from stencild.cli.reading import INPUT

if TYPE_CHECKING:
    from stencild.client.client import Client


@dataclass(frozen=True)
class Server:
    """The values of `server_options`. All but the address are arguments of `Client`."""

    address: str | None = None
    timeout: float | None = None
    wait: float | None = None
    token_file: Path | None = None
    tls: bool | None = None
    tls_ca: Path | None = None
    client_cert: Path | None = None
    client_key: Path | None = None
    server_name: str | None = None
    insecure: bool | None = None

    def __post_init__(self) -> None:
        if self.address is None and (given := self._given()):
            raise click.UsageError(f"--{min(given).replace('_', '-')} needs --server.")

    def connect(self) -> Client:
        """A client of the daemon."""
        os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # The error says it in one line.
        from stencild.client.client import Client

        return Client(**self._given())  # type: ignore[arg-type]

    def _given(self) -> dict[str, object]:
        return {name: value for name, value in asdict(self).items() if value is not None}


_SECONDS = click.FloatRange(min=0)
server_options = option_group(
    Server,
    "server",
    [
        click.option(
            "--server",
            "address",
            metavar="ADDRESS",
            help="Ask the daemon at HOST:PORT or unix:PATH. Commas separate replicas.",
        ),
        click.option("--timeout", type=_SECONDS, metavar="SECONDS", help="Limit on the call."),
        click.option(
            "--wait", type=_SECONDS, metavar="SECONDS", help="For a daemon that is starting."
        ),
        click.option("--token-file", type=INPUT, help="The bearer token; or set STENCILD_TOKEN."),
        click.option(
            "--tls", is_flag=True, default=None, help="Encrypt, trusting the usual authorities."
        ),
        click.option("--tls-ca", type=INPUT, help="Encrypt, trusting the authorities in this PEM."),
        click.option("--client-cert", type=INPUT, help="The certificate for mutual TLS."),
        click.option("--client-key", type=INPUT, help="Its key."),
        click.option("--server-name", metavar="NAME", help="The name on the daemon's certificate."),
        click.option(
            "--insecure", is_flag=True, default=None, help="Allow sending the token unencrypted."
        ),
    ],
)
