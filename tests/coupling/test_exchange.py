"""The rules of publishing, fetching and memory, without a daemon."""

import numpy as np
import pytest

from stencild import InputError, LimitError
from stencild.coupling.exchange import Exchange, field_values
from stencild.coupling.steps import StepKey
from stencild.coupling.waiting import NotYetError

N = 10_000  # A step is 80 kB.
MEMORY = 2_000_000


def key(step, field="p", cloud="a"):
    return StepKey(cloud, field, step)


def publish(exchange, step, field="p", part=0, size=N):
    exchange.publish(key(step, field), np.full(size, float(step)), part)


def read(exchange, step, onto="b", part=0, field="p", conservative=False):
    with exchange.fetching(key(step, field), onto):
        delivery = exchange.collect(key(step, field), onto, part, conservative)
        exchange.delivered(delivery)
    return delivery


def run_ahead(exchange, start=0, **where):
    """Publish until told to wait; the step that was not taken, and the reason."""
    for step in range(start, start + 100):
        try:
            publish(exchange, step, **where)
        except NotYetError as waiting:
            return step, waiting
    raise AssertionError("nothing bounds the publisher")


@pytest.fixture
def exchange():
    exchange = Exchange(MEMORY)
    exchange.register("a", np.arange(N))
    exchange.register("b", [0.5])
    for part in range(2):
        exchange.register("two", [part], part, 2)
    return exchange


def test_a_publisher_far_ahead_waits_and_loses_nothing(exchange):
    stopped, waiting = run_ahead(exchange)
    assert stopped > 5 and exchange.used <= MEMORY / 2
    assert "coupling_memory" in str(waiting) and "step 0 of field 'p'" in str(waiting)
    assert not waiting.changed.done()
    for step in reversed(range(stopped)):
        assert (read(exchange, step).values == step).all()
    assert waiting.changed.done()
    publish(exchange, stopped)


def test_steps_that_are_read_make_room_for_ever(exchange):
    for step in range(200):
        publish(exchange, step)
        read(exchange, step)
        assert exchange.used <= MEMORY / 2
    assert read(exchange, 195, onto="two").values[0] == 195
    with pytest.raises(InputError, match=r"step 0 .* read, and dropped"):
        read(exchange, 0)
    with pytest.raises(InputError, match="new step number"):
        publish(exchange, 0)


def test_the_step_just_read_outlasts_a_publisher_that_presses_on(exchange):
    stopped, _ = run_ahead(exchange)
    for step in range(30):
        read(exchange, step)
        stopped, _ = run_ahead(exchange, stopped)
        assert read(exchange, step, conservative=True).values[0] == step


def test_a_step_is_kept_until_every_part_of_the_target_has_it(exchange):
    stopped, _ = run_ahead(exchange)
    for step in range(stopped):
        read(exchange, step, onto="two", part=0)
    with pytest.raises(NotYetError, match="every part of cloud 'two'"):
        publish(exchange, stopped)
    for step in range(stopped):
        assert read(exchange, step, onto="two", part=1).values[0] == step
    publish(exchange, stopped)


def test_a_slow_second_reader_holds_its_steps_until_it_is_removed(exchange):
    exchange.register("slow", [1.0])
    publish(exchange, 0)
    read(exchange, 0, onto="slow")
    stopped, _ = run_ahead(exchange, 1)
    for step in range(stopped):
        read(exchange, step)
    stopped, waiting = run_ahead(exchange, stopped)
    assert "cloud 'slow'" in str(waiting)
    assert read(exchange, 1, onto="slow").values[0] == 1
    exchange.remove("slow")
    publish(exchange, stopped)


def test_a_second_reader_may_skip_steps(exchange):
    exchange.register("probe", [1.0])
    for step in range(100):
        publish(exchange, step)
        read(exchange, step)
        if step % 5 == 0:
            assert read(exchange, step, onto="probe").values[0] == step


def test_a_field_that_nobody_reads_does_not_block_the_others(exchange):
    run_ahead(exchange, field="ignored")
    for step in range(50):
        publish(exchange, step)
        assert read(exchange, step).values[0] == step
    assert read(exchange, 0, field="ignored").values[0] == 0


def test_a_step_that_is_waited_for_is_let_in(exchange):
    stopped, waiting = run_ahead(exchange)
    with exchange.fetching(key(stopped), "b"):
        assert waiting.changed.done()
        publish(exchange, stopped)
    assert read(exchange, stopped).values[0] == stopped


def test_one_rank_far_ahead_leaves_room_for_the_others(exchange):
    exchange.register("a", np.arange(10), 0, 2)
    exchange.register("a", np.arange(N), 1, 2)
    stopped, _ = run_ahead(exchange, size=10)
    before = exchange.used
    for step in range(stopped):
        publish(exchange, step, part=1)
    assert exchange.used == before


def test_what_can_never_fit_is_refused_at_once(exchange):
    with pytest.raises(LimitError, match="coupling_memory"):
        exchange.publish(key(0), np.zeros((N, 30)))
    with pytest.raises(LimitError, match="coupling_memory"):
        exchange.register("a", np.zeros((N * 10, 3)))
    assert exchange.clouds()[0].sizes == (N,)


def test_old_points_count_while_a_step_needs_them_and_removal_frees_everything(exchange):
    before = exchange.used
    publish(exchange, 0)
    exchange.register("a", np.arange(N) + 0.5)
    assert exchange.used >= before + 2 * 8 * N
    assert read(exchange, 0, onto="two", conservative=True).source.points(1)[1] == 1
    assert [exchange.remove(name) for name in ("two", "a", "b", "b")] == [True, True, True, False]
    assert exchange.used == 0


def test_removal_starts_a_new_run(exchange):
    for step in range(50):
        publish(exchange, step)
        read(exchange, step)
    exchange.remove("a")
    exchange.register("a", np.arange(N))
    for step in (0, 49):
        with pytest.raises(NotYetError, match="not published"):
            read(exchange, step)
        publish(exchange, step)


def test_a_fetch_is_woken_by_the_last_part_only(exchange):
    with pytest.raises(NotYetError, match="parts 0, 1 of 2") as waiting:
        exchange.collect(key(3, cloud="two"), "b", 0, False)
    exchange.publish(key(3, cloud="two"), np.array([7.0]), 1)
    assert not waiting.value.changed.done()
    exchange.publish(key(3, cloud="two"), np.array([6.0]), 0)
    assert waiting.value.changed.done()
    assert exchange.collect(key(3, cloud="two"), "b", 0, False).values.tolist() == [6, 7]


def test_parts_must_agree_on_the_components(exchange):
    exchange.publish(key(0, cloud="two"), np.ones((1, 3)), 0)
    with pytest.raises(InputError, match="same number of components"):
        exchange.publish(key(0, cloud="two"), np.ones((1, 2)), 1)


def test_a_step_cannot_span_two_partitions(exchange):
    exchange.publish(key(0, cloud="two"), np.ones(1), 0)
    exchange.register("two", [5.0], 1, 3)
    with pytest.raises(InputError, match="divided anew"):
        exchange.publish(key(0, cloud="two"), np.ones(1), 1)


def test_conservative_shares_use_one_set_of_points_when_a_rank_moves_on(exchange):
    publish(exchange, 0)
    read(exchange, 0, "two", 0, conservative=True)
    exchange.register("two", [9.0], 0, 2)
    late = read(exchange, 0, "two", 1, conservative=True)
    assert late.target.points(1).ravel().tolist() == [0, 1]
    for part in (1, 0):
        again = read(exchange, 0, "two", part, conservative=True)
        assert again.target.points(1).ravel().tolist() == [9, 1]


def test_a_rank_that_moves_after_another_took_its_share_is_told(exchange):
    publish(exchange, 0)
    read(exchange, 0, "two", 0, conservative=True)
    exchange.register("two", [9.0], 1, 2)
    with pytest.raises(InputError, match="total would be lost"):
        read(exchange, 0, "two", 1, conservative=True)
    for part in (0, 1):
        again = read(exchange, 0, "two", part, conservative=True)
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
def test_a_bad_registration_changes_nothing(exchange, arguments, cause):
    exchange.register("half", [0.0], 0, 2)
    before = exchange.clouds(), exchange.used
    with pytest.raises(InputError, match=cause):
        exchange.register(*arguments)
    assert (exchange.clouds(), exchange.used) == before


@pytest.mark.parametrize("values", [1.0, np.ones((2, 2, 2)), np.ones((2, 0)), [np.inf], ["a"]])
def test_values_are_finite_scalars_or_vectors(values):
    with pytest.raises(InputError, match="values"):
        field_values(values)
