"""The daemon's mappings: each is solved once, however many ranks ask for it at a time."""

from __future__ import annotations

import asyncio
from collections.abc import Hashable

from stencild.core.basis import Floats
from stencild.core.result import Stencils
from stencild.coupling.hub import Hub
from stencild.coupling.mappings import Route, Transfer
from stencild.daemon.limits import admit_head
from stencild.daemon.runtime import Cancelled, Runtime
from stencild.wire.coupling_codec import decode_interpolation
from stencild.wire.v1 import coupling_pb2 as pb
from stencild.wire.v1 import stencils_pb2

_COPIES = 3  # The engine's result is normalised, transposed and cut into parts.


class Mappings:
    """Use it on the event loop."""

    def __init__(self, hub: Hub, runtime: Runtime) -> None:
        self._hub = hub
        self._runtime = runtime
        self._solving: dict[Hashable, asyncio.Task[Transfer]] = {}

    async def get(self, route: Route, mapping: pb.MappingSpec) -> Transfer:
        """The first to ask solves it. If that call is cancelled, another takes over."""
        key = route.key, mapping.SerializeToString(deterministic=True)
        while (transfer := self._hub.recall(key)) is None:
            if (task := self._solving.get(key)) is None:
                task = self._solving[key] = asyncio.create_task(self._solve(key, route, mapping))
                try:
                    return await task
                finally:
                    del self._solving[key], task  # An error's traceback would hold it in a cycle.
            await asyncio.wait([task])
            if not task.cancelled():
                return task.result()
        return transfer

    async def _solve(self, key: Hashable, route: Route, mapping: pb.MappingSpec) -> Transfer:
        runtime, shapes = self._runtime, stencils_pb2.Request()
        for name, cloud in zip(("points", "targets"), route.ends, strict=True):
            shapes.arrays.add(name=name, shape=(cloud.size, route.dim))
        estimate = admit_head(runtime.settings, mapping.spec, shapes)
        points_bytes = 8 * route.dim * (route.source.size + route.target.size)

        def solve(cancelled: Cancelled) -> Transfer:
            def interpolate(points: Floats, targets: Floats) -> Stencils:
                request = decode_interpolation(mapping, points, targets)
                result = runtime.compute(request, lease, cancelled)
                lease.spend(_COPIES * 12 * len(result.indices))
                return result

            return route.solve(interpolate)

        with await runtime.memory.lease(points_bytes + estimate.memory) as lease:
            lease.spend(points_bytes)
            transfer = await runtime.run(solve, estimate.work)
        self._hub.remember(key, transfer)
        return transfer
