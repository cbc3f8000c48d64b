"""What surrounds every call but health: the token, `max_calls`, errors, metrics and the log."""

from __future__ import annotations

import asyncio
import hmac
import inspect
import logging
import secrets
import time
from collections.abc import Awaitable, Callable
from typing import Any

import grpc

from stencild.core.errors import LimitError, StencildError
from stencild.core.messages import setting
from stencild.daemon.logs import CALL
from stencild.daemon.runtime import Runtime
from stencild.wire.errors import (
    KIND_TRAILER,
    AuthenticationError,
    BusyError,
    InternalError,
    to_status,
)

_log = logging.getLogger(__name__)
_Behavior = Callable[[Any, Any], Awaitable[Any]]
_ID_HEADER = "x-request-id"
_HEALTH = "/grpc.health.v1.Health/"


def bears(token: str, authorization: str) -> bool:
    """Whether an Authorization header holds the token. The time taken reveals nothing of it."""
    scheme, _, offered = authorization.partition(" ")
    matches = hmac.compare_digest(offered.strip().encode(errors="replace"), token.encode())
    return matches and scheme.lower() == "bearer"


class Guard(grpc.aio.ServerInterceptor):
    """Wraps the handlers of all services, so that none can be left out."""

    def __init__(self, runtime: Runtime, token: Callable[[], str | None]) -> None:
        self._runtime = runtime
        self._token = token
        self._calls = 0
        self._wrapped: dict[str, Any] = {}
        runtime.metrics.calls.set_function(lambda: self._calls)

    async def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        """The handler of a call."""
        path = handler_call_details.method
        if path not in self._wrapped:
            handler = await continuation(handler_call_details)
            if handler is None:
                return None
            self._wrapped[path] = self._wrap(path, handler)
        return self._wrapped[path]

    def _wrap(self, path: str, handler: Any) -> Any:
        sides = handler.request_streaming, handler.response_streaming
        arity = "_".join("stream" if streaming else "unary" for streaming in sides)
        behavior = getattr(handler, arity)
        if inspect.isasyncgenfunction(behavior):
            behavior = _writing(behavior)
        if path.startswith("/grpc."):  # Health's Watch and reflection last as long as the client.
            behavior = self._interruptible(behavior)

        async def guarded(request: Any, context: Any) -> Any:
            if path.startswith(_HEALTH):
                try:
                    return await behavior(request, context)
                except StencildError as error:
                    await context.abort(*to_status(error)[:2])
            return await self._serve(path, behavior, request, context)

        return getattr(grpc, f"{arity}_rpc_method_handler")(
            guarded, handler.request_deserializer, handler.response_serializer
        )

    def _interruptible(self, behavior: _Behavior) -> _Behavior:
        async def interruptible(request: Any, context: Any) -> Any:
            with self._runtime.interruptible():
                return await behavior(request, context)

        return interruptible

    async def _serve(self, path: str, behavior: _Behavior, request: Any, context: Any) -> Any:
        start, metadata = time.perf_counter(), dict(context.invocation_metadata())
        name = str(metadata.get(_ID_HEADER) or secrets.token_hex(8))[:100]
        CALL.set({"id": name, "peer": context.peer()})
        code, message = grpc.StatusCode.OK, ""
        trailers: Any = ((KIND_TRAILER, "cancelled"),)
        self._calls += 1
        try:
            self._admit(metadata)
            return await behavior(request, context)
        except asyncio.CancelledError:
            code = _why_ended(context)
            raise
        except grpc.aio.InternalError:  # How a write to a client that has gone fails.
            code = _why_ended(context)
        except Exception as error:
            code, message, trailers = to_status(_explained(error, path))
        finally:
            self._calls -= 1
            seconds = time.perf_counter() - start
            # Deferred, so that the reply does not wait for the log.
            asyncio.get_running_loop().call_soon(self._record, path, code, message, seconds)
        # Outside the handlers, so that the error and the arrays in its frames are let go.
        context.set_code(code)
        context.set_details(message)
        context.set_trailing_metadata((*trailers, (_ID_HEADER, name)))
        return None

    def _admit(self, metadata: dict[str, str]) -> None:
        token = self._token()
        if token is not None and not bears(token, metadata.get("authorization", "")):
            raise AuthenticationError(
                "The daemon needs a token, and this one is missing or wrong. Pass "
                + setting("token_file")
                + ", or set STENCILD_TOKEN or STENCILD_TOKEN_FILE."
            )
        if self._calls > (limit := self._runtime.settings.max_calls):
            raise BusyError(
                f"The daemon has as many calls in progress as its max_calls, {limit:,}. "
                "Try again, or raise that setting."
            )

    def _record(self, path: str, code: grpc.StatusCode, message: str, seconds: float) -> None:
        method = path.rpartition("/")[2]
        self._runtime.metrics.count_call(method, code.name, seconds)
        fields = {"method": method, "code": code.name, "seconds": round(seconds, 6)}
        fields |= CALL.get() or {}
        if message:
            _log.warning("call", extra={"fields": {**fields, "error": message}})
        else:
            _log.info("call", extra={"fields": fields})


def _writing(generator: Any) -> _Behavior:
    async def write_all(request: Any, context: Any) -> None:
        async for reply in generator(request, context):
            await context.write(reply)

    return write_all


def _why_ended(context: Any) -> grpc.StatusCode:
    left = context.time_remaining()  # The client's own timer may fire a little before ours.
    expired = left is not None and left < 0.05
    return grpc.StatusCode.DEADLINE_EXCEEDED if expired else grpc.StatusCode.CANCELLED


def _explained(error: Exception, path: str) -> StencildError:
    if isinstance(error, StencildError):
        return error
    if isinstance(error, MemoryError):
        return LimitError("The daemon ran out of memory. Ask for less, or lower its max_memory.")
    _log.error("bug", exc_info=error, extra={"fields": {"method": path}})
    return InternalError(
        f"The daemon failed with {type(error).__name__}. This is a bug; its log has the details."
    )
