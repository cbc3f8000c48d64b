"""The field service: derivatives of data."""

from __future__ import annotations

from functools import partial
from math import prod

import grpc

from stencild.core.basis import basis_size
from stencild.core.errors import DegenerateError, InputError
from stencild.daemon.exchange import Exchange, add_service
from stencild.daemon.limits import admit_head, require
from stencild.daemon.logs import note
from stencild.daemon.memory import Lease
from stencild.daemon.runtime import Cancelled, Runtime
from stencild.engine.pipeline import Engine
from stencild.fields import pipeline
from stencild.fields.chunks import reference_degree
from stencild.wire import fields_codec, framing
from stencild.wire.v1 import fields_pb2 as pb

_WORK = {False: 4, True: 30}  # Over that of the stencils, without and with smoothing.


def add_fields(server: grpc.aio.Server, runtime: Runtime) -> str:
    """Add the service, and return its full name."""
    descriptor = pb.DESCRIPTOR.services_by_name["FieldService"]
    return add_service(server, descriptor, {"Derive": partial(_derive, runtime)}, runtime.settings)


async def _derive(runtime: Runtime, exchange: Exchange) -> None:
    with runtime.interruptible():
        head = await exchange.head()
    size = framing.declared_bytes(head)
    if not head.HasField("spec"):
        raise InputError("The request has no spec. Give it one.")
    note(solver=head.spec.method or "gmls")
    estimate = admit_head(runtime.settings, head.spec, head)
    require(runtime.settings, "max_operators", len(head.vector_operators))
    fields = next((prod(a.shape[1:]) for a in head.arrays if a.name == "values"), 1)
    work = estimate.work * _WORK[head.smooth] * max(fields, 1)
    require(runtime.settings, "max_work", work)
    # No matrix is held, so the forecast of one is only a reason to queue.
    with await runtime.memory.lease(size, estimate.scratch + 4 * size) as lease:
        lease.spend(size)
        solve = partial(_solve, runtime, head, await exchange.arrays(head), lease)
        reply = await runtime.run(solve, work)
        del solve  # A slow reader holds only the result.
        await exchange.send(*reply)


def _solve(
    runtime: Runtime,
    head: pb.DeriveRequest,
    arrays: framing.Arrays,
    lease: Lease,
    cancelled: Cancelled,
) -> tuple[pb.DeriveReply, framing.Arrays]:
    lease.spend(sum(8 * array.size for array in arrays.values() if array.itemsize < 8), cancelled)
    derivation = fields_codec.decode_derivation(head, arrays)
    request = derivation.request
    require(runtime.settings, "max_basis", basis_size(request.fit_dim, reference_degree(request)))
    engine = Engine(registry=runtime.engine.registry)  # A chunk's weights are not worth keeping.
    try:
        result = runtime.limited(
            partial(pipeline.derive, engine, derivation), request, lease, cancelled
        )
    except DegenerateError as error:
        runtime.metrics.count_failures(len(error.rows))
        return fields_codec.encode_degenerate(error)
    runtime.metrics.count_statuses(result.counts())
    return fields_codec.encode_derived(result)
