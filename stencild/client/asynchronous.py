"""The client for asyncio programs."""

from __future__ import annotations

import asyncio
import contextvars
import threading
from collections.abc import AsyncIterable, AsyncIterator, Callable, Coroutine, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial, wraps
from typing import Any, Self, TypeVar

from stencild.client.client import Client
from stencild.client.scope import SCOPE, Scope
from stencild.core.result import Stencils

_Result = TypeVar("_Result")
_END: Any = object()
_MOST_CALLS = 2048  # As many as a daemon takes by default. Threads start only as they are needed.


def _awaited(call: Callable[..., _Result]) -> Callable[..., Coroutine[Any, Any, _Result]]:
    @wraps(call)
    async def method(self: AsyncClient, /, *given: Any, **named: Any) -> _Result:
        return await self._run(partial(call, self._client, *given, **named), Scope())

    return method


class AsyncClient:
    """A `Client` for asyncio programs. It takes the same arguments, and you await its calls.

    It has `stencils`, `derive`, `stream`, `methods`, `register`, `clouds`, `remove`, `mapping`,
    `publish` and `fetch`. Their shapes and results are those of `Client`.

    Each call in progress has a thread, so checking and copying large arrays never holds up the
    event loop. Cancelling a task cancels its call, and the daemon stops the work.

    Example:
        >>> import asyncio
        >>> async def main():
        ...     async with stencild.AsyncClient("127.0.0.1:50051") as client:
        ...         return await client.stencils(np.linspace(0, 1, 20), "dx")
        >>> asyncio.run(main()).shape
        (20, 20)
    """

    def __init__(self, *given: Any, **named: Any) -> None:
        self._client = Client(*given, **named)
        self._threads = ThreadPoolExecutor(_MOST_CALLS, "stencild-client")

    stencils = _awaited(Client.stencils)
    derive = _awaited(Client.derive)
    methods = _awaited(Client.methods)
    register = _awaited(Client.register)
    clouds = _awaited(Client.clouds)
    remove = _awaited(Client.remove)
    mapping = _awaited(Client.mapping)
    publish = _awaited(Client.publish)
    fetch = _awaited(Client.fetch)

    async def stream(
        self, batches: Iterable[Any] | AsyncIterable[Any], operators: Any, **arguments: Any
    ) -> AsyncIterator[Stencils]:
        """Compute stencils on batches of neighbourhoods, for use with `async for`.

        Args:
            batches: The same as for `Client.stream`, but it may also be an async iterable.
            operators: The same as for `Client.stream`.
            **arguments: Its other arguments.

        Returns:
            An async iterator of one `Stencils` for each batch, in order.

        Example:
            >>> import asyncio
            >>> batch = np.array([[0.0]]), np.array([[[-1.0], [0.0], [1.0]]])
            >>> async def main():
            ...     async with stencild.AsyncClient("127.0.0.1:50051") as client:
            ...         async for st in client.stream([batch], "dxx"):
            ...             print(st["dxx"].toarray().round(9))
            >>> asyncio.run(main())
            [[ 1. -2.  1.]]
        """
        scope = Scope()
        if isinstance(batches, AsyncIterable):
            batches = _drawn(aiter(batches), asyncio.get_running_loop(), scope)
        results: Any = self._client.stream(batches, operators, **arguments)
        reading = threading.Lock()  # A generator cannot be closed while another thread is in it.

        def alone(work: Callable[[], _Result]) -> _Result:
            with reading:
                return work()

        advance = partial(alone, partial(next, results, _END))
        try:
            while (result := await self._run(advance, scope)) is not _END:
                yield result
        finally:
            scope.cancel()
            threading.Thread(target=alone, args=[results.close], daemon=True).start()

    async def close(self) -> None:
        """End the calls in progress, and close the connection. `async with` does this for you.

        Example:
            >>> import asyncio
            >>> asyncio.run(stencild.AsyncClient("127.0.0.1:50051").close())
        """
        await asyncio.to_thread(self._client.close)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    def __repr__(self) -> str:
        return f"<AsyncClient of {self._client._where}>"

    async def _run(self, work: Callable[[], _Result], scope: Scope) -> _Result:
        context = contextvars.copy_context()
        context.run(SCOPE.set, scope)
        try:
            return await asyncio.wrap_future(self._threads.submit(context.run, work))
        except asyncio.CancelledError:
            scope.cancel()
            raise


def _drawn(
    batches: AsyncIterator[Any], loop: asyncio.AbstractEventLoop, scope: Scope
) -> Iterator[Any]:
    """The batches, for another thread. Each is made on the event loop."""

    async def draw() -> Any:
        return await anext(batches, _END)

    while not scope.cancelled:
        batch = scope.watch(asyncio.run_coroutine_threadsafe(draw(), loop)).result()
        if batch is _END:
            return
        yield batch
