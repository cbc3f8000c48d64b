"""Ranks that ask for one mapping at the same time."""

import asyncio

import numpy as np

from stencild.coupling.hub import Hub
from stencild.coupling.mappings import Route
from stencild.daemon.coupling_mappings import Mappings
from stencild.daemon.runtime import Runtime
from stencild.daemon.settings import Settings
from stencild.engine.pipeline import Engine
from stencild.wire.v1 import coupling_pb2 as pb
from tests.coupling.fields import FLUID, SOLID, assert_close, quadratic


def asked_by_three(memory, cancel_first):
    hub = Hub(memory)
    hub.register("fluid", FLUID)
    hub.register("solid", SOLID)
    route = Route(*hub.complete_clouds("fluid", "solid"), conservative=False)

    async def ask():
        mappings = Mappings(hub, Runtime(Engine(), Settings()))
        calls = [asyncio.create_task(mappings.get(route, pb.MappingSpec())) for _ in range(3)]
        await asyncio.sleep(0)  # All three have asked, and the first leads.
        if cancel_first:
            calls[0].cancel()
        answers = await asyncio.gather(*calls, return_exceptions=True)
        return [*answers, await mappings.get(route, pb.MappingSpec())]

    return asyncio.run(ask())


def test_another_rank_takes_over_from_one_that_gives_up():
    first, second, third, later = asked_by_three(10**8, cancel_first=True)
    assert isinstance(first, asyncio.CancelledError)
    assert second is third is later
    assert_close(second.whole() @ quadratic(FLUID), quadratic(SOLID))


def test_a_mapping_too_large_to_keep_is_still_shared(caplog):
    first, second, third, later = asked_by_three(50_000, cancel_first=False)
    assert first is second is third is not later
    assert np.array_equal(first.whole().toarray(), later.whole().toarray())
    assert "coupling_memory" in caplog.text
