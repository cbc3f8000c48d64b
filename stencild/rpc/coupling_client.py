"""The coupling calls of `Client`."""

from __future__ import annotations

from stencild.rpc.connection import Connection


class CouplingCalls(Connection):
    """Named clouds, and the fields that solvers exchange on them."""
