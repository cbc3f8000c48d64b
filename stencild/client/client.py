"""The library's calls, served by a daemon."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from stencild.client.coupling import CouplingCalls
from stencild.client.streaming import ResumingStream
from stencild.core.errors import InputError
from stencild.core.methods import MethodInfo
from stencild.core.neighbors import NeighborLists
from stencild.core.request import (
    Request,
    batch_request,
    make_request,
    split_keywords,
    takes_arguments,
)
from stencild.core.result import Stencils, warn_if_weak
from stencild.fields.request import make_derivation
from stencild.fields.result import Derived
from stencild.wire import codec, fields_codec, framing
from stencild.wire.v1 import fields_pb2
from stencild.wire.v1 import stencils_pb2 as pb

_METHODS = pb.DESCRIPTOR.services_by_name["StencilService"].methods_by_name
_DERIVE = fields_pb2.DESCRIPTOR.services_by_name["FieldService"].methods_by_name["Derive"]


class Client(CouplingCalls):
    """A connection to `stencild serve`, with the arguments, results and errors of the library.

    A daemon that is unreachable, too slow or refuses the token gives a `StencildError` that is
    also a `ConnectionError`, a `TimeoutError` or a `PermissionError`.
    """

    @takes_arguments()
    def stencils(self, points: Any, operators: Any, **options: Any) -> Stencils:
        """As `stencild.stencils`, but for `cache` and `threads`, which are the daemon's."""
        request = make_request(points, operators, **_arguments(options))
        return warn_if_weak(self._compute(request))

    @takes_arguments()
    def derive(
        self,
        points: Any,
        values: Any,
        operators: Any,
        *,
        smooth: bool = False,
        noise: Any = None,
        limit: bool = False,
        basis: str | None = None,
        **options: Any,
    ) -> Derived:
        """As `stencild.derive`, but for `cache` and `threads`. No weights cross the network."""
        derivation = make_derivation(
            points, values, operators, _arguments(options), smooth=smooth, noise=noise, limit=limit,
            basis=basis,
        )  # fmt: skip
        reply = self._call(_DERIVE, *fields_codec.encode_derivation(derivation))
        return warn_if_weak(fields_codec.decode_derived(*reply, derivation.compounds))

    @takes_arguments("targets", "neighbors")
    def stream(self, batches: Iterable[Any], operators: Any, **options: Any) -> Iterator[Stencils]:
        """One result for each batch of the caller's own neighbourhoods, in order.

        A batch is `(centers, points)` with shapes `(n, d)` and `(n, k, d)`, or ragged as
        `(centers, points, indptr)`. A result's columns number its batch's points. `batches` is
        read a bounded way ahead, on another thread, and each batch is copied as it is read.
        """
        if not isinstance(batches, Iterable):
            raise InputError("batches must be an iterable of (centers, points), such as a list.")
        arguments = _arguments(options)
        if isinstance(operators, Iterator):
            operators = list(operators)

        def checked(batch: Any) -> Request:
            return batch_request(batch, operators, **arguments)

        if isinstance(batches, list | tuple) and len(batches) == 1:  # A unary call is quicker.
            return _warning_once(self._compute(checked(batch), batch=True) for batch in batches)
        return _warning_once(self._stream(_serialised(batches, checked)))

    def methods(self) -> list[MethodInfo]:
        """The daemon's methods with their options, and any plugins that it could not load."""
        reply, _ = self._call(_METHODS["ListMethods"], pb.ListMethodsRequest())
        return [codec.decode_method(method) for method in reply.methods]

    def _compute(self, request: Request, *, batch: bool = False) -> Stencils:
        head, arrays = codec.encode_request(request, batch=batch)
        size = max(sum(array.nbytes for array in arrays.values()), _largest_reply(request))
        method = _METHODS["ComputeSmall" if size <= framing.CHUNK_BYTES else "Compute"]
        return codec.decode_reply(*self._call(method, head, arrays))

    def _stream(self, requests: Iterator[list[bytes]]) -> Iterator[Stencils]:
        with ResumingStream(self, requests) as stream:
            while (reply := stream.next_reply()) is not None:
                yield codec.decode_reply(*reply)


def _arguments(options: dict[str, Any]) -> dict[str, Any]:
    for name in ("cache", "threads"):
        if name in options:
            raise InputError(
                f"Client does not take {name}=, because the daemon has its own. Leave it out, "
                "and see `stencild serve --help`."
            )
    return split_keywords(options)


def _serialised(batches: Iterable[Any], checked: Callable[[Any], Request]) -> Iterator[list[bytes]]:
    """Each batch's messages. One that needs no conversion is left to the daemon's checks."""
    head, dim = pb.Request(), 0
    shared: framing.Arrays = {}
    for batch in batches:
        if _is_plain(batch, dim):
            arrays = {**shared, "centers": batch[0], "points": batch[1]}
        else:
            request = checked(batch)
            head, arrays = codec.encode_request(request, batch=True)
            shared, dim = {n: a for n, a in arrays.items() if n != "indptr"}, request.dim
        yield list(framing.pack(head, arrays))


def _is_plain(batch: Any, dim: int) -> bool:
    return (
        type(batch) is tuple
        and len(batch) == 2
        and all(type(array) is np.ndarray and array.dtype == np.float64 for array in batch)
        and batch[0].shape[1:] == batch[1].shape[2:] == (dim,)
        and dim > 0
    )


def _largest_reply(request: Request) -> int:
    """An upper bound on the bytes of the reply's arrays."""
    targets, lists = len(request.targets), request.neighbors
    entries = targets * len(request.points)
    if isinstance(lists, NeighborLists):
        entries = len(lists.indices)
    return entries * 8 * (len(request.operators) + 1) + (targets + 1) * (24 + 16 * request.dim)


def _warning_once(results: Iterator[Stencils]) -> Iterator[Stencils]:
    warned = False
    for result in results:
        if not warned:
            warned = bool(warn_if_weak(result).warning)
        yield result
