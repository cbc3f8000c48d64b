"""Mappings and searches last as long as their clouds, and no longer."""

import gc
import weakref

import numpy as np
import pytest

from stencild.coupling.hub import Hub
from stencild.coupling.waiting import NotYetError
from tests.coupling.fields import FLUID, SOLID, assert_close, quadratic


@pytest.fixture
def grown(daemon):
    """The bytes of a kind that coupling has gained since the test began."""

    def now(kind):
        return daemon.metric("stencild_coupling_bytes", kind=kind)

    before = {kind: now(kind) for kind in ("data", "derived")}
    return lambda kind="derived": now(kind) - before[kind]


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("how", ["remove", "replace", "divide"])
def test_a_mapping_goes_with_either_cloud(daemon, client, cloud, grown, how, end):
    names = cloud(FLUID), cloud(SOLID)
    matrix = client.mapping(*names)
    assert grown("data") >= FLUID.nbytes + SOLID.nbytes and grown() >= matrix.data.nbytes
    assert daemon.metric("stencild_coupling_limit_bytes") == 2**30
    if how == "remove":
        client.remove(names[end])
    else:
        client.register(names[end], FLUID / 2, parts=2 if how == "divide" else 1)
    assert grown() == 0


def test_so_does_a_search_even_if_a_step_is_unread(client, cloud, grown):
    fluid = cloud(FLUID)
    client.publish(fluid, "p", 0, quadratic(FLUID))
    for change in (lambda: client.register(fluid, FLUID / 2), lambda: client.remove(fluid)):
        client.stencils(fluid, "dx")
        assert grown() >= FLUID.nbytes
        change()
        assert grown() == 0
    assert grown("data") == 0


def test_old_points_keep_their_mapping_until_their_steps_are_read(daemon, client, cloud, grown):
    fluid, solid = cloud(FLUID), cloud(SOLID, [300])
    for field in "pq":
        client.publish(fluid, field, 0, quadratic(FLUID))
    client.register(fluid, FLUID / 2)
    rows = daemon.metric("stencild_rows_total")
    for field in "pq":
        parts = [client.fetch(fluid, field, 0, onto=solid, part=part) for part in (0, 1)]
        assert_close(np.concatenate(parts), quadratic(SOLID))
    assert daemon.metric("stencild_rows_total") - rows == len(SOLID)  # It was solved once.
    client.clouds()  # The last fetch counts as read just after its reply.
    assert grown() == 0


def test_a_part_that_moves_on_leaves_the_others_their_mapping(daemon, client, cloud, grown):
    fluid, solid = cloud(FLUID), cloud(SOLID, [300])
    client.publish(fluid, "load", 0, np.ones(len(FLUID)))
    how = {"onto": solid, "constraint": "conservative"}
    first = client.fetch(fluid, "load", 0, part=0, **how)
    client.register(solid, SOLID[:300] + 1e-3, part=0, parts=2)
    rows = daemon.metric("stencild_rows_total")
    second = client.fetch(fluid, "load", 0, part=1, **how)
    assert_close(first.sum() + second.sum(), len(FLUID))
    client.clouds()
    assert daemon.metric("stencild_rows_total") == rows and grown() == 0


def test_what_is_finished_after_its_cloud_has_gone_is_not_kept():
    hub = Hub(10**6)
    hub.register("fluid", FLUID)
    (fluid,) = hub.complete_clouds("fluid")
    hub.remove("fluid")
    hub.remember("late", np.ones(100), fluid)
    assert hub.derived == 0 and hub.recall("late") is None


def test_asking_for_an_absent_cloud_leaves_nothing_behind():
    hub = Hub(10**6)
    with pytest.raises(NotYetError) as refusal:
        hub.complete_clouds("absent")
    waiter = weakref.ref(refusal.value.changed)
    del refusal
    gc.collect()
    assert waiter() is None
