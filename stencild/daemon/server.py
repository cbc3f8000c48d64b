"""The daemon's life: bind, warm up, serve, drain."""

from __future__ import annotations

import asyncio
import gc
import logging
import os
import signal
import sys
from typing import Any

import grpc
import numpy as np
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from stencild.cache import open_cache
from stencild.core.errors import InputError
from stencild.core.request import batch_request, make_request
from stencild.core.version import __version__
from stencild.daemon.coupling_service import add_coupling
from stencild.daemon.guard import Guard
from stencild.daemon.listeners import Security, bind, serve_metrics
from stencild.daemon.logs import configure_logging
from stencild.daemon.runtime import Runtime
from stencild.daemon.service import add_stencils
from stencild.daemon.settings import Settings
from stencild.engine.pipeline import Engine
from stencild.wire import framing
from stencild.wire.addresses import Address

_log = logging.getLogger(__name__)
_SERVER_OPTIONS = {
    "grpc.so_reuseport": 0,  # Or a second daemon would share the port without a word.
    "grpc.keepalive_time_ms": 60_000,
    "grpc.keepalive_timeout_ms": 60_000,
    "grpc.http2.max_pings_without_data": 0,
    "grpc.http2.min_ping_interval_without_data_ms": 5_000,
    "grpc.keepalive_permit_without_calls": 1,
    **framing.HTTP2_OPTIONS,
}


def serve(settings: Settings) -> None:
    """Run until SIGTERM or SIGINT."""
    if settings.max_message < 2 * framing.CHUNK_BYTES:
        raise InputError("max_message must be 2MiB or more, to leave room for a chunk of 1MiB.")
    configure_logging(settings)
    asyncio.run(_run(settings, Security.load(settings)))


async def _run(settings: Settings, security: Security) -> None:
    addresses = [security.permitted(text) for text in settings.listen]
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    cache = open_cache(
        settings.cache_dir,
        memory_limit=settings.cache_memory,
        disk_limit=settings.cache_disk,
        resident=True,
    )
    runtime = Runtime(Engine(cache), settings)
    with runtime.cleanup:
        runtime.cleanup.callback(cache.close)
        daemon = _Daemon(runtime, security)
        await daemon.start(addresses)
        stopping = asyncio.create_task(stop.wait())
        warming = asyncio.create_task(runtime.run(lambda _: _warm_up(runtime.engine)))
        try:
            await asyncio.wait([stopping, warming], return_when=asyncio.FIRST_COMPLETED)
            if not stop.is_set():
                warming.result()
                await daemon.announce()
                await stopping
        finally:
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C now cuts the drain short.
            await daemon.drain()
    _log.info("stopped")
    if runtime.running:  # A compiler or a plugin that will not stop would hold up the exit.
        sys.stderr.flush()
        os._exit(0)


class _Daemon:
    """The gRPC servers, and what they say of their health."""

    def __init__(self, runtime: Runtime, security: Security) -> None:
        self._runtime = runtime
        self._security = security
        self._health = health.aio.HealthServicer()
        self._servers: list[grpc.aio.Server] = []
        self._services = [""]  # Health's name for the whole server.
        self._bound: dict[str, Any] = {}

    def _new_server(self, interceptors: list[Guard]) -> grpc.aio.Server:
        # gRPC's own refusal cannot name the setting, so it comes only well past ours.
        largest = min(2 * self._runtime.settings.max_message, 2**31 - 1)
        options = {**_SERVER_OPTIONS, "grpc.max_receive_message_length": largest}
        server = grpc.aio.server(interceptors=interceptors, options=list(options.items()))
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        self._servers.append(server)
        return server

    async def start(self, addresses: list[Address]) -> None:
        """Take calls, while health says NOT_SERVING."""
        runtime, security, settings = self._runtime, self._security, self._runtime.settings
        if settings.metrics_listen:
            address = security.permitted(settings.metrics_listen)
            self._bound["metrics"] = serve_metrics(address, runtime.metrics.registry, security)
        server = self._new_server([Guard(runtime, security.token)])
        self._bound["listen"] = [bind(server, address, security.tls) for address in addresses]
        if settings.health_listen:
            address = Address.parse(settings.health_listen).resolved()
            self._bound["health"] = bind(self._new_server([]), address, None)
        names = [name for add in (add_stencils, add_coupling) if (name := add(server, runtime))]
        reflection.enable_server_reflection(
            [*names, health.SERVICE_NAME, reflection.SERVICE_NAME], server
        )
        self._services += names
        await self._report(health_pb2.HealthCheckResponse.NOT_SERVING)
        for each in self._servers:
            await each.start()
        _log.info("warming", extra={"fields": {"version": __version__, **self._bound}})

    async def announce(self) -> None:
        """Say that the daemon is ready."""
        gc.freeze()  # What numba has loaded would make every full collection a long pause.
        await self._report(health_pb2.HealthCheckResponse.SERVING)
        _log.info("serving", extra={"fields": self._bound})
        lines = [f"listening on {address}" for address in self._bound["listen"]]
        lines += [f"{n} on {self._bound[n]}" for n in ("health", "metrics") if n in self._bound]
        print("\n".join(lines), flush=True)

    async def _report(self, status: Any) -> None:
        for name in self._services:
            await self._health.set(name, status)

    async def drain(self) -> None:
        """Take no more calls, and give those in progress `drain_timeout` to end."""
        _log.info("draining")
        await self._health.enter_graceful_shutdown()
        interrupting = asyncio.create_task(self._runtime.drain())
        main, *others = self._servers
        await main.stop(self._runtime.settings.drain_timeout)
        for server in others:
            await server.stop(None)
        interrupting.cancel()


def _warm_up(served: Engine) -> None:
    """Load every plugin, and compile or load the kernels that ordinary requests use."""
    served.registry.describe()
    engine = Engine(open_cache(None, resident=True), served.registry)  # Leaves no trace.
    random = np.random.default_rng(0)
    operators = ["grad", "laplacian"]
    for dim in (2, 3):
        cloud = random.random((300, dim))
        lattice = np.indices([40] + [4] * (dim - 1)).reshape(dim, -1).T * [1.0, 30, 30][:dim]
        for points in (cloud, np.vstack([lattice, lattice[:1]])):  # That one needs repair.
            engine.compute(make_request(points, operators, on_failure="nan"))
        batch = np.zeros((10, dim)), cloud.reshape(10, -1, dim) - 0.5
        engine.compute(batch_request(batch, operators, on_failure="nan"))
    engine.cache.close()
