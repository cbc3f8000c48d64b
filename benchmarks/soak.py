"""A daemon under many unruly clients, and under one very long stream. Both stay on loopback."""

from __future__ import annotations

import signal
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import cycle, islice
from pathlib import Path

import grpc
import numpy as np
import psutil
from numpy.random import Generator
from scipy.stats import theilslopes

import stencild
from benchmarks.harness import OPERATORS, SIZE, print_table
from tests.daemons import Daemon, wait_until
from tests.plugins import install_module
from tests.rpc import raw
from tests.rpc.checks import batch, is_right

HANG_SECONDS = 120
CACHE_MEGABYTES = 64
FLAT = 0.03
"""Memory is flat if its trend adds no more than this fraction. Samples scatter about as much."""


def whole_cloud(client: stencild.Client, address: str, random: Generator) -> None:
    """From one message to several chunks."""
    points = random.random((int(30 * 400 ** random.random()), 2))
    assert is_right(client.stencils(points, "dx"), points, points), "a wrong cloud"


def stream(client: stencild.Client, address: str, random: Generator) -> None:
    """A few batches."""
    batches = [batch(random.integers(1, 200), random.integers(1 << 30)) for _ in range(4)]
    for result, sent in zip(client.stream(batches, "dx"), batches, strict=True):
        assert is_right(result, *sent), "a wrong batch"


def malformed(client: stencild.Client, address: str, random: Generator) -> None:
    """A request that breaks the protocol."""
    with grpc.insecure_channel(address) as channel:
        code, message = raw.refusal(channel, raw.malformed(random))
    assert code.name in ("INVALID_ARGUMENT", "RESOURCE_EXHAUSTED"), (code, message)


def cancellation(client: stencild.Client, address: str, random: Generator) -> None:
    """A stream that is abandoned, and a call that expires."""
    sent = batch(100, random.integers(1 << 30))
    with closing(client.stream(cycle([sent]), "dx")) as results:
        assert is_right(next(results), *sent), "a wrong batch"
    with stencild.Client(address, timeout=0.03 * random.random()) as hasty, suppress(TimeoutError):
        hasty.stencils(random.random((10_000, 2)), "dx")


def disconnect(client: stencild.Client, address: str, random: Generator) -> None:
    """A connection that closes during an upload, a solve or a download."""
    messages = raw.in_chunks(raw.request(points=random.random((10_000, 2))), 4096)
    with grpc.insecure_channel(address) as channel:
        call = raw.start(channel, "Compute", messages)
        time.sleep(0.1 * random.random())
    assert call.code().name in ("OK", "CANCELLED", "UNAVAILABLE"), call.details()


def coupling(client: stencild.Client, address: str, random: Generator) -> None:
    """Two clouds that are registered, searched, mapped, moved and removed."""
    source, target = (f"{end} {random.bytes(8).hex()}" for end in ("source", "target"))
    probes = 0.3 + 0.4 * random.random((50, 2))
    client.register(target, probes)
    for step in range(2):
        points = random.random((400, 2))
        client.register(source, points)
        assert is_right(client.stencils(source, "dx"), points, points), "a wrong cloud"
        client.publish(source, "xy", step, points)
        assert np.allclose(client.fetch(source, "xy", step, onto=target), probes), "a wrong field"
    assert client.remove(source) and client.remove(target), "a lost cloud"


ACTIONS = (whole_cloud, stream, malformed, cancellation, disconnect, coupling)


def sound_plugin(client: stencild.Client, address: str, random: Generator) -> None:
    """A method that shares its workers with those that crash and hang."""
    points = random.random((int(30 * 30 ** random.random()), 2))
    assert is_right(client.stencils(points, "dx", method="sound"), points, points), "a wrong cloud"


def _fails(client: stencild.Client, method: str, random: Generator) -> None:
    try:
        client.stencils(random.random((20, 2)), "dx", method=method)
    except stencild.PluginError as error:
        assert repr(method) in str(error), error
    else:
        raise AssertionError(f"{method} gave an answer")


def crash(client: stencild.Client, address: str, random: Generator) -> None:
    """A plugin that ends its process."""
    _fails(client, str(random.choice(["segfaults", "exits"])), random)


def hang(client: stencild.Client, address: str, random: Generator) -> None:
    """A plugin that never returns."""
    _fails(client, "spins", random)


UNRULY_ACTIONS = (sound_plugin, crash, hang)  # They need the plugin tests/rpc/unruly.py.


@dataclass
class Outcome:
    """What a soak saw."""

    actions: Counter[str] = field(default_factory=Counter)
    problems: list[str] = field(default_factory=list)
    memory: list[int] = field(default_factory=list)  # The daemon's resident bytes, evenly in time.
    workers: list[int] = field(default_factory=list)  # Its worker processes, at the same times.
    cached: list[float] = field(default_factory=list)  # The bytes in its cache's memory, likewise.


def growth_once_full(outcome: Outcome, cache_limit: int) -> tuple[int, float] | None:
    """The sample from which memory should be flat, and the bytes that its trend adds after that.

    None if the cache was full for less than half of the run. The first third never counts, since
    threads and kernels are still being added. The trend is a median of slopes, which ignores peaks.
    """
    cached, samples = np.array(outcome.cached), len(outcome.memory)
    # A cache evicts whole blocks, so it levels off below its limit.
    full = np.flatnonzero(cached >= max(0.9 * cached.max(), cache_limit / 2))
    if not len(full) or full[0] > samples // 2:
        return None
    start = max(int(full[0]), samples // 3)
    return start, float(theilslopes(outcome.memory[start:]).slope) * (samples - start)


def soak(daemon: Daemon, clients: int, seconds: float, unruly: bool = False) -> Outcome:
    """Let each client do one action after another, and check every answer.

    If `unruly`, three of the clients use the plugin of that name, and the daemon is reloaded often.
    """
    outcome, stop, tally = Outcome(), threading.Event(), threading.Lock()
    coupled = daemon.metric("stencild_coupling_bytes")

    def behave(number: int) -> None:
        random = np.random.default_rng(number)
        with stencild.Client(daemon.address, timeout=HANG_SECONDS, wait=HANG_SECONDS) as client:
            actions = UNRULY_ACTIONS if unruly and number < 3 else ACTIONS
            for action in islice(cycle(actions), number, None):
                try:
                    action(client, daemon.address, random)
                except Exception as error:
                    outcome.problems.append(f"{action.__name__}: {error!r}")
                with tally:
                    outcome.actions[action.__name__] += 1
                if stop.is_set():
                    return

    threads = [threading.Thread(target=behave, args=[n], daemon=True) for n in range(clients)]
    for thread in threads:
        thread.start()
    process = psutil.Process(daemon.process.pid)
    start = time.monotonic()
    for sample in range(100):
        time.sleep(max(start + seconds * (sample + 1) / 100 - time.monotonic(), 0))
        outcome.memory.append(process.memory_info().rss)
        outcome.workers.append(len(process.children()))
        outcome.cached.append(daemon.metric("stencild_cache_bytes", tier="memory"))
        if unruly and sample % (4 if seconds > 60 else 100) == 3:
            process.send_signal(signal.SIGHUP)
    stop.set()
    wait_until(lambda: not any(thread.is_alive() for thread in threads), 2 * HANG_SECONDS)
    wait_until(lambda: daemon.metric("stencild_calls") == 0, HANG_SECONDS)
    if held := daemon.metric("stencild_memory_bytes"):
        outcome.problems.append(f"{held} bytes are still leased")
    if (held := daemon.metric("stencild_coupling_bytes") - coupled) > 0:
        outcome.problems.append(f"{held} bytes of removed clouds are still held")
    if unruly:
        outcome.actions["reloads"] = len(wait_until(lambda: daemon.events("reloaded")))
    outcome.problems += [event["traceback"] for event in daemon.events("bug")]
    return outcome


def long_stream(daemon: Daemon, batches: int, rows: int) -> int:
    """The daemon's peak resident bytes while distinct neighbourhoods stream through it."""
    process, peak = psutil.Process(daemon.process.pid), 0
    with stencild.Client(daemon.address, timeout=HANG_SECONDS) as client:
        results = client.stream((batch(rows, seed) for seed in range(batches)), OPERATORS)
        for seed, result in zip(range(batches), results, strict=True):
            assert is_right(result, *batch(rows, seed)), f"batch {seed} is wrong"
            peak = max(peak, process.memory_info().rss)
    return peak


def report_memory(outcome: Outcome, seconds: float) -> None:
    """Print how memory went, and add a problem if it was not flat once the cache was full."""
    print_table(
        "The daemon in each fifth of the run.",
        ["Median of", *"12345"],
        [
            [name, *(round(np.median(part) / 1e6) for part in np.array_split(samples, 5))]
            for name, samples in {
                "Resident MB": outcome.memory,
                "Cache's MB": outcome.cached,
            }.items()
        ],
    )
    if (found := growth_once_full(outcome, CACHE_MEGABYTES * 10**6)) is None:
        print("The cache was not full for long enough to tell whether memory is flat.\n")
        return
    start, growth = found
    allowed = FLAT * float(np.median(outcome.memory[start:]))
    verdict = (
        f"From {seconds * start / len(outcome.memory):.0f} s on, with the cache full, memory "
        f"changed by {growth / 1e6:+.0f} MB. Up to {allowed / 1e6:.0f} MB counts as flat."
    )
    print(verdict, end="\n\n")
    if growth > allowed:
        outcome.problems.append(verdict)


def main() -> None:
    """Print the tables, and fail if anything went wrong."""
    flags = "--cache-memory", f"{CACHE_MEGABYTES}MB", "--cache-disk", "256MB"
    seconds, batches, rows = 300 * SIZE, int(1000 * SIZE), 10_000
    with tempfile.TemporaryDirectory() as site:
        plugin = install_module(
            Path(site), Path(raw.__file__).with_name("unruly.py"), unruly="unruly"
        )
        with Daemon(*flags, "--plugin-timeout", 5, env=plugin) as daemon:
            outcome = soak(daemon, 64, seconds, unruly=True)
    workers = [int(part.max()) for part in np.array_split(outcome.workers, 5)]
    print_table(
        f"64 clients for {seconds:g} s, with a cache of {CACHE_MEGABYTES} MB.",
        [*outcome.actions, "Problems", "Most workers"],
        [[*outcome.actions.values(), len(outcome.problems), workers]],
    )
    report_memory(outcome, seconds)
    with Daemon(*flags) as daemon:
        peak = long_stream(daemon, batches, rows)
    print_table(
        f"One stream, with a cache of {CACHE_MEGABYTES} MB.",
        ["Neighbourhoods", "Daemon's peak MB"],
        [[f"{batches * rows:,}", round(peak / 1e6)]],
    )
    if outcome.problems:
        raise SystemExit("\n".join(outcome.problems[:20]))


if __name__ == "__main__":
    main()
