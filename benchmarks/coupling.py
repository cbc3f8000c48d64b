"""An exchange of one field, beside the least it could cost: a bare gRPC echo and the product."""

from __future__ import annotations

import time
from collections.abc import Callable
from itertools import count

import numpy as np

import stencild
from benchmarks.echo import echo_channel
from benchmarks.harness import SIZE, print_table, race
from tests.daemons import Daemon

VALUES = int(100_000 * SIZE)
REPEATS = 20
TARGET = 3.0


def mean_time(work: Callable[[], object]) -> Callable[[], float]:
    """A contender for `race`: the mean of calls made one after another, as a solver makes them."""

    def timed() -> float:
        start = time.perf_counter()
        for _ in range(REPEATS):
            work()
        return (time.perf_counter() - start) / REPEATS

    return timed


def measure(
    client: stencild.Client, echo: Callable[[bytes], bytes], dim: int, constraint: str
) -> list[object]:
    """One row of the table. The mapping is solved before the timing starts."""
    random = np.random.default_rng()
    for name in ("source", "target"):
        client.remove(name)
        client.register(name, random.random((VALUES, dim)))
    matrix = client.mapping("source", "target", constraint)
    values, steps = random.random(VALUES), count()
    payload = values.tobytes()

    def exchange() -> object:
        client.publish("source", "field", step := next(steps), values)
        return client.fetch("source", "field", step, onto="target", constraint=constraint)

    np.testing.assert_allclose(exchange(), matrix @ values, atol=1e-12)
    contenders = {"echo": lambda: echo(payload), "product": lambda: matrix @ values}
    best = race({name: mean_time(work) for name, work in {**contenders, "all": exchange}.items()})
    ratio = best["all"] / (best["echo"] + best["product"])
    return [f"{dim}-D, {constraint}", *(1e3 * time for time in best.values()), ratio]


def main() -> None:
    """Print the table."""
    with Daemon() as daemon, stencild.Client(daemon.address) as client, echo_channel() as channel:
        echo = channel.unary_unary("/Echo/Unary")
        cases = [(2, "consistent"), (2, "conservative"), (3, "consistent")]
        print_table(
            f"Exchanging {VALUES:,} values on loopback, in ms (target: at most {TARGET:g}×)",
            ["Mapping", "Bare echo", "Product", "Publish and fetch", "× echo and product"],
            (measure(client, echo, *case) for case in cases),
        )


if __name__ == "__main__":
    main()
