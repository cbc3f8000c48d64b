"""A long stream uses the cache as far as that pays. Time here passes only as `Rig` says."""

from dataclasses import replace

import numpy as np
import pytest

from stencild.cache import open_cache
from stencild.cache.memo import SMALL_REQUEST
from stencild.cache.records import Records
from stencild.cache.shapes import ShapeStore
from stencild.cache.stream import PROBE_EVERY, TRIAL_ROWS
from stencild.core.control import Control
from stencild.core.request import batch_request
from stencild.engine.pipeline import Engine
from stencild.plugin.registry import Registry, installed
from tests.cache.helpers import block_files, cloud, disk_use, moved, request

ROWS, K = 1024, 12
TRIAL = TRIAL_ROWS // ROWS


def shapes(seed, rows=ROWS):
    """Jittered rings, whose points are far enough apart for every repeat to be confirmed."""
    angles = 2 * np.pi * (np.arange(K) + 0.5 * np.random.default_rng(seed).random((rows, K))) / K
    return np.stack([np.cos(angles), np.sin(angles)], 2) * (1 + np.arange(K) % 2)[:, None]


class Rig:
    """gmls on a stream, with a price for each row that is solved, compared or stored."""

    def __init__(self, monkeypatch, folder):
        self.solve, self.hit, self.keep = 4.0, 1.0, 6.0
        self.now, self.looked_up, self.kept = 0.0, 0, 0
        self._folder, self._random = folder, np.random.default_rng(0)
        reuse, add, candidates = Records.reuse, ShapeStore.add, ShapeStore.candidates

        def reusing(*arguments):
            before = arguments[-1].sum()
            reuse(*arguments)
            self.now += self.hit * (arguments[-1].sum() - before)

        def adding(store, records, weights, keys, rows, *rest):
            self.now += self.keep * len(rows)
            self.kept += len(rows)
            add(store, records, weights, keys, rows, *rest)

        def looking(store, keys, *rest):
            self.looked_up += len(keys)
            return candidates(store, keys, *rest)

        monkeypatch.setattr(Records, "reuse", reusing)
        monkeypatch.setattr(ShapeStore, "add", adding)
        monkeypatch.setattr(ShapeStore, "candidates", looking)
        self.cache = None
        self.restart()

    def restart(self, cheap=True, **limits):
        """A new daemon on the same folder, and its first stream."""
        gmls = installed().get("gmls")

        def solving(batch, **options):
            self.now += self.solve * batch.size
            return gmls.solve(batch, **options)

        if self.cache is not None:
            self.cache.close()
        self.cache = open_cache(self._folder, resident=True, **limits)
        self.registry = Registry(methods=[replace(gmls, solve=solving, cheap=cheap)])
        self.new_stream()

    def new_stream(self):
        self.engine = Engine(self.cache.for_stream(lambda: self.now), self.registry)

    def send(self, offsets):
        """The hits of these shapes, each scaled and shifted anew. The weights must be right."""
        centers = self._random.random((len(offsets), 2))
        offsets = offsets * self._random.uniform(0.5, 2, (len(offsets), 1, 1))
        asked = batch_request((centers, centers[:, None] + offsets), "dx")
        result = self.engine.compute(asked, Control(threads=1))
        # Exactness alone would let the weights of another fit pass.
        fresh = Engine().compute(asked).weights["dx"]
        np.testing.assert_allclose(result.weights["dx"], fresh, rtol=0, atol=1e-9)
        x, y = offsets.transpose(2, 0, 1)
        slopes = (result.weights["dx"].reshape(x.shape) * (1 + 3 * x + x * y - y * y)).sum(axis=1)
        np.testing.assert_allclose(slopes, 3, atol=1e-9)
        return result.cache_hits

    def grow_long(self):
        """Go past the trial with shapes that never come again."""
        assert [self.send(shapes(1000 + n)) for n in range(TRIAL)] == [0] * TRIAL
        self.looked_up = self.kept = 0


@pytest.fixture
def rig(monkeypatch, folder):
    rig = Rig(monkeypatch, folder)
    yield rig
    rig.cache.close()


def test_a_short_stream_hits_whatever_that_costs(rig):
    rig.hit = 100 * rig.solve
    opening = [shapes(seed) for seed in range(SMALL_REQUEST // ROWS)]
    assert [rig.send(each) for each in opening] == [0] * 4
    assert [rig.send(opening[n % 4]) for n in range(TRIAL - 4)] == [ROWS] * (TRIAL - 4)


def test_a_stream_with_no_repeats_stops_paying(rig):
    rig.grow_long()
    rig.cache.close()
    held = rig.cache.nbytes, rig.cache.disk_bytes
    assert sum(rig.send(shapes(seed)) for seed in range(2 * PROBE_EVERY)) == 0
    rig.cache.close()
    assert (rig.looked_up, rig.kept) == (2 * ROWS, 0)
    assert (rig.cache.nbytes, rig.cache.disk_bytes) == held


@pytest.mark.parametrize(("keep", "solves"), [(2, 2), (6, 3), (22, 7), (1000, 15)])
def test_it_starts_again_once_solving_again_has_cost_as_much_as_keeping(rig, keep, solves):
    rig.keep = keep
    rig.grow_long()
    assert [rig.send(shapes(0)) for _ in range(20)] == [0] * solves + [ROWS] * (20 - solves)
    assert rig.kept == ROWS


def test_the_shapes_of_its_opening_hit_as_soon_as_they_return(rig):
    rig.send(shapes(0))
    rig.grow_long()
    assert rig.send(shapes(0)) == ROWS


def test_shapes_that_come_only_twice_are_not_kept(rig):
    rig.grow_long()
    assert sum(rig.send(shapes(n // 2)) for n in range(20)) == rig.kept == 0


def test_only_the_rows_that_repeat_are_kept_in_any_order(rig):
    rig.grow_long()
    random, hits = np.random.default_rng(0), []
    for n in range(1, 8):
        mixed = np.concatenate([shapes(0, 700), shapes(n, ROWS - 700)])
        hits.append(rig.send(random.permutation(mixed)[:, random.permutation(K)]))
    assert (hits, rig.kept) == ([0, 0, 0, 700, 700, 700, 700], 700)


def test_hits_that_cost_more_than_solving_stop_until_they_cost_less(rig):
    rig.hit = 5
    for _ in range(TRIAL + 1):
        rig.send(shapes(0))
    assert sum(rig.send(shapes(0)) for _ in range(PROBE_EVERY)) == ROWS
    rig.hit = 1
    assert [rig.send(shapes(0)) for _ in range(PROBE_EVERY + 3)][-3:] == [ROWS] * 3


def test_dear_hits_do_not_keep_later_shapes_out(rig):
    rig.hit = 5
    for _ in range(TRIAL + 1):
        rig.send(shapes(0))
    rig.hit = 1
    assert [rig.send(shapes(1)) for _ in range(PROBE_EVERY + 6)][-2:] == [ROWS] * 2


def test_repeats_that_span_streams_are_noticed(rig):
    hits = []
    for _ in range(4):
        rig.new_stream()
        hits.append(sum(rig.send(shapes(seed)) for seed in range(10)))
    assert hits[0] == 0 and hits[-1] == 10 * ROWS


@pytest.mark.parametrize(
    ("cheap", "solve"), [(False, 4), (True, 200)], ids=["declared", "measured"]
)
def test_a_slow_method_keeps_every_shape_on_disk(rig, cheap, solve):
    rig.solve = solve
    rig.restart(cheap)
    rig.grow_long()
    assert [rig.send(shapes(seed)) for seed in (0, 1, 0)] == [0, 0, ROWS]
    rig.restart(cheap)
    assert rig.send(shapes(1)) == ROWS


def test_a_lattice_and_a_small_request_hit_after_a_stream_has_stopped_paying(rig):
    rig.hit = 5
    rig.grow_long()
    lattice = np.tile(shapes(0, 4), (ROWS // 4, 1, 1))
    assert [rig.send(lattice) for _ in range(2)] == [ROWS - 4, ROWS]
    alone = Engine(rig.cache, rig.registry)
    assert [alone.compute(request(p)).cache_hits for p in (cloud(90), moved(cloud(90)))] == [0, 90]


def test_shapes_from_the_folder_hit_to_the_end_of_a_long_stream(rig):
    for seed in range(TRIAL + 8):
        rig.new_stream()
        rig.send(shapes(seed))
    rig.restart()
    hits = [rig.send(shapes(seed)) for seed in range(TRIAL + 8)]
    assert hits == [ROWS] * TRIAL + [0] + [ROWS] * 7  # One batch tells what solving costs.


def test_shapes_that_are_evicted_before_they_hit_are_not_stored_every_time(rig):
    rig.restart(memory_limit=4 << 20, disk_limit=0)
    rig.grow_long()
    other, kept = Engine(rig.cache), []
    for n in range(6):
        before = rig.kept
        assert rig.send(shapes(0)) == 0
        kept.append(rig.kept - before > ROWS // 2)
        for seed in (50 + n, 70 + n):  # Their results fill the memory.
            other.compute(batch_request((np.zeros((6000, 2)), shapes(seed, 6000)), "hessian"))
    assert kept == [False, False, True, False, True, False]


def test_whole_results_are_recalled_while_they_keep_coming_but_not_kept(rig, folder):
    batches = [batch_request((np.zeros((ROWS, 2)), shapes(seed)), "dx") for seed in range(12)]
    for batch in batches[:8]:
        Engine(rig.cache, rig.registry).compute(batch)
    rig.restart()
    rig.now = 0
    assert [rig.engine.compute(batch).cache_hits for batch in batches[:8]] == [ROWS] * 8
    assert rig.now == 0
    assert [rig.engine.compute(batch).cache_hits for batch in batches[8:]] == [0] * 4
    rig.cache.close()
    assert len(block_files(folder, "results")) == 8


def test_the_cache_tells_its_bytes(rig, folder):
    empty = rig.cache.nbytes
    assert rig.cache.disk_bytes == open_cache(None).nbytes == open_cache(None).disk_bytes == 0
    rig.send(shapes(0))
    rig.cache.close()
    least = 8 * ROWS * K * (4 + 1)  # A record's geometry and weights, and a result's weights.
    assert least <= rig.cache.nbytes - empty <= 2 * least
    assert least <= rig.cache.disk_bytes == disk_use(folder)
