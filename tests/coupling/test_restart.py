"""A daemon with little memory, which is stopped and killed."""

import numpy as np
import pytest

import stencild
from tests.coupling.fields import FLUID, SOLID, assert_close, quadratic
from tests.daemons import Daemon, wait_until

FLUID_NAME = "../流体/wall"


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--coupling-memory", "2MB") as running:
        yield running


@pytest.fixture
def client(daemon):
    with stencild.Client(daemon.address, wait=200) as client:
        client.register("solid", SOLID)
        for part, piece in enumerate(np.split(FLUID, [400])):
            client.register(FLUID_NAME, piece, part=part, parts=2)
        yield client
        for cloud in client.clouds():
            client.remove(cloud.name)


def publish(client, step, parts=(0, 1), **how):
    for part in parts:
        values = step + quadratic(np.split(FLUID, [400])[part])
        client.publish(FLUID_NAME, "p", step, values, part=part, **how)


def test_a_publisher_far_ahead_is_told_or_waits(daemon, client, pool):
    with pytest.raises(stencild.LimitError, match=r"coupling_memory.* step 0 .* not been fetched"):
        for step in range(200):
            publish(client, step, timeout=0.01)
    rest = pool.submit(lambda: [publish(client, later) for later in range(step, 200)])
    wait_until(lambda: daemon.metric("stencild_calls") >= 1)
    assert step > 50 and not rest.done()
    for each in range(200):
        assert_close(client.fetch(FLUID_NAME, "p", each, onto="solid"), each + quadratic(SOLID))
    rest.result()


def test_after_a_kill_clouds_remain_and_a_fetch_gets_all_or_nothing(daemon, client, pool):
    client.register("damaged", FLUID[:77])
    publish(client, 0)
    client.publish(FLUID_NAME, "p", 1, np.zeros(400))
    waiting = pool.submit(client.fetch, FLUID_NAME, "p", 1, onto="solid", timeout=200)
    wait_until(lambda: daemon.metric("stencild_calls") >= 1)
    daemon.kill()
    files = (daemon.cache_dir / "clouds").iterdir()
    min(files, key=lambda path: path.stat().st_size).write_bytes(b"PK not an archive")
    daemon.start()

    assert {c.name: c.sizes for c in client.clouds()} == {FLUID_NAME: (400, 500), "solid": (700,)}
    with pytest.raises(TimeoutError, match="restart"):
        client.fetch(FLUID_NAME, "p", 0, onto="solid", timeout=0.05)
    publish(client, 1, parts=[1])
    with pytest.raises(TimeoutError, match="part 0 of 2"):
        client.fetch(FLUID_NAME, "p", 1, onto="solid", timeout=0.05)
    publish(client, 1, parts=[0])
    assert_close(waiting.result(), 1 + quadratic(SOLID))


def test_a_waiting_fetch_is_told_of_a_shutdown(daemon, client, pool):
    with stencild.Client(daemon.address, wait=0) as impatient:
        waiting = pool.submit(impatient.fetch, FLUID_NAME, "p", 0, onto="solid", timeout=None)
        wait_until(lambda: daemon.metric("stencild_calls") >= 1)
        status = daemon.stop()
        daemon.start()
        with pytest.raises(stencild.StencildError, match="shutting down"):
            waiting.result()
    assert status == 0
    assert client.mapping(FLUID_NAME, "solid").shape == (700, 900)
