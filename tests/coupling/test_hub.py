"""The rules of publishing, fetching and memory, without a daemon."""

import numpy as np
import pytest

from stencild import InputError, LimitError
from stencild.coupling.hub import Hub
from stencild.coupling.steps import StepKey, field_values
from stencild.coupling.waiting import NotYetError

N = 10_000  # A step is 80 kB.
MEMORY = 2_000_000


def key(step, field="p", cloud="a"):
    return StepKey(cloud, field, step)


def publish(hub, step, field="p", part=0, size=N):
    hub.publish(key(step, field), np.full(size, float(step)), part)


def read(hub, step, onto="b", part=0, field="p", conservative=False):
    with hub.fetching(key(step, field), onto):
        delivery = hub.collect(key(step, field), onto, part, conservative)
        hub.delivered(delivery)
    return delivery


def run_ahead(hub, start=0, **where):
    """Publish until told to wait; the step that was not taken, and the reason."""
    for step in range(start, start + 100):
        try:
            publish(hub, step, **where)
        except NotYetError as waiting:
            return step, waiting
    raise AssertionError("nothing bounds the publisher")


@pytest.fixture
def hub():
    hub = Hub(MEMORY)
    hub.register("a", np.arange(N))
    hub.register("b", [0.5])
    for part in range(2):
        hub.register("two", [part], part, 2)
    return hub


def test_a_publisher_far_ahead_waits_and_loses_nothing(hub):
    stopped, waiting = run_ahead(hub)
    assert stopped > 5 and hub.used <= MEMORY / 2
    assert "coupling_memory" in str(waiting) and "step 0 of field 'p'" in str(waiting)
    assert not waiting.changed.done()
    for step in reversed(range(stopped)):
        assert (read(hub, step).values == step).all()
    assert waiting.changed.done()
    publish(hub, stopped)


def test_steps_that_are_read_make_room_for_ever(hub):
    for step in range(200):
        publish(hub, step)
        read(hub, step)
        assert hub.used <= MEMORY / 2
    assert read(hub, 195, onto="two").values[0] == 195
    with pytest.raises(InputError, match=r"step 0 .* read, and dropped"):
        read(hub, 0)
    with pytest.raises(InputError, match="new step number"):
        publish(hub, 0)


def test_the_step_just_read_outlasts_a_publisher_that_presses_on(hub):
    stopped, _ = run_ahead(hub)
    for step in range(30):
        read(hub, step)
        stopped, _ = run_ahead(hub, stopped)
        assert read(hub, step, conservative=True).values[0] == step


def test_a_step_is_kept_until_every_part_of_the_target_has_it(hub):
    stopped, _ = run_ahead(hub)
    for step in range(stopped):
        read(hub, step, onto="two", part=0)
    with pytest.raises(NotYetError, match="every part of cloud 'two'"):
        publish(hub, stopped)
    for step in range(stopped):
        assert read(hub, step, onto="two", part=1).values[0] == step
    publish(hub, stopped)


def test_a_slow_second_reader_holds_its_steps_until_it_is_removed(hub):
    hub.register("slow", [1.0])
    publish(hub, 0)
    read(hub, 0, onto="slow")
    stopped, _ = run_ahead(hub, 1)
    for step in range(stopped):
        read(hub, step)
    stopped, waiting = run_ahead(hub, stopped)
    assert "cloud 'slow'" in str(waiting)
    assert read(hub, 1, onto="slow").values[0] == 1
    hub.remove("slow")
    publish(hub, stopped)


def test_a_second_reader_may_skip_steps(hub):
    hub.register("probe", [1.0])
    for step in range(100):
        publish(hub, step)
        read(hub, step)
        if step % 5 == 0:
            assert read(hub, step, onto="probe").values[0] == step


def test_a_field_that_nobody_reads_does_not_block_the_others(hub):
    run_ahead(hub, field="ignored")
    for step in range(50):
        publish(hub, step)
        assert read(hub, step).values[0] == step
    assert read(hub, 0, field="ignored").values[0] == 0


def test_a_step_that_is_waited_for_is_let_in(hub):
    stopped, waiting = run_ahead(hub)
    with hub.fetching(key(stopped), "b"):
        assert waiting.changed.done()
        publish(hub, stopped)
    assert read(hub, stopped).values[0] == stopped


def test_one_rank_far_ahead_leaves_room_for_the_others(hub):
    hub.register("a", np.arange(10), 0, 2)
    hub.register("a", np.arange(N), 1, 2)
    stopped, _ = run_ahead(hub, size=10)
    before = hub.used
    for step in range(stopped):
        publish(hub, step, part=1)
    assert hub.used == before


def test_what_can_never_fit_is_refused_at_once(hub):
    with pytest.raises(LimitError, match="coupling_memory"):
        hub.publish(key(0), np.zeros((N, 30)))
    with pytest.raises(LimitError, match="coupling_memory"):
        hub.register("a", np.zeros((N * 10, 3)))
    assert hub.clouds()[0].sizes == (N,)


def test_old_points_count_while_a_step_needs_them_and_removal_frees_everything(hub):
    before = hub.used
    publish(hub, 0)
    hub.register("a", np.arange(N) + 0.5)
    assert hub.used >= before + 2 * 8 * N
    assert read(hub, 0, onto="two", conservative=True).source.points(1)[1] == 1
    assert [hub.remove(name) for name in ("two", "a", "b", "b")] == [True, True, True, False]
    assert hub.used == 0


def test_removal_starts_a_new_run(hub):
    for step in range(50):
        publish(hub, step)
        read(hub, step)
    hub.remove("a")
    hub.register("a", np.arange(N))
    for step in (0, 49):
        with pytest.raises(NotYetError, match="not published"):
            read(hub, step)
        publish(hub, step)


def test_a_fetch_is_woken_by_the_last_part_only(hub):
    with pytest.raises(NotYetError, match="parts 0, 1 of 2") as waiting:
        hub.collect(key(3, cloud="two"), "b", 0, False)
    hub.publish(key(3, cloud="two"), np.array([7.0]), 1)
    assert not waiting.value.changed.done()
    hub.publish(key(3, cloud="two"), np.array([6.0]), 0)
    assert waiting.value.changed.done()
    assert hub.collect(key(3, cloud="two"), "b", 0, False).values.tolist() == [6, 7]


def test_parts_must_agree_on_the_components(hub):
    hub.publish(key(0, cloud="two"), np.ones((1, 3)), 0)
    with pytest.raises(InputError, match="same number of components"):
        hub.publish(key(0, cloud="two"), np.ones((1, 2)), 1)


def test_a_step_cannot_span_two_partitions(hub):
    hub.publish(key(0, cloud="two"), np.ones(1), 0)
    hub.register("two", [5.0], 1, 3)
    with pytest.raises(InputError, match="divided anew"):
        hub.publish(key(0, cloud="two"), np.ones(1), 1)


def test_conservative_shares_use_one_set_of_points_when_a_rank_moves_on(hub):
    publish(hub, 0)
    read(hub, 0, "two", 0, conservative=True)
    hub.register("two", [9.0], 0, 2)
    late = read(hub, 0, "two", 1, conservative=True)
    assert late.target.points(1).ravel().tolist() == [0, 1]
    for part in (1, 0):
        again = read(hub, 0, "two", part, conservative=True)
        assert again.target.points(1).ravel().tolist() == [9, 1]


def test_a_rank_that_moves_after_another_took_its_share_is_told(hub):
    publish(hub, 0)
    read(hub, 0, "two", 0, conservative=True)
    hub.register("two", [9.0], 1, 2)
    with pytest.raises(InputError, match="total would be lost"):
        read(hub, 0, "two", 1, conservative=True)
    for part in (0, 1):
        again = read(hub, 0, "two", part, conservative=True)
        assert again.target.points(1).ravel().tolist() == [0, 9]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("", [0.0]), "name"),
        (("x" * 2000, [0.0]), "name"),
        (("\ud800", [0.0]), "Unicode"),
        (("c", [np.nan]), "NaN"),
        (("c", [0.0], 2, 2), "part must be"),
        (("c", [0.0], 0, 0), "parts must be"),
        (("two", [[0.0, 1.0]], 1, 2), "dimension 2"),
        (("half", [0.0], 1, 3), "parts=2, not parts=3"),
    ],
)
def test_a_bad_registration_changes_nothing(hub, arguments, cause):
    hub.register("half", [0.0], 0, 2)
    before = hub.clouds(), hub.used
    with pytest.raises(InputError, match=cause):
        hub.register(*arguments)
    assert (hub.clouds(), hub.used) == before


@pytest.mark.parametrize("values", [1.0, np.ones((2, 2, 2)), np.ones((2, 0)), [np.inf], ["a"]])
def test_values_are_finite_scalars_or_vectors(values):
    with pytest.raises(InputError, match="values"):
        field_values(values)
