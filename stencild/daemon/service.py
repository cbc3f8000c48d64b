"""The stencil service."""

from __future__ import annotations

import time
from functools import partial

import grpc

from stencild.core.errors import DegenerateError, InputError
from stencild.coupling.clouds import NamedCloud
from stencild.coupling.kept import as_one, registered
from stencild.daemon.exchange import Exchange, add_service
from stencild.daemon.limits import admit_head
from stencild.daemon.logs import note
from stencild.daemon.memory import Lease
from stencild.daemon.runtime import Cancelled, Runtime
from stencild.wire import codec, framing
from stencild.wire.v1 import stencils_pb2 as pb

# Handing a tiny request to a worker and back takes about as long as solving it. So it is solved on
# the event loop, but only by a built-in method, and only if the last one like it was quick: a first
# use may compile.
_TINY_BYTES = 4096
_QUICK_SECONDS = 0.002
_KINDS_REMEMBERED = 1024


def add_stencils(server: grpc.aio.Server, runtime: Runtime) -> str:
    """Add the service, and return its full name."""
    service = StencilService(runtime)
    handlers = {
        "Stream": service.stream,
        "Compute": service.compute,
        "ComputeSmall": service.compute,
        "ListMethods": service.list_methods,
    }
    descriptor = pb.DESCRIPTOR.services_by_name["StencilService"]
    return add_service(server, descriptor, handlers, runtime.settings)


class StencilService:
    """Each call holds one request at a time, which is all the back-pressure there needs to be."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._quick: set[tuple[bytes, int]] = set()

    async def stream(self, exchange: Exchange) -> None:
        """Answer requests until the client has no more."""
        spec = None
        while True:
            with self._runtime.interruptible():
                head = await exchange.next_head()
            if head is None:
                return
            if head.HasField("spec"):
                spec = head.spec
            await self._answer(exchange, head, spec)

    async def compute(self, exchange: Exchange) -> None:
        """Answer one request."""
        with self._runtime.interruptible():
            head = await exchange.head()
        await self._answer(exchange, head, head.spec if head.HasField("spec") else None)

    async def list_methods(self, exchange: Exchange) -> None:
        """Describe the plugins."""
        await exchange.head()
        methods = await self._runtime.run(lambda _: self._runtime.engine.registry.describe())
        await exchange.send(pb.ListMethodsReply(methods=map(codec.encode_method, methods)))

    async def _answer(self, exchange: Exchange, head: pb.Request, spec: pb.Spec | None) -> None:
        size = framing.declared_bytes(head)
        if spec is None:
            raise InputError("The first request of a call has no spec. Give it one.")
        note(solver=spec.method or "gmls")
        named, shapes = None, head
        if head.cloud:
            named = registered(self._runtime.hub, head.cloud)
            shapes = pb.Request(arrays=[pb.Array(name=a.name, shape=a.shape) for a in head.arrays])
            shapes.arrays.add(name="points", shape=(named.size, named.dim))
        estimate = admit_head(self._runtime.settings, spec, shapes)
        with await self._runtime.memory.lease(size + estimate.memory, estimate.scratch) as lease:
            lease.spend(size)
            solve = partial(self._solve, spec, named, await exchange.arrays(head), lease)
            built_in = (spec.method or "gmls") in self._runtime.engine.registry.built_in
            if built_in and not named and size <= _TINY_BYTES and spec.ByteSize() <= _TINY_BYTES:
                reply = await self._solve_tiny(solve, (spec.SerializeToString(), estimate.work))
            else:
                reply = await self._runtime.run(solve, estimate.work)
            del solve  # A slow reader holds only the result.
            await exchange.send(*reply)

    async def _solve_tiny(
        self, solve: partial[tuple[pb.Reply, framing.Arrays]], kind: tuple[bytes, int]
    ) -> tuple[pb.Reply, framing.Arrays]:
        def timed(cancelled: Cancelled | None) -> tuple[pb.Reply, framing.Arrays]:
            self._quick.discard(kind)
            start = time.perf_counter()
            reply = solve(cancelled)
            if time.perf_counter() - start < _QUICK_SECONDS:
                if len(self._quick) >= _KINDS_REMEMBERED:
                    self._quick.clear()
                self._quick.add(kind)
            return reply

        memory = self._runtime.memory  # The loop must never have to wait for it.
        if kind in self._quick and memory.used < memory.limit // 4:
            return timed(None)
        return await self._runtime.run(timed, kind[1])

    def _solve(
        self,
        spec: pb.Spec,
        named: NamedCloud | None,
        arrays: framing.Arrays,
        lease: Lease,
        cancelled: Cancelled | None,
    ) -> tuple[pb.Reply, framing.Arrays]:
        # Checking turns narrow types into wide ones.
        widened = sum(8 * array.size for array in arrays.values() if array.itemsize < 8)
        lease.spend(widened, cancelled)
        cloud = None if named is None else as_one(self._runtime.hub, named)
        request = codec.decode_request(spec, arrays, cloud)
        try:
            return codec.encode_result(self._runtime.compute(request, lease, cancelled))
        except DegenerateError as error:
            return codec.encode_degenerate(error)
