"""The coupling service."""

from __future__ import annotations

import grpc

from stencild.rpc.runtime import Runtime


def add_coupling(server: grpc.aio.Server, runtime: Runtime) -> str | None:
    """Add the service, and return its full name."""
    return None
