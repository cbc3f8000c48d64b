"""Coupled runs through a real daemon, each rank on a thread or in a process."""

import subprocess
import sys

import numpy as np
import pytest

import stencild
from stencild import ConvergenceError, InputError, LimitError, PartnerError
from tests.coupling.fields import FLUID, SOLID, assert_close, quadratic
from tests.daemons import Daemon

SETTINGS = {"window": 0.5, "end": 1.0, "tolerance": 1e-9, "timeout": 100, "join_timeout": 100}


def rank(client, cloud, partner, points, part=0, gain=-3.0, steps=1, **settings):
    """Writes gain × the partner's field + time × a quadratic. Its last values and iterations."""
    values, rounds, clock = np.zeros(len(points)), 0, 0.0
    fields = {"writes": {"u": values}, "reads": "u", **SETTINGS, **settings}
    with client.couple(cloud, partner, part, **fields) as run:
        while run.ongoing:
            if run.must_save:
                saved = clock
            dt = min(0.5 / steps, run.remaining)
            clock += dt
            values = gain * run.read("u", dt) + clock * quadratic(points)
            run.advance(dt, {"u": values})
            rounds += 1
            if run.must_restore:
                clock = saved
            assert clock == pytest.approx(run.time)
    return values, rounds // steps


@pytest.fixture
def pair(client, cloud, pool):
    """Starts two solvers of one rank each, with their own arguments."""

    def start(one=None, other=None):
        a, b = cloud(FLUID[:60], stem="a"), cloud(SOLID[:50], stem="b")
        return [
            pool.submit(rank, client, a, b, FLUID[:60], **{"first": a, **(one or {})}),
            pool.submit(rank, client, b, a, SOLID[:50], **{"gain": 1.0, **(other or {})}),
        ]

    return start


def test_solvers_with_their_own_steps_reach_the_fixed_point(pair):
    # a = -3 b + t q and b = a + t q, so a = -t q / 2 and b = t q / 2.
    for first in ({}, {"first": None}):
        a, b = (future.result()[0] for future in pair({"steps": 3, **first}, {"steps": 2}))
        assert_close(a, -quadratic(FLUID[:60]) / 2, 1e-6)
        assert_close(b, quadratic(SOLID[:50]) / 2, 1e-6)


def test_the_iterates_do_not_depend_on_the_partition(client, name, pool):
    def iterated(fluid_parts, solid_parts):
        a, b, ranks = name(), name(), []
        stopped = {"first": a, "max_iterations": 3, "on_failure": "warn"}
        for own, other, pieces, gain in ((a, b, fluid_parts, -3), (b, a, solid_parts, 1)):
            for part, piece in enumerate(pieces):
                client.register(own, piece, part, len(pieces))
                varied = gain * (1 + piece[:, 0])
                ranks.append(pool.submit(rank, client, own, other, piece, part, varied, **stopped))
        return [future.result()[0] for future in ranks]

    with pytest.warns(RuntimeWarning, match="not converged in iteration 3"):
        _, whole = iterated([FLUID], [SOLID])
        parts = iterated([FLUID[300:], FLUID[:0], FLUID[:400]], [SOLID[:450], SOLID[200:]])
    assert_close(parts[3], whole[:450])
    assert_close(parts[4], whole[200:])


def test_vector_forces_keep_their_total_and_an_explicit_run_never_repeats(client, cloud, pool):
    a, b, forces = cloud(FLUID), cloud(SOLID), np.random.default_rng(0).random((900, 3))
    reading = pool.submit(client.couple, b, a, reads={"force": "conservative"})
    settings = {"window": 1, "end": 1, "scheme": "explicit", "first": a}
    with client.couple(a, b, writes={"force": 0 * forces}, **settings) as writer:
        writing = pool.submit(writer.advance, 1, {"force": forces})
        with reading.result() as reader:
            assert_close(reader.read("force", 0.25).sum(axis=0), forces.sum(axis=0) / 4)
            reader.advance(1, {})
        writing.result()
    assert not (reader.ongoing or writer.ongoing) and reader.time == writer.time == 1


@pytest.mark.parametrize(
    ("one", "other", "error", "words"),
    [
        ({"acceleration": "none", "max_iterations": 9}, {}, ConvergenceError, "iteration 9 of"),
        ({}, {"gain": np.nan}, ConvergenceError, "'b .* 'u' that is not finite"),
        ({"window": 0.25}, {}, InputError, "'window' is given as both"),
        ({"end": None}, {"end": None}, InputError, "Neither solver gives the setting 'end'"),
        ({"reads": "v"}, {}, InputError, r"writes the fields \['u'\], but .* reads \['v'\]"),
        ({"writes": {"u": np.zeros(7)}}, {}, InputError, "its 60 points"),
        ({"first": "c"}, {}, InputError, "first must name one of"),
        ({"absolute_tolerance": {"v": 1}}, {}, InputError, "neither solver writes"),
        ({"reads": {"u": {"method": "guess"}}}, {}, InputError, "guess"),
    ],
)
def test_both_solvers_hear_what_went_wrong(pair, one, other, error, words):
    for future in pair(one, other):
        with pytest.raises(error, match=words):
            future.result()


def test_a_field_can_have_a_tolerance_of_its_own(pair):
    rounds = [future.result()[1] for future in pair({"absolute_tolerance": {"u": 100}})]
    assert rounds == [2, 2]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"windwo": 1}, "Did you mean 'window'"),
        ({"window": 0}, "above 0"),
        ({"max_iterations": 2.5}, "whole number"),
        ({"acceleration": "fast"}, "iqn-ils"),
        ({"writes": {"u": [np.nan]}}, "'u' has a NaN"),
        ({}, "not registered"),
    ],
)
def test_bad_arguments_are_named_at_once(client, name, settings, words):
    with pytest.raises(InputError, match=words):
        client.couple(name(), name(), **settings)


def test_a_bad_step_can_be_corrected(client, cloud, pool):
    a, b = cloud(FLUID), cloud(SOLID)
    other = pool.submit(rank, client, b, a, SOLID)
    with client.couple(a, b, writes={"u": np.zeros(900)}, reads="u") as run:
        for dt, values, words in [
            (0.6, {"u": np.ones(900)}, "0.5 that remains"),
            (0, {"u": np.ones(900)}, "move the time on"),
            (0.5, {"v": np.ones(900)}, "exactly the keys"),
            (0.5, {"u": np.ones(9)}, "shape"),
        ]:
            with pytest.raises(InputError, match=words):
                run.advance(dt, values)
        with pytest.raises(InputError, match="already coupled"):
            client.couple(a, b)
        while run.ongoing:
            run.advance(0.5, {"u": np.ones(900)})
    assert_close(other.result()[0], quadratic(SOLID) - 3)


def test_a_killed_partner_is_reported_and_the_names_can_be_used_again(daemon, client, cloud, pool):
    a, b = cloud(FLUID), cloud(SOLID)
    script = (
        "import stencild, sys\n"
        "client = stencild.Client(sys.argv[1])\n"
        "run = client.couple(*sys.argv[2:], writes={'u': [0] * 700}, reads='u')\n"
        "print(flush=True), input()"
    )
    command = [sys.executable, "-c", script, daemon.address, b, a]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as partner:
        waiting = pool.submit(rank, client, a, b, FLUID, first=a)
        partner.stdout.readline()
        partner.kill()
    with pytest.raises(PartnerError, match=f"lost part 0 of '{b}' in iteration 1 of the window"):
        waiting.result()
    again = pool.submit(rank, client, a, b, FLUID, first=a)
    assert_close(rank(client, b, a, SOLID, gain=1.0)[0], quadratic(SOLID) / 2, 1e-6)
    again.result()


def test_a_late_partner_is_named_and_then_told(client, cloud, pool):
    a, b = cloud(FLUID), cloud(SOLID, [100])
    with pytest.raises(TimeoutError, match=f"before its first window, waiting for '{b}'"):
        rank(client, a, b, FLUID, join_timeout=0.05)
    prompt = pool.submit(rank, client, b, a, SOLID[:100])
    waiting = pool.submit(rank, client, a, b, FLUID, timeout=1)
    with client.couple(b, a, 1, writes={"u": np.zeros(600)}, reads="u") as late:
        with pytest.raises(TimeoutError, match=f"waiting for part 1 of 2 of '{b}'"):
            waiting.result()
        with pytest.raises(PartnerError, match=f"lost part 0 of '{a}'. Timed out"):
            late.advance(0.5, {"u": np.zeros(600)})
    assert isinstance(prompt.exception(), PartnerError)


def test_ranks_of_one_solver_must_step_alike(client, cloud, pool):
    a, b = cloud(FLUID), cloud(SOLID, [100])
    ranks = [(a, b, FLUID, 0, 1), (b, a, SOLID[:100], 0, 1), (b, a, SOLID[100:], 1, 2)]
    for future in [pool.submit(rank, client, *given, steps=n) for *given, n in ranks]:
        with pytest.raises(InputError, match="different time steps"):
            future.result()


def test_a_run_counts_against_the_memory_and_ends_with_its_daemon(pool):
    with Daemon("--coupling-memory", "1MiB") as daemon, stencild.Client(daemon.address) as client:
        client.register("a", FLUID)
        client.register("b", SOLID)
        ranks = [("a", "b", FLUID), ("b", "a", SOLID)]
        for future in [pool.submit(rank, client, *given, steps=50) for given in ranks]:
            with pytest.raises(LimitError, match="coupled run"):
                future.result()
        waiting = pool.submit(rank, client, "a", "b", FLUID, first="a")
        with client.couple("b", "a", writes={"u": np.zeros(700)}, reads="u") as run:
            assert daemon.stop() == 0
            with pytest.raises(ConnectionError, match="lost with its daemon"):
                run.advance(0.5, {"u": np.zeros(700)})
        assert isinstance(waiting.exception(), ConnectionError)
