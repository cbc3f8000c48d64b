"""Coupled runs: every rank of two solvers holds one call open, and the daemon takes the turns."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from stencild.core.errors import InputError, PartnerError, StencildError
from stencild.coupling.clouds import absent_parts
from stencild.coupling.hub import Hub
from stencild.coupling.implicit.ranks import Fields, Rank, Solver, check_partners
from stencild.coupling.implicit.rules import Rules
from stencild.coupling.implicit.scheme import Scheme, Turn
from stencild.coupling.implicit.settings import TIMEOUTS
from stencild.coupling.mappings import Route, Transfer
from stencild.daemon.coupling_mappings import Mappings
from stencild.daemon.exchange import Exchange
from stencild.daemon.memory import Lease
from stencild.daemon.runtime import Runtime
from stencild.wire import framing
from stencild.wire.coupling_codec import decode_rank, is_conservative
from stencild.wire.errors import BusyError, DeadlineError, UnavailableError
from stencild.wire.v1 import coupling_pb2 as pb

_PASSES = 50  # Over each number of a window, roughly, to test and accelerate an iteration.


class Runs:
    """The runs in progress, each known by its two clouds. Use it on the event loop."""

    def __init__(self, hub: Hub, mappings: Mappings, runtime: Runtime) -> None:
        self.hub, self.mappings, self.runtime = hub, mappings, runtime
        self._runs: dict[frozenset[str], _Run] = {}

    async def couple(self, exchange: Exchange) -> None:
        """Serve one rank from joining to the end. However its call fails, the others are told."""
        with self.runtime.interruptible():
            head = await exchange.head()
        with await self._lease(3 * framing.declared_bytes(head)):
            rank = decode_rank(head, await exchange.arrays(head))
        parts = self.hub.parts_of(rank.cloud, rank.part)
        pair = frozenset((rank.cloud, rank.partner))
        if pair not in self._runs:
            self._runs[pair] = _Run(self, lambda: self._runs.pop(pair))
        run, who = self._runs[pair], f"part {rank.part} of {rank.cloud!r}"
        run.seat(rank, parts)
        try:
            await self._take_part(exchange, run, rank)
        except (DeadlineError, UnavailableError) as error:
            run.end(PartnerError(error.message.after(f"The run has lost {who}. ")))
            raise
        except StencildError as error:
            run.end(error)
            raise
        finally:
            run.end(
                PartnerError(
                    f"The run has lost {who} {run.place}: its process has ended or closed the "
                    "coupling. See its output for why, then start both solvers again."
                )
            )

    async def _lease(self, size: int) -> Lease:
        """Wait for memory however long other calls hold it, since a refusal would end the run."""
        while True:
            with suppress(BusyError), self.runtime.interruptible():
                return await self.runtime.memory.lease(size)
            await asyncio.sleep(0.05)  # The daemon's queue_timeout may be 0.

    async def _take_part(self, exchange: Exchange, run: _Run, rank: Rank) -> None:
        timeouts = {name: rank.settings.get(name, default) for name, default in TIMEOUTS.items()}
        await run.start_if_complete()
        turn = await run.next_turn(rank, "join_timeout", timeouts["join_timeout"])
        warning = run.mapping_warning(rank.cloud)
        while True:
            await self._send(exchange, run, rank, turn, warning)
            if not turn.length:
                return
            with self.runtime.interruptible():
                head = await exchange.next_head()
            if head is None:
                return
            with await self._lease(3 * framing.declared_bytes(head)):
                await run.hand_in(rank, np.array(head.times), await exchange.arrays(head))
            turn, warning = await run.next_turn(rank, "timeout", timeouts["timeout"]), ""

    async def _send(
        self, exchange: Exchange, run: _Run, rank: Rank, turn: Turn, warning: str
    ) -> None:
        """The turn, with its fields mapped to the rank's points."""
        ways = run.ways[rank.cloud]
        times = next((wave.times for wave in turn.reads.values()), (0.0, 1.0))
        reply = pb.CoupleReply(
            start=turn.start, length=turn.length, iteration=turn.iteration, times=times,
            warning=warning, unconverged=turn.warning,
        )  # fmt: skip
        by_point = {name: wave.values.swapaxes(0, 1) for name, wave in turn.reads.items()}
        costs = [ways[name].cost(rank.part, values) for name, values in by_point.items()]

        def mapped() -> dict[str, Any]:
            return {
                name: np.ascontiguousarray(ways[name].carry(rank.part, values).swapaxes(0, 1))
                for name, values in by_point.items()
            }

        with await self._lease(sum(memory for memory, _ in costs)):
            numbers = sum(numbers for _, numbers in costs)
            await exchange.send(reply, await self.mappings.pass_over(numbers, mapped))


class _Run:
    """One run, from its first rank's arrival."""

    def __init__(self, runs: Runs, forget: Callable[[], object]) -> None:
        self.ways: dict[str, dict[str, Transfer]] = {}  # By the solver that reads, and the field.
        self._runs, self._forget = runs, forget
        self._ranks: dict[str, dict[int, Rank]] = {}
        self._parts: dict[str, int] = {}
        self._inboxes: dict[Rank, asyncio.Queue[Turn | StencildError]] = {}
        self._solvers: dict[str, Solver] = {}
        self._scheme: Scheme | None = None
        self._working: set[str] = set()  # The solvers whose turn it is.
        self._busy = asyncio.Lock()  # Held while the daemon itself works on the run.
        self._ended = False
        self._set_aside = 0

    @property
    def place(self) -> str:
        """Where it is, in words."""
        return f"in {self._scheme.place}" if self._scheme else "before its first window"

    def seat(self, rank: Rank, parts: int) -> None:
        """Let a rank in."""
        if self._solvers or rank.part in self._ranks.get(rank.cloud, ()):
            raise InputError(
                f"Part {rank.part} of {rank.cloud!r} is already coupled with {rank.partner!r}. "
                "Give each rank a part of its own, and each run clouds of its own."
            )
        self._ranks.setdefault(rank.cloud, {})[rank.part] = rank
        self._parts[rank.cloud] = parts
        self._inboxes[rank] = asyncio.Queue()

    def end(self, error: StencildError | None) -> None:
        """Tell every rank of the error, unless the run has already ended."""
        if not self._ended:
            self._ended = True
            self._forget()
            self._runs.hub.set_aside(-self._set_aside)
            if error is not None:
                for inbox in self._inboxes.values():
                    inbox.put_nowait(error)

    async def start_if_complete(self) -> None:
        """Once every rank is there, check that they fit together, map, and begin."""
        if len(self._ranks) < 2 or any(len(self._ranks[n]) < k for n, k in self._parts.items()):
            return
        clouds = self._runs.hub.complete_clouds(*sorted(self._ranks))
        one, other = (Solver(cloud, self._ranks[cloud.name]) for cloud in clouds)
        self._solvers = {solver.cloud.name: solver for solver in (one, other)}
        check_partners(one, other)
        settings = (rank.settings for rank in self._inboxes)
        rules = Rules.agreed(settings, {name: s.shapes for name, s in self._solvers.items()})
        async with self._busy:
            for writer, reader in ((one, other), (other, one)):
                self.ways[reader.cloud.name] = {
                    name: await self._runs.mappings.get(
                        Route(writer.cloud, reader.cloud, is_conservative(mapping)), mapping
                    )
                    for name, mapping in reader.reads.items()
                }
        initial = {name: self._merged(name, s.initial, 0) for name, s in self._solvers.items()}
        self._scheme = Scheme(rules, initial)
        self._hand_out(self._scheme.begin())

    def mapping_warning(self, cloud: str) -> str:
        """What is wrong with the mappings onto a cloud."""
        return " ".join(sorted({way.warning for way in self.ways[cloud].values()})).strip()

    async def hand_in(self, rank: Rank, times: Any, fields: Fields) -> None:
        """Take a rank's window. The last rank of a solver moves the run on."""
        solver, scheme = self._solvers[rank.cloud], self._scheme
        if self._ended or scheme is None or not solver.hand_in(rank.part, times, fields):
            return
        self._working.discard(rank.cloud)

        def submit() -> dict[str, Turn]:
            times, samples = solver.whole()
            return scheme.submit(rank.cloud, times, self._merged(rank.cloud, samples, 1))

        async with self._busy:
            numbers = _PASSES * len(times) * solver.cloud.size + scheme.nbytes // 8
            self._hand_out(await self._runs.mappings.pass_over(numbers, submit))

    async def next_turn(self, rank: Rank, setting: str, timeout: float) -> Turn:
        """Wait for the rank's turn. The time does not run out while the daemon is at work."""
        while True:
            try:
                with self._runs.runtime.interruptible():
                    async with asyncio.timeout(timeout if timeout < 1e8 else None):
                        message = await self._inboxes[rank].get()
            except TimeoutError:
                if self._busy.locked() or not self._inboxes[rank].empty():
                    continue
                raise DeadlineError(
                    f"Timed out after {timeout:g} s {self.place}, waiting for {self._late(rank)}. "
                    f"Check that it is running, and its names; or give a longer {setting}."
                ) from None
            if isinstance(message, StencildError):
                raise message.with_traceback(None)
            return message

    def _late(self, rank: Rank) -> str:
        if self._scheme is not None:
            return " and ".join(self._solvers[name].missing for name in sorted(self._working))
        late = [
            f"{absent_parts(self._ranks[name], parts)} of {name!r}"
            for name, parts in self._parts.items()
            if len(self._ranks[name]) < parts
        ]
        return " and ".join(late + [repr(rank.partner)] * (rank.partner not in self._ranks))

    def _merged(self, writer: str, fields: Fields, axis: int) -> Fields:
        """The fields with one value for each point that ranks share, as the mappings take them."""
        (ways,) = (ways for reader, ways in self.ways.items() if reader != writer)
        return {
            name: ways[name].merged(values.swapaxes(0, axis)).swapaxes(0, axis)
            for name, values in fields.items()
        }

    def _hand_out(self, turns: dict[str, Turn]) -> None:
        if self._ended or self._scheme is None:
            return
        mapped = {
            id(way.blocks): way.nbytes for each in self.ways.values() for way in each.values()
        }
        held = self._scheme.nbytes + sum(mapped.values())
        self._runs.hub.set_aside(held - self._set_aside)
        self._set_aside = held
        self._working.update(turns)
        for rank, inbox in self._inboxes.items():
            if rank.cloud in turns:
                inbox.put_nowait(turns[rank.cloud])
        if any(not turn.length for turn in turns.values()):
            self.end(None)
