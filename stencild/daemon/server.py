"""The daemon's life: bind, warm up, serve, reload, drain."""

from __future__ import annotations

import asyncio
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from stencild.cache import open_cache
from stencild.core.errors import InputError, StencildError
from stencild.core.version import __version__
from stencild.daemon.coupling_service import add_coupling
from stencild.daemon.fields_service import add_fields
from stencild.daemon.guard import Guard
from stencild.daemon.heap import keep_trimming
from stencild.daemon.listeners import Security, bind, serve_metrics
from stencild.daemon.logs import configure_logging
from stencild.daemon.plugins import Plugins
from stencild.daemon.reflection import add_reflection
from stencild.daemon.runtime import Runtime
from stencild.daemon.service import add_stencils
from stencild.daemon.settings import Settings
from stencild.daemon.state import claim_state
from stencild.engine.pipeline import Engine
from stencild.engine.warm_up import warm_up
from stencild.plugin.registry import Registry
from stencild.wire import framing
from stencild.wire.addresses import Address

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")
_SERVER_OPTIONS = {
    "grpc.so_reuseport": 0,  # Or a second daemon would share the port without a word.
    "grpc.keepalive_time_ms": 60_000,
    "grpc.keepalive_timeout_ms": 60_000,
    "grpc.http2.ping_timeout_ms": 60_000,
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
    stop, reload = _on_signals("SIGTERM", "SIGINT", "SIGBREAK"), _on_signals("SIGHUP")
    cache = open_cache(
        settings.cache_dir,
        memory_limit=settings.cache_memory,
        disk_limit=settings.cache_disk,
        resident=True,
    )
    runtime = Runtime(Engine(cache, Plugins(settings)), settings)
    with runtime.cleanup:
        runtime.cleanup.callback(cache.close)
        daemon = _Daemon(runtime, security)
        await daemon.start(addresses)
        stopping = asyncio.create_task(stop.wait())
        warming = asyncio.create_task(runtime.run(lambda _: _warm_up(runtime.engine.registry)))
        try:
            await asyncio.wait([stopping, warming], return_when=asyncio.FIRST_COMPLETED)
            if not stop.is_set():
                warming.result()
                await daemon.announce()
                reloading = asyncio.create_task(daemon.reload_when(reload))
                await stopping
                reloading.cancel()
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
        if age := self._runtime.settings.max_connection_age:  # With no limit on open calls.
            options["grpc.max_connection_age_ms"] = min(max(int(1000 * age), 1), 2**31 - 1)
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
        server = self._new_server([Guard(runtime, lambda: security.secrets.token)])
        bound = [bind(server, address, security.credentials()) for address in addresses]
        self._bound["listen"] = bound
        claim = partial(claim_state, settings, addresses, bound, runtime.cleanup)
        runtime.settings = replace(settings, state_dir=await _in_background(claim))
        runtime.metrics.watch_cache(runtime.engine.cache, settings)
        runtime.metrics.watch_coupling(runtime.hub)
        if settings.health_listen:
            address = Address.parse(settings.health_listen).resolved()
            self._bound["health"] = bind(self._new_server([]), address, None)
        names = [
            name
            for add in (add_stencils, add_fields, add_coupling)
            if (name := add(server, runtime))
        ]
        add_reflection(server, [*names, health.SERVICE_NAME])
        self._services += names
        await self._report(health_pb2.HealthCheckResponse.NOT_SERVING)
        for each in self._servers:
            await each.start()
        _log.info("warming", extra={"fields": {"version": __version__, **self._bound}})

    async def announce(self) -> None:
        """Say that the daemon is ready."""
        gc.freeze()  # What numba has loaded would make every full collection a long pause.
        keep_trimming()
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

    async def reload_when(self, asked: asyncio.Event) -> None:
        """Read the secrets and find the plugins again. Calls in progress keep what they have."""
        while True:
            await asked.wait()
            asked.clear()
            secrets: list[str] = []
            try:
                secrets = self._security.reload()
            except (StencildError, OSError) as error:
                _log.error("secrets_not_reloaded", extra={"fields": {"error": str(error)}})
            fields: dict[str, Any] = {"secrets_changed": secrets}
            self._runtime.running += 1  # It stays so if a stop cuts the reload short.
            try:
                fields |= await _in_background(self._reload_plugins)
            except Exception:
                _log.exception("plugins_not_reloaded", extra={"fields": fields})
            else:
                _log.info("reloaded", extra={"fields": fields})
            self._runtime.running -= 1

    def _reload_plugins(self) -> dict[str, Any]:
        engine, plugins = self._runtime.engine, Plugins(self._runtime.settings)
        old, new = engine.registry.revisions(), plugins.revisions()
        # A request may look its method up several times, so it must keep the engine it began with.
        self._runtime.engine = Engine(engine.cache, plugins)
        return {
            "methods": {name: new[name][0] for name in sorted(new)},
            "methods_added": sorted(new.keys() - old),
            "methods_removed": sorted(old.keys() - new),
            "methods_changed": sorted(name for name in old.keys() & new if old[name] != new[name]),
        }


async def _in_background(work: Callable[[], _Result]) -> _Result:
    """Blocking work on a thread that, unlike an executor's, does not hold up the exit."""
    future: Future[_Result] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(future)


def _on_signals(*names: str) -> asyncio.Event:
    """An event that is set by those of the signals that the system has."""
    event, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (getattr(signal, name) for name in names if hasattr(signal, name)):
        try:
            loop.add_signal_handler(number, event.set)
        except NotImplementedError:  # As on Windows.
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(event.set))
    return event


def _warm_up(plugins: Registry) -> None:
    """Load every plugin, and compile or load the kernels that ordinary requests use."""
    plugins.describe()
    warm_up(plugins, (2, 3))
