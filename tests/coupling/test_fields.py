"""Publishing and fetching through a real daemon."""

import subprocess
import sys

import grpc
import numpy as np
import pytest

from stencild import InputError, StencildError
from stencild.wire.v1 import coupling_pb2 as pb
from stencild.wire.v1 import stencils_pb2
from tests.coupling.fields import FLUID, SOLID, assert_close, quadratic
from tests.daemons import wait_until


def test_a_fetch_may_come_before_everything_else(daemon, client, name, pool):
    fluid, solid = name(), name()
    waiting = pool.submit(client.fetch, fluid, "p", 5, onto=solid, timeout=None)
    mapping = pool.submit(client.mapping, fluid, solid, timeout=100)
    wait_until(lambda: daemon.metric("stencild_calls") >= 2)
    client.register(fluid, FLUID[400:], part=1, parts=2)
    client.publish(fluid, "p", 5, quadratic(FLUID[400:]), part=1)
    client.register(solid, SOLID)
    client.register(fluid, FLUID[:400], part=0, parts=2)
    assert mapping.result().shape == (700, 900) and not waiting.done()
    client.publish(fluid, "p", 5, quadratic(FLUID[:400]), part=0)
    assert_close(waiting.result(), quadratic(SOLID))


def test_64_waiting_fetches_hold_up_nothing_and_share_one_solve(daemon, client, cloud, pool):
    cuts = list(range(10, 640, 10))
    fluid, solid = cloud(FLUID), cloud(SOLID, cuts)
    waiting = [pool.submit(client.fetch, fluid, "p", 0, solid, n, timeout=200) for n in range(64)]
    wait_until(lambda: daemon.metric("stencild_calls") >= 64)
    laplacian = client.stencils(FLUID, "laplacian")["laplacian"]
    assert_close(laplacian @ quadratic(FLUID), np.full(len(FLUID), 7.0), 1e-6)
    assert not any(each.done() for each in waiting)

    solved = daemon.metric("stencild_rows_total")
    client.publish(fluid, "p", 0, quadratic(FLUID))
    assert_close(np.concatenate([each.result() for each in waiting]), quadratic(SOLID))
    client.mapping(fluid, solid)
    assert daemon.metric("stencild_rows_total") - solved == len(SOLID)


def test_a_timeout_names_what_was_missing(client, cloud, name):
    fluid, solid = cloud(FLUID, [300, 600]), cloud(SOLID)
    client.publish(fluid, "pressure", 4, np.ones(300), part=1)
    for source, field, onto, missing in [
        (fluid, "pressure", solid, "step 4 of field 'pressure' .* parts 0, 2 of 3"),
        (fluid, "presure", solid, "'presure' .* held for that cloud: 'pressure'"),
        (name("typo"), "pressure", solid, "cloud 'typo .*' is not registered"),
        (fluid, "pressure", name("typo"), "cloud 'typo .*' is not registered"),
    ]:
        with pytest.raises(StencildError, match=missing) as raised:
            client.fetch(source, field, 4, onto=onto, timeout=0.05)
        assert isinstance(raised.value, TimeoutError)


def test_a_killed_partner_is_named_and_can_be_replaced(daemon, client, cloud):
    fluid, solid = cloud(FLUID, [400]), cloud(SOLID)
    client.publish(fluid, "p", 0, quadratic(FLUID[:400]))
    script = "import sys, stencild; a, s, f = sys.argv[1:]; stencild.Client(a).fetch(s, 'T', 0, f)"
    with subprocess.Popen([sys.executable, "-c", script, daemon.address, solid, fluid]) as partner:
        wait_until(lambda: daemon.metric("stencild_calls") >= 1)
        partner.kill()
    wait_until(lambda: daemon.metric("stencild_calls") == 0)
    with pytest.raises(TimeoutError, match="part 1 of 2"):
        client.fetch(fluid, "p", 0, onto=solid, timeout=0.05)
    client.register(fluid, FLUID[400:], part=1, parts=2)
    client.publish(fluid, "p", 0, quadratic(FLUID[400:]), part=1)
    assert_close(client.fetch(fluid, "p", 0, onto=solid), quadratic(SOLID))


def test_a_wrong_publish_is_refused_and_leaves_no_trace(client, cloud, name):
    fluid, solid = cloud(FLUID, [400]), cloud(SOLID)
    with pytest.raises(InputError, match=r"length 399, but part 0 .* has 400 points"):
        client.publish(fluid, "p", 0, np.ones(399))
    with pytest.raises(InputError, match="no part 2"):
        client.publish(fluid, "p", 0, np.ones(400), part=2)
    with pytest.raises(InputError, match="not registered"):
        client.publish(name(), "p", 0, np.ones(400))
    with pytest.raises(InputError, match="step must be a whole number"):
        client.publish(fluid, "p", 0.5, np.ones(400))
    with pytest.raises(InputError, match="no part 1"):
        client.fetch(fluid, "p", 0, onto=solid, part=1)
    client.publish(fluid, "p", 0, [2] * 400)
    client.publish(fluid, "p", 0, np.full(500, 2, dtype=np.float32), part=1)
    assert_close(client.fetch(fluid, "p", 0, onto=solid), np.full(700, 2.0))


def test_a_repeated_publish_is_harmless_or_refused(client, cloud):
    fluid, solid = cloud(FLUID, [400]), cloud(SOLID)
    for _ in range(2):
        client.publish(fluid, "p", -1, quadratic(FLUID[:400]))
    with pytest.raises(TimeoutError, match="part 1 of 2"):
        client.fetch(fluid, "p", -1, onto=solid, timeout=0)
    for _ in range(2):
        client.publish(fluid, "p", -1, quadratic(FLUID[400:]), part=1)
        with pytest.raises(InputError, match=r"already published .* other values"):
            client.publish(fluid, "p", -1, np.zeros(400))
        assert_close(client.fetch(fluid, "p", -1, onto=solid), quadratic(SOLID))


def test_a_field_stays_on_its_points_and_mappings_follow_the_new_ones(client, cloud):
    fluid, solid = cloud(FLUID, [400]), cloud(SOLID)
    client.mapping(fluid, solid)
    moved = np.vstack([FLUID[:400], 1 - FLUID[450:]])
    for step, points in enumerate([FLUID, moved]):
        client.register(fluid, points[400:], part=1, parts=2)
        for part, piece in enumerate(np.split(points, [400])):
            client.publish(fluid, "p", step, quadratic(piece), part=part)
    assert_close(client.mapping(fluid, solid) @ quadratic(moved), quadratic(SOLID))
    for points in (SOLID, SOLID[::-2, ::-1]):
        client.register(solid, points)
        for step in (1, 0):
            assert_close(client.fetch(fluid, "p", step, onto=solid), quadratic(points))


def test_a_rank_without_points_takes_part(client, name):
    both = name()
    client.register(both, [], part=0, parts=2)
    client.register(both, FLUID, part=1, parts=2)
    client.publish(both, "u", 0, [], part=0)
    client.publish(both, "u", 0, FLUID, part=1)
    assert client.fetch(both, "u", 0, onto=both, part=0).shape == (0, 2)
    assert_close(client.fetch(both, "u", 0, onto=both, part=1), FLUID)


@pytest.mark.parametrize("text", ["a/b", "../..", "流体", "жидкость\n%s {}", "\0", "é" * 1000])
def test_names_are_any_text(client, cloud, text):
    fluid, solid = cloud(FLUID, [400], stem=text), cloud(SOLID, stem=text)
    for part, piece in enumerate(np.split(FLUID, [400])):
        client.publish(fluid, text, 0, quadratic(piece), part=part)
    assert_close(client.fetch(fluid, text, 0, onto=solid), quadratic(SOLID))
    with pytest.raises(TimeoutError, match="step 1 of field"):
        client.fetch(fluid, text, 1, onto=solid, timeout=0)
    assert [(c.dim, c.sizes) for c in client.clouds() if c.name == fluid] == [(2, (400, 500))]
    assert [client.remove(fluid), client.remove(fluid)] == [True, False]
    assert fluid not in [c.name for c in client.clouds()]


def call(address, method, message):
    """As a client in another language would."""
    with grpc.insecure_channel(address) as channel:
        path, sent = f"/stencild.v1.CouplingService/{method}", message.SerializeToString()
        return list(channel.stream_stream(path)(iter([sent]), timeout=100))


def array(name, shape, data=b""):
    return [stencils_pb2.Array(name=name, dtype=stencils_pb2.DTYPE_FLOAT64, shape=shape, data=data)]


def test_the_protocols_defaults_are_the_clients(daemon, name):
    line, points = name(), np.arange(9.0)
    data = points.tobytes()
    call(
        daemon.address,
        "Register",
        pb.RegisterRequest(cloud=line, arrays=array("points", [9], data)),
    )
    head = pb.PublishRequest(cloud=line, field="x", arrays=array("values", [9], data))
    call(daemon.address, "Publish", head)
    (reply,) = call(daemon.address, "Fetch", pb.FetchRequest(cloud=line, field="x", onto=line))
    assert_close(np.frombuffer(pb.MappedReply.FromString(reply).arrays[0].data), points)


NAMED = {"cloud": "a", "field": "f"}


@pytest.mark.parametrize(
    ("method", "message", "cause"),
    [
        ("Register", pb.RegisterRequest(cloud="a"), "one array"),
        ("Register", pb.RegisterRequest(cloud="a", arrays=array("points", [4])), "lacks 32 bytes"),
        ("Register", pb.RegisterRequest(cloud="a", arrays=array("points", [], bytes(8))), "shape"),
        ("Register", pb.RegisterRequest(arrays=array("points", [0])), "name"),
        ("Register", pb.RegisterRequest(cloud="a", parts=0, arrays=array("points", [0])), "parts"),
        ("Register", pb.RegisterRequest(cloud="a", arrays=array("points", [10**9])), "max_points"),
        ("Publish", pb.PublishRequest(**NAMED, arrays=array("values", [9, 10**9])), "coupling_mem"),
        ("Publish", pb.PublishRequest(**NAMED, arrays=array("values", [0, 10**11])), "components"),
        ("Fetch", pb.FetchRequest(**NAMED, onto="b", timeout=np.nan), "timeout"),
        ("Map", pb.MapRequest(mapping={"constraint": 7}), "constraint"),
        ("Map", pb.MapRequest(mapping={"spec": {"operators": [{"standard": "dx"}]}}), "operators"),
    ],
)  # fmt: skip
def test_malformed_messages_are_refused(daemon, method, message, cause):
    with pytest.raises(grpc.RpcError) as raised:
        call(daemon.address, method, message)
    assert raised.value.code().name in ("INVALID_ARGUMENT", "RESOURCE_EXHAUSTED")
    assert cause in raised.value.details()
