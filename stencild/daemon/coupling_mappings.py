"""The daemon's mappings: each is solved once, however many ranks ask for it at a time."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import TypeVar, cast

from stencild.core.cloud import Cloud
from stencild.core.control import Control
from stencild.core.errors import DegenerateError, InputError
from stencild.coupling.hub import Hub
from stencild.coupling.mappings import Route, Transfer
from stencild.coupling.matrices import Mapper, Solved
from stencild.daemon.limits import admit_head
from stencild.daemon.runtime import Cancelled, Runtime
from stencild.wire.coupling_codec import decode_interpolation, is_default, without_limit
from stencild.wire.v1 import coupling_pb2 as pb
from stencild.wire.v1 import stencils_pb2

_Result = TypeVar("_Result")
WORK_PER_NUMBER = 10
"""Of a pass over an array, in the units of max_work."""
_BRIEF = 200_000  # A pass over this many numbers is quicker than handing it to a worker.
_COPIES = 3  # Of the clouds: joined, checked, and with their normals and areas.


class Mappings:
    """Use it on the event loop."""

    def __init__(self, hub: Hub, runtime: Runtime) -> None:
        self._hub = hub
        self._runtime = runtime
        self._solving: dict[Hashable, asyncio.Task[Transfer]] = {}

    async def get(self, route: Route, mapping: pb.MappingSpec) -> Transfer:
        """The mapping, which is the same for every rank that asks."""
        limit = False
        if "limit" in mapping.spec.options:
            split = partial(without_limit, mapping, self._options_of)
            # To ask a method for its options may mean loading it.
            mapping, limit = (
                await self._runtime.run(lambda _: split()) if mapping.spec.method else split()
            )
        transfer = await self._solved(route, mapping)
        return replace(transfer, limit=True) if limit else transfer

    async def pass_over(self, numbers: int, work: Callable[[], _Result]) -> _Result:
        """Do work on so many numbers: on a worker, unless it is brief."""
        if numbers <= _BRIEF:
            return work()
        return await self._runtime.run(lambda _: work(), WORK_PER_NUMBER * numbers)

    def _options_of(self, method: str) -> list[str]:
        try:
            return [option.name for option in self._runtime.engine.registry.get(method).options]
        except InputError:  # It is one of the mappings' own, or will be refused later.
            return []

    async def _solved(self, route: Route, mapping: pb.MappingSpec) -> Transfer:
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
        return cast(Transfer, transfer)

    async def _solve(self, key: Hashable, route: Route, mapping: pb.MappingSpec) -> Transfer:
        runtime, shapes = self._runtime, stencils_pb2.Request()
        for name, cloud in zip(("points", "targets"), route.ends, strict=True):
            shapes.arrays.add(name=name, shape=(cloud.size, route.dim))
        estimate = admit_head(runtime.settings, mapping.spec, shapes)
        held = _COPIES * sum(part.nbytes for cloud in route.ends for part in cloud.in_order())

        request = partial(decode_interpolation, mapping)

        def solve(source: Cloud, target: Cloud, cancelled: Cancelled) -> Solved:
            def work(control: Control) -> Solved:
                mapper = Mapper(runtime.engine, request, is_default(mapping), control)
                return mapper.solve(source, target, route.conservative)

            ends = (target, source) if route.conservative else (source, target)
            try:
                solved = runtime.limited(work, request(*ends), lease, cancelled)
            except DegenerateError as error:
                runtime.metrics.count_failures(len(error.rows))
                raise
            if solved.first is not None:
                runtime.metrics.count_rows(solved.first)
            return solved

        with await runtime.memory.lease(held + estimate.memory) as lease:
            lease.spend(held)
            transfer = await runtime.run(
                lambda cancelled: route.solve(partial(solve, cancelled=cancelled)), estimate.work
            )
        self._hub.remember(key, transfer)
        return transfer
